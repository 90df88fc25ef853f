"""From blocks of cells to a circuit's matrix of state numbers."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relac import _core
from relac.circuits.evidence import UNOBSERVED, Atom, Errors
from relac.circuits.online import OnlineCircuit
from relac.support.arrays import Ints
from relac.support.errors import EvidenceError, without_suggestions
from relac.support.monitor import polled
from relac.tables.kept import text_of
from relac.tables.read.blocks import DEFAULT_ID, Block, Reading, doubt_about

_REFUSED = -2
# A column of free text could otherwise make memory grow with the rows.
_MOST_REMEMBERED = 2**17
# Finding a close name takes long among many, so with more variables than this only this many lines of a file get one.
_MOST_SUGGESTED = 200


class Encoded(NamedTuple):
    matrix: Ints
    # Why each invalid set is invalid.
    errors: Errors
    # The unknown names that were passed over, and warnings.
    ignored: list[str]
    notes: list[str]


class _Cell(NamedTuple):
    # -1 if it has none.
    column: int
    state: int
    # The atom's own name, or None for a name that is passed over.
    atom: str | None
    doubt: str | None = None


class Encoder:
    def __init__(self, circuit: OnlineCircuit, ignore_unknown: bool = False, state_numbers: bool = False) -> None:
        self.reading = Reading(self.states_of, 0, ignore_unknown=ignore_unknown, state_numbers=state_numbers)
        self._resolver = circuit._resolver
        self._width = len(circuit.variables)
        self._atom = lru_cache(_MOST_REMEMBERED)(self._find_atom)
        self._cell = lru_cache(_MOST_REMEMBERED)(self._find_cell)
        self._refusal = lru_cache(_MOST_REMEMBERED)(self._find_refusal)

    def states_of(self, atom: str) -> Sequence[str]:
        return self._resolver.atom(atom).states

    def encode(self, block: Block) -> Encoded:
        with without_suggestions():
            cells = list(map(self._cell, polled(block.atoms), map(text_of, block.values)))
        # Each atom that the circuit ignores gets a column of its own after the last, so that a repeat is noticed.
        outside: dict[str, int] = {}
        places = [
            column if column >= 0 else outside.setdefault(atom or name, self._width + len(outside))
            for name, (column, _, atom, _) in zip(block.atoms, cells, strict=True)
        ]
        columns, states = np.array(places, dtype=np.int32), np.array([cell.state for cell in cells], dtype=np.int32)
        matrix = np.full((len(block), self._width), UNOBSERVED, dtype=np.int32)
        faults = _core.place_cells(block.codes, block.starts, columns, states, matrix, self._width)
        errors = {}
        for row in np.flatnonzero(faults >= 0).tolist():
            name, text = block.atoms[faults[row]], text_of(block.values[faults[row]])
            suggest = bool(min(self._width, block.places[row]) <= _MOST_SUGGESTED)
            refused = states[faults[row]] == _REFUSED
            errors[row] = self._refusal(name, text, suggest) if refused else f"{name} is given twice"
        ignored = dict.fromkeys(name for name, cell in zip(block.atoms, cells, strict=True) if cell.atom is None)
        notes = [*block.notes, *(cell.doubt for cell in cells if cell.doubt)]
        return Encoded(matrix, errors | block.faults, list(ignored), notes)

    def _find_atom(self, name: str, suggest: bool) -> Atom | str:
        """The atom, or why there is none."""
        try:
            with nullcontext() if suggest else without_suggestions():
                return self._resolver.atom(name)
        except EvidenceError as error:
            return f"{error} (to carry it through, pass --id {name})" if name == DEFAULT_ID else str(error)

    def _find_cell(self, name: str, text: str | None) -> _Cell:
        atom = self._atom(name, False)
        if isinstance(atom, str):
            return _Cell(-1, UNOBSERVED, None) if self.reading.ignore_unknown else _Cell(-1, _REFUSED, name)
        if isinstance(state := self._state(atom, text), str):
            return _Cell(-1, _REFUSED, name)
        doubt = doubt_about(atom.name, atom.states, text) if state == UNOBSERVED else None
        return _Cell(atom.variable, state, atom.name, doubt)

    def _find_refusal(self, name: str, text: str | None, suggest: bool) -> str:
        atom = self._atom(name, suggest)
        return atom if isinstance(atom, str) else str(self._state(atom, text))

    def _state(self, atom: Atom, text: str | None) -> int | str:
        """The state or the code of a subset, or why it is refused."""
        try:
            allowed = self.reading.states_in(atom.name, atom.states, text)
            if len(allowed) > 1:
                return atom.state(frozenset(atom.states[state] for state in allowed))
        except EvidenceError as error:
            numbered = text is not None and text.isdecimal() and not self.reading.state_numbers
            return f"{error}{'; for positions of states, pass --state-numbers' * numbered}"
        state = allowed[0] if allowed else UNOBSERVED
        return atom.fault(state) or state
