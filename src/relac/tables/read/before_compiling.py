"""Evidence that is read before there is a circuit to answer it."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

from relac.circuits.evidence import UNOBSERVED
from relac.support.errors import EvidenceError, RelacError
from relac.tables.read.blocks import Block, EvidenceFile, Reading, state_in_cell


def single_set(file: EvidenceFile, reading: Reading) -> tuple[dict[str, str] | None, Iterable[Block]]:
    """The state of each atom that a file observes, if it holds exactly one set, and all its blocks."""
    blocks = filter(len, (part.read() for part in file.parts))
    first = next(blocks, None)
    second = next(blocks, None) if first and len(first) == 1 else None
    everything = chain(filter(None, (first, second)), blocks)
    return None if not first or second or len(first) > 1 else _states(first, file.id_name, reading), everything


def _states(block: Block, id_name: str | None, reading: Reading) -> dict[str, str]:
    if block.faults:
        raise EvidenceError(block.located(block.faults[0], 0))
    found, seen = {}, set()
    try:
        for atom, value in block.pairs(0):
            if atom in seen:
                raise EvidenceError(f"{atom} is given twice")
            seen.add(atom)
            if atom != id_name:
                states = reading.states_of(atom)
                if (state := state_in_cell(atom, states, value)) != UNOBSERVED:
                    found[atom] = states[state]
    except RelacError as error:
        raise EvidenceError(block.located(error.cause, 0)) from None
    return found


def atoms_in(file: EvidenceFile, blocks: Iterable[Block], reading: Reading) -> list[str]:
    """The atoms that a file's sets may observe. Unknown names are left to be reported in their rows."""
    names = file.columns or dict.fromkeys(atom for block in blocks for atom in dict.fromkeys(block.atoms))
    return [name for name in names if name != file.id_name and reading.is_atom(name)]
