"""Reads the data once, checks it as evidence is checked, and keeps it as state numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relac import _core
from relac.circuits.evidence import UNOBSERVED
from relac.learning.spool import Spool
from relac.models.subsets import COLLECTIONS
from relac.support.arrays import Bools, Floats, Ints
from relac.support.errors import EvidenceError, RelacError, warn, without_suggestions
from relac.support.monitor import current_monitor, polled
from relac.tables.kept import text_of
from relac.tables.read.blocks import Block, Reading, doubt_about
from relac.tables.read.columns import factor_any

_REFUSED = -2
# A column of free text could otherwise make memory grow with the rows.
_MOST_REMEMBERED = 2**17
_CHUNK_CELLS = 2**23

# For each list of states, the code of each subset of them that some cell allows.
Subsets = dict[tuple[str, ...], dict[tuple[int, ...], int]]


class Chunk(NamedTuple):
    """Some rows of one file, with a column for each of the first atoms of the data."""

    states: Ints
    weights: Floats
    # Each row's number in all the data, and its line or number in its file.
    numbers: Ints
    places: Ints
    file: str | None
    has_lines: bool

    def place(self, row: int) -> str:
        if not (number := int(self.places[row])):
            return self.file or ""
        return (
            f"{self.file}:{number}"
            if self.has_lines
            else f"{self.file}, row {number}"
            if self.file
            else f"row {number}"
        )

    def error(self, cause: str, row: int) -> EvidenceError:
        if self.has_lines:
            return EvidenceError(cause, self.file, int(self.places[row]) or None)
        return EvidenceError(cause, self.place(row))


class Data:
    """A cell is -1, the number of a state, or past those the code of one of `subsets`."""

    def __init__(self, reading: Reading, weights: str | None, spool: Spool) -> None:
        self._reading, self._weights, self._spool = reading, weights, spool
        self._origins: list[tuple[str | None, bool]] = []
        self._cell = lru_cache(_MOST_REMEMBERED)(self._find_cell)
        # The column of each atom, as the data spells it.
        self.columns: dict[str, int] = {}
        # The keys that were passed over. The reader of a table has warned of its columns already.
        self.ignored: dict[str, None] = {}
        self.subsets: Subsets = {}
        # The rows that were read, and those whose weight is not zero.
        self._read = self.rows = 0

    def add(self, block: Block) -> None:
        """Raises EvidenceError at the first row that is invalid."""
        for note in block.notes:
            warn(note)
        if not len(block):
            return
        with without_suggestions():
            cells = [self._cell(*cell) for cell in polled(zip(block.atoms, map(_text, block.values), strict=True))]
        columns, codes = np.array(cells, dtype=np.int32).reshape(-1, 2).T.copy()
        width = len(self.columns)
        current_monitor().reserve(4 * len(block) * width, "the rows")
        states = np.full((len(block), width), UNOBSERVED, dtype=np.int32)
        columns[columns < 0] = width + np.flatnonzero(columns < 0)
        faults = _core.place_cells(block.codes, block.starts, columns, codes, states, width)
        numbers, self._read = self._read + 1 + np.arange(len(block)), self._read + len(block)
        chunk = Chunk(states, np.ones(len(block)), numbers, block.places, block.file, block.has_lines)
        if failed := [*block.faults, *np.flatnonzero(faults >= 0)[:1].tolist()]:
            row = min(failed)
            raise chunk.error(block.faults.get(row) or self._fault(block, int(faults[row])), row)
        weights = chunk.weights if self._weights is None else self._weights_of(self._weights, block, chunk)
        counted: Bools = weights > 0
        narrow = np.min_scalar_type(-1 - int(codes.max(initial=0)))
        self._spool.append(states.astype(narrow)[counted], weights[counted], numbers[counted], block.places[counted])
        self._origins.append((block.file, block.has_lines))
        self.rows += int(counted.sum())

    def chunks(self, width: int) -> Iterator[Chunk]:
        """Each has few enough rows to be spread over `width` columns."""
        step = max(_CHUNK_CELLS // max(width, 1), 1)
        for arrays, origin in zip(self._spool, self._origins, strict=True):
            for first in polled(range(0, len(arrays[0]), step)):
                states, weights, numbers, places = (array[first : first + step] for array in arrays)
                yield Chunk(states, weights, numbers, places, *origin)

    def close(self) -> None:
        self._spool.close()

    def _find_cell(self, atom: str, text: str | None) -> tuple[int, int]:
        """The column and the code. An atom gets a column once a row gives it."""
        reading = self._reading
        if not reading.is_atom(atom):
            if reading.ignore_unknown and len(self.ignored) < _MOST_REMEMBERED:
                self.ignored[atom] = None
            return -1, UNOBSERVED if reading.ignore_unknown else _REFUSED
        states = tuple(reading.states_of(atom))
        try:
            allowed = reading.states_in(atom, states, text)
        except EvidenceError:
            return -1, _REFUSED
        if not allowed:
            if doubt := doubt_about(atom, states, text):
                warn(doubt)
            return -1, UNOBSERVED
        column = self.columns.setdefault(atom, len(self.columns))
        if len(allowed) == 1:
            return column, allowed[0]
        subsets = self.subsets.setdefault(states, {})
        return column, subsets.setdefault(allowed, len(states) + len(subsets))

    def _fault(self, block: Block, cell: int) -> str:
        atom = block.atoms[cell]
        try:
            self._reading.states_in(atom, self._reading.states_of(atom), _text(block.values[cell]))
        except RelacError as error:
            return error.cause
        return f"{atom} is given twice"

    def _weights_of(self, name: str, block: Block, chunk: Chunk) -> Floats:
        found = self._reading.kept_among(list(block.kept))[name]
        positions, values = factor_any(block.kept[found] if found else [None] * len(block))
        weights = np.fromiter(map(_number, values), float, len(values))[positions]
        if len(wrong := np.flatnonzero(~((weights >= 0) & (weights < math.inf)))):
            written = "missing" if (value := values[positions[wrong[0]]]) is None else f"{str(value)[:40]!r}"
            raise chunk.error(f"the weight {name!r} is {written}; it must be a number, 0 or more", wrong[0])
        return weights


def _text(value: object) -> str | None:
    return text_of(list(value) if isinstance(value, COLLECTIONS) else value)


def _number(value: str | float | None) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
