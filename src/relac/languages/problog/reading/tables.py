"""Facts from the rows of a table."""

from __future__ import annotations

import math
import re
import unicodedata

from relac.languages.problog.model import Fact
from relac.languages.problog.reading.syntax import Constants
from relac.languages.problog.terms import Term
from relac.models.facts import FactTable
from relac.support.errors import InputError
from relac.support.monitor import polled

# An id such as 007 keeps its zeros, as a symbol.
_PLAIN = re.compile(r"[a-z]\w*|-?(?:0|[1-9][0-9]{0,999})(?:\.[0-9]+(?:[eE][-+]?[0-9]{1,2})?)?")
_ESCAPES = str.maketrans({"\\": "\\\\", "'": "\\'", "\n": "\\n"})


class Cells(dict[str, Term]):
    """The constant that a cell stands for: a number, or else the symbol that has its very text."""

    def __init__(self, constants: Constants) -> None:
        self._constants = constants

    def __missing__(self, cell: str) -> Term:
        text = unicodedata.normalize("NFC", cell)
        term = self[cell] = self._constants.read(text if _PLAIN.fullmatch(text) else f"'{text.translate(_ESCAPES)}'")
        return term


def facts_of(table: FactTable, constants: Constants) -> tuple[int, list[Fact]]:
    """The arity, and a fact for each row. A column `probability` is not an argument."""
    names = [name.strip().casefold() for name in table.header]
    constant = Cells(constants).__getitem__
    arguments = [
        map(constant, column) for name, column in zip(names, table.columns, strict=True) if name != "probability"
    ]
    if len(names) - len(arguments) > 1:
        raise InputError("there are two columns `probability`", table.file)
    probabilities: list[float | None] = [None] * len(table.lines)
    if "probability" in names:
        cells = zip(table.columns[names.index("probability")], table.lines, strict=True)
        probabilities = [_probability(cell, table.file, line) for cell, line in polled(cells)]
    heads = zip(*arguments, strict=True) if arguments else [()] * len(table.lines)
    return len(arguments), list(map(Fact._make, polled(zip(heads, probabilities, table.lines, strict=True))))


def _probability(cell: str, file: str, line: int) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not 0 <= value <= 1:
        raise InputError(f"the probability {cell[:80]!r} is not a number between 0 and 1", file, line)
    return value
