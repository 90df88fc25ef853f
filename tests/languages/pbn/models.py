from pathlib import Path

import relac
from relac.languages.pbn.reader import read_pbn
from relac.support.text import Source

DATA = Path(__file__).parents[3] / "data"


def read(text):
    return read_pbn(Source("model.pbn", text))


def chance(model, atom, online=None, **options):
    return relac.compile_model(model, query=[atom], **options).evaluate(online).marginals[atom]["true"]
