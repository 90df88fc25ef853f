import pytest

import relac


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "program.pl"
        path.write_text(text, encoding="utf-8")
        return relac.read_model(path)

    return read


@pytest.fixture
def ask(read):
    """The probability of each queried atom of a program."""

    def ask(text, **options):
        marginals = relac.compile_model(read(text), **options).evaluate().marginals
        return {atom: states["true"] for atom, states in marginals.items()}

    return ask
