"""Evidence that is read before there is a circuit to answer it."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

from relac.support.errors import EvidenceError, LimitError, RelacError, warn
from relac.support.monitor import polled
from relac.tables.kept import text_of
from relac.tables.read.blocks import Block, EvidenceFile, Reading, doubt_about


def single_set(file: EvidenceFile, reading: Reading) -> tuple[dict[str, list[str]] | None, Iterable[Block]]:
    """The states that a file leaves each atom that it observes, if it holds exactly one set, and all its blocks."""
    blocks = filter(len, (part.read() for part in polled(file.parts)))
    first = next(blocks, None)
    second = next(blocks, None) if first and len(first) == 1 else None
    everything = chain(filter(None, (first, second)), blocks)
    return None if not first or second or len(first) > 1 else _states(first, reading), everything


def _states(block: Block, reading: Reading) -> dict[str, list[str]]:
    if block.faults:
        raise EvidenceError(block.located(block.faults[0], 0))
    found, seen, ignored = {}, set(), []
    try:
        for atom, value in polled(block.pairs(0)):
            if reading.ignore_unknown and not reading.is_atom(atom):
                ignored.append(atom)
                continue
            if atom in seen:
                raise EvidenceError(f"{atom} is given twice")
            seen.add(atom)
            states = reading.states_of(atom)
            if allowed := reading.states_in(atom, states, text_of(value)):
                found[atom] = [states[state] for state in allowed]
            elif doubt := doubt_about(atom, states, text_of(value)):
                warn(doubt)
    except LimitError:
        raise
    except RelacError as error:
        raise EvidenceError(block.located(error.cause, 0)) from None
    reading.warn_of_ignored(ignored)
    return found


def atoms_in(file: EvidenceFile, blocks: Iterable[Block], reading: Reading) -> list[str]:
    """The atoms that a file's sets may observe. Unknown names are left to be reported in their rows."""
    if file.columns is not None:
        return list(file.columns)
    return list(filter(reading.is_atom, dict.fromkeys(atom for block in blocks for atom in dict.fromkeys(block.atoms))))
