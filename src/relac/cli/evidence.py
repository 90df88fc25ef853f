"""The values that --given and --evidence make known before any evidence set is answered."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from relac.models.atoms import canonical
from relac.models.subsets import allowed_states
from relac.support.errors import EvidenceError
from relac.tables.labels import warn_of_given
from relac.tables.read.before_compiling import atoms_in, single_set
from relac.tables.read.blocks import Reading
from relac.tables.read.formats import Input

Value = TypeVar("Value")
StatesOf = Callable[[str], Sequence[str]]

# Sets read at a time while a file is only searched for its atoms.
_SURVEY_ROWS = 4096


class Known(NamedTuple):
    given: dict[str, str]
    # The files whose sets are answered one by one, and the atoms that they observe.
    inputs: list[Input]
    atoms: list[str]


def known_values(options: Namespace, states_of: StatesOf, several: bool = False) -> Known:
    """A file of one set adds to --given. Any other is an error, unless `several` sets can be answered."""
    known = Known(by_name(options.given, "--given"), [], [])
    reading = reading_of(options, states_of, _SURVEY_ROWS)
    for name in options.evidence:
        source = Input(name, kept=several)
        file = source.open(reading)
        values, blocks = single_set(file, reading)
        if values is None and not several:
            raise EvidenceError("--evidence takes a file of exactly one set here; `eval` answers several", source.name)
        if values is None or (several and any(len(states) > 1 for states in values.values())):
            known.atoms.extend(atoms_in(file, blocks, reading))
            known.inputs.append(source)
            continue
        for atom, states in values.items():
            state = states[0] if len(states) == 1 else json.dumps(states, ensure_ascii=False)
            other = known.given.setdefault(atom, state)
            if other != state and len({allowed_states(atom, states_of(atom), each) for each in (other, state)}) > 1:
                raise EvidenceError(f"{atom}={state} contradicts {atom}={other}, which is given too", source.name)
        # A set that is compiled in is still answered from its file if that has columns to carry through.
        if file.kept and len(options.evidence) == 1:
            known.inputs.append(source)
        elif several and (file.columns or file.keys):
            queried = set(map(canonical, options.query))
            warn_of_given([atom for atom in values if canonical(atom) in queried], "--keep")
    return known


def reading_of(options: Namespace, states_of: StatesOf, rows: int) -> Reading:
    reading = Reading(states_of, rows, options.id, options.text_encoding, options.evid_layout)
    keep = getattr(options, "keep", ())
    return reading._replace(keep=keep, ignore_unknown=options.ignore_unknown, state_numbers=options.state_numbers)


def by_name(pairs: Iterable[tuple[str, Value]], option: str) -> dict[str, Value]:
    values: dict[str, Value] = {}
    for name, value in pairs:
        if values.setdefault(name, value) != value:
            raise EvidenceError(f"{option} gives {name} two different values")
    return values
