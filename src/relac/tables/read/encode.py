"""From blocks of cells to a circuit's matrix of state numbers."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from functools import lru_cache
from typing import Any

import numpy as np

from relac import _core
from relac.circuits.evidence import UNOBSERVED, Atom, Errors
from relac.circuits.online import OnlineCircuit
from relac.support.arrays import Ints
from relac.support.errors import EvidenceError, without_suggestions
from relac.tables.read.blocks import DEFAULT_ID, Block, state_in_cell

_REFUSED = -2
# A column of free text could otherwise make memory grow with the rows.
_MOST_REMEMBERED = 2**17
# Finding a close name takes long among many, so with more variables than this only this many lines of a file get one.
_MOST_SUGGESTED = 200


class Encoder:
    def __init__(self, circuit: OnlineCircuit) -> None:
        self._resolver = circuit._resolver
        self._width = len(circuit.variables)
        self._atom = lru_cache(_MOST_REMEMBERED)(self._find_atom)
        self._cell = lru_cache(_MOST_REMEMBERED)(self._find_cell)
        self._refusal = lru_cache(_MOST_REMEMBERED)(self._find_refusal)

    def states_of(self, atom: str) -> Sequence[str]:
        return self._resolver.atom(atom).states

    def encode(self, block: Block, id_name: str | None) -> tuple[Ints, Errors, Any]:
        """The matrix, why each invalid set is invalid, and the ids."""
        # Ids get the column after the last, and each ignored atom one of its own after that.
        columns = np.full(len(block.atoms), self._width, dtype=np.int32)
        states = np.full(len(block.atoms), UNOBSERVED, dtype=np.int32)
        is_id = np.array(block.atoms, dtype=object) == id_name
        others = np.flatnonzero(~is_id).tolist()
        with without_suggestions():
            cells = [self._cell(block.atoms[code], _text(block.values[code])) for code in others]
        outside: dict[str, int] = {}
        columns[others] = [
            column if column >= 0 else outside.setdefault(name, self._width + 1 + len(outside))
            for column, _, name in cells
        ]
        states[others] = [state for _, state, _ in cells]
        matrix = np.full((len(block), self._width), UNOBSERVED, dtype=np.int32)
        faults = _core.place_cells(block.codes, block.starts, columns, states, matrix, self._width)
        errors = {}
        for row in np.flatnonzero(faults >= 0).tolist():
            name, text = block.atoms[faults[row]], _text(block.values[faults[row]])
            suggest = bool(min(self._width, block.places[row]) <= _MOST_SUGGESTED)
            refused = states[faults[row]] == _REFUSED
            errors[row] = self._refusal(name, text, suggest) if refused else f"{name} is given twice"
        return matrix, errors | block.faults, _ids(block, is_id)

    def _find_atom(self, name: str, suggest: bool) -> Atom | str:
        """The atom, or why there is none."""
        try:
            with nullcontext() if suggest else without_suggestions():
                return self._resolver.atom(name)
        except EvidenceError as error:
            return f"{error} (to carry it through, pass --id {name})" if name == DEFAULT_ID else str(error)

    def _find_cell(self, name: str, text: str | None) -> tuple[int, int, str]:
        """The column or -1, the state, and the atom's own name."""
        atom = self._atom(name, False)
        if isinstance(atom, str) or isinstance(state := _state(atom, text), str):
            return -1, _REFUSED, name
        return atom.variable, state, atom.name

    def _find_refusal(self, name: str, text: str | None, suggest: bool) -> str:
        atom = self._atom(name, suggest)
        return atom if isinstance(atom, str) else str(_state(atom, text))


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _state(atom: Atom, text: str | None) -> int | str:
    """The state, or why it is refused."""
    try:
        state = state_in_cell(atom.name, atom.states, text)
    except EvidenceError as error:
        return str(error)
    return atom.fault(state) or state


def _ids(block: Block, is_id: Ints) -> Any:
    if block.ids is not None:
        return block.ids
    ids = np.full(len(block), None, dtype=object)
    if is_id.any():
        rows, codes = block.rows_with(is_id)
        ids[rows] = np.array(block.values, dtype=object)[codes]
    return ids.tolist()
