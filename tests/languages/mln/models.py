import relac
from relac.languages.mln.reader import read_mln
from relac.support.text import Source


def read(text, database=None, facts=None):
    return read_mln(Source("model.mln", text), database and Source("seen.db", database), facts)


def chances(model, **options):
    marginals = relac.compile_model(model, **options).evaluate().marginals
    return {atom: states["true"] for atom, states in marginals.items()}
