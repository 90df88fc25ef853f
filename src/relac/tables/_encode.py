"""From blocks of cells to a circuit's matrix of state numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from relac import _core
from relac._errors import EvidenceError
from relac.circuits._circuit import Circuit
from relac.circuits._evidence import UNOBSERVED, Errors
from relac.models._arrays import Ints
from relac.tables._blocks import DEFAULT_ID, Block, state_in_cell

_REFUSED = -2
# A column of free text could otherwise make memory grow with the rows.
_MOST_REMEMBERED = 2**18


class Encoder:
    def __init__(self, circuit: Circuit) -> None:
        self._resolver = circuit._resolver
        self._width = len(circuit.variables)
        self._known: dict[tuple[str, str | None], tuple[int, int, str]] = {}

    def states_of(self, atom: str) -> Sequence[str]:
        return self._resolver.atom(atom).states

    def encode(self, block: Block, id_name: str | None) -> tuple[Ints, Errors, Any]:
        """The matrix, why each invalid set is invalid, and the ids."""
        # Ids get the column after the last, and each ignored atom one of its own after that.
        columns = np.full(len(block.atoms), self._width, dtype=np.int32)
        states = np.full(len(block.atoms), UNOBSERVED, dtype=np.int32)
        is_id = np.array(block.atoms, dtype=object) == id_name
        others = np.flatnonzero(~is_id).tolist()
        cells = {code: self._cell(block.atoms[code], block.values[code]) for code in others}
        outside: dict[str, int] = {}
        columns[others] = [
            column if column >= 0 else outside.setdefault(name, self._width + 1 + len(outside))
            for column, _, name in cells.values()
        ]
        states[others] = [state for _, state, _ in cells.values()]
        matrix = np.full((len(block), self._width), UNOBSERVED, dtype=np.int32)
        faults = _core.place_cells(block.codes, block.starts, columns, states, matrix, self._width)
        rows = np.flatnonzero(faults >= 0)
        errors = {
            row: cells[code][2] if states[code] == _REFUSED else f"{block.atoms[code]} is given twice"
            for row, code in zip(rows.tolist(), faults[rows].tolist(), strict=True)
        }
        return matrix, errors | block.faults, _ids(block, is_id)

    def _cell(self, atom: str, value: object) -> tuple[int, int, str]:
        """The column or -1, the state, and the atom's own name or why the cell is refused."""
        key = (atom, None if value is None else str(value))
        cell = self._known.get(key)
        if cell is None:
            if len(self._known) >= _MOST_REMEMBERED:
                self._known.clear()
            cell = self._known[key] = self._resolve(*key)
        return cell

    def _resolve(self, name: str, text: str | None) -> tuple[int, int, str]:
        try:
            atom = self._resolver.atom(name)
            state = state_in_cell(atom.name, atom.states, text)
        except EvidenceError as error:
            advice = f" (to carry it through, pass --id {name})" if name == DEFAULT_ID else ""
            return -1, _REFUSED, f"{error}{advice}"
        fault = atom.fault(state)
        return (-1, _REFUSED, fault) if fault else (atom.variable, state, atom.name)


def _ids(block: Block, is_id: Ints) -> Any:
    if block.ids is not None:
        return block.ids
    ids = np.full(len(block), None, dtype=object)
    if is_id.any():
        rows, codes = block.rows_with(is_id)
        ids[rows] = np.array(block.values, dtype=object)[codes]
    return ids.tolist()
