"""Facts from the rows of a table."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat

from relac.languages.problog.arithmetic import number_term
from relac.languages.problog.model import Fact
from relac.languages.problog.terms import Term
from relac.models.facts import FactTable
from relac.support.errors import InputError
from relac.support.monitor import check_limits, polled

_NAME = re.compile(r"[a-z]\w*")
_NAMES = re.compile(r"(?:[a-z]\w*+\n)*+", re.ASCII)
# An id such as 007 keeps its zeros, as a symbol.
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,999})(\.[0-9]+(?:[eE][-+]?[0-9]{1,2})?)?")
_ESCAPES = str.maketrans({"\\": "\\\\", "'": "\\'", "\n": "\\n"})
_ROWS_PER_POLL = 50_000


class Cells(dict[str, Term]):
    """The constant that a cell stands for: a number, or else the symbol that has its very text."""

    def __init__(self, spellings: Mapping[str, str]) -> None:
        self._spellings = spellings

    def __missing__(self, cell: str) -> Term:
        text = unicodedata.normalize("NFC", cell)
        if number := _NUMBER.fullmatch(text):
            self[cell] = number_term(float(text) if number[1] else int(text))
        elif _NAME.fullmatch(text) or text in ("<", "=", ">"):
            self[cell] = self._spellings.get(text, text)
        else:
            self[cell] = f"'{text.translate(_ESCAPES)}'"
        return self[cell]

    def of(self, cells: Sequence[str]) -> Iterable[Term]:
        """Cells that are all plain names, as most are, need not be looked at one by one."""
        joined = "\n".join(cells) + "\n"
        plain = joined.count("\n") == len(cells) and _NAMES.fullmatch(joined)
        return map(self._spellings.get, cells, cells) if plain else map(self.__getitem__, cells)


def facts_of(table: FactTable, spellings: Mapping[str, str]) -> tuple[int, list[Fact]]:
    """The arity, and a fact for each row. A column `probability` is not an argument."""
    names = [name.strip().casefold() for name in table.header]
    if names.count("probability") > 1:
        raise InputError("there are two columns `probability`", table.file)
    arguments = [column for name, column in zip(names, table.columns, strict=True) if name != "probability"]
    facts: list[Fact] = []
    for start in range(0, len(table.lines), _ROWS_PER_POLL):
        check_limits()
        rows, cells = slice(start, start + _ROWS_PER_POLL), Cells(spellings)
        probabilities: Iterable[float | None] = repeat(None)
        if "probability" in names:
            probabilities = _probabilities(
                table.columns[names.index("probability")][rows], table.file, table.lines[rows]
            )
        heads = zip(*(cells.of(column[rows]) for column in arguments), strict=True) if arguments else repeat(())
        facts += map(Fact._make, zip(heads, probabilities, table.lines[rows], strict=False))
    return len(arguments), facts


def _probabilities(cells: Sequence[str], file: str, lines: Sequence[int]) -> Iterable[float]:
    values = dict.fromkeys(cells, math.nan)
    for cell in polled(values):
        try:
            values[cell] = value = float(cell)
        except ValueError:
            value = math.nan
        if not 0 <= value <= 1:
            cause = f"the probability {cell[:80]!r} is not a number between 0 and 1"
            raise InputError(cause, file, lines[cells.index(cell)])
    return map(values.__getitem__, cells)
