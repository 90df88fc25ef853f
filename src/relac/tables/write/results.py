"""Lays out a circuit's answers and samples as columns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from relac import _core
from relac.circuits.queries.answers import EXTRAS, Batch, Record
from relac.models.atoms import BOOLEAN
from relac.support.arrays import Floats, starts_of
from relac.support.errors import InputError
from relac.tables.write.sheets import ERROR, Layout, Slot

_LIKELIHOODS = ("probability", "log_probability")
_NUMBERS = ("log_partition", "expected_utility")
_FLAG = "over_auxiliaries"


def answer_layout(batch: Batch, kept: Mapping[str, Any], predict: bool = False) -> Layout:
    """The columns of any batch that answers the same questions as this one."""
    columns = _Columns(batch)
    shape: Record = dict(zip(_LIKELIHOODS, columns.add(_LIKELIHOODS), strict=True))
    shape["marginals"] = {
        atom: dict(zip(states, columns.add(f"{atom}={state}" for state in states), strict=True))
        for atom, (_, states) in batch._report.places.items()
    }
    extras: Record = {}
    if batch.families is not None:
        extras["families"] = columns.families("family", batch.families)
    if batch.joint is not None:
        extras["joint"] = batch.joint | {"table": columns.table("joint", batch.joint["variables"])}
    if batch.gradient is not None:
        names = batch.gradient["parameters"]
        parameters = dict(zip(names, columns.add(f"gradient:{name}" for name in names), strict=True))
        extras["gradient"] = {
            "parameters": parameters,
            "tables": columns.families("gradient", batch.gradient["tables"]),
        }
    if batch.mpe is not None:
        extras["mpe"] = columns.explanation("mpe", batch.mpe)
    # Version 0.1 ended with the errors, and its columns keep their places.
    error_at, flags = len(columns.names), []
    if batch.mpe is not None:
        flags = [columns.choice(f"mpe_{_FLAG}", BOOLEAN).column]
    extras |= {name: columns.add([name])[0] for name in _NUMBERS if getattr(batch, name) is not None}
    for kind, rank, explanation in _later_explanations(batch):
        slots = columns.explanation(kind, explanation, rank)
        if rank == 1:
            extras[kind] = slots
        else:
            extras[kind]["next"].append(slots)
    shape |= {key: extras[key] for key in EXTRAS if key in extras}
    first = len(columns.names)
    for atom, (_, states) in batch._report.places.items() if predict else ():
        shape[f"best:{atom}"] = columns.choice(f"best:{atom}", states)
    for name in kept.keys() & {*columns.names, *shape, ERROR}:
        raise InputError(f"the answers have a column {name!r} of their own, so the one to keep needs another name")
    return Layout(columns.names, columns.states, shape, error_at, kept, flags, range(first, len(columns.names)))


def answer_groups(batch: Batch, predict: bool = False) -> list[Floats]:
    """The values of the columns of `answer_layout`."""
    arrays = [batch.probability, batch.log_probability, batch.marginals]
    arrays += _arrays({key: getattr(batch, key) for key in ("families", "joint", "gradient")})
    if batch.mpe is not None:
        flags = np.full(len(batch), float(batch.mpe[_FLAG]))
        flags[list(batch.errors)] = np.nan
        arrays += [*_explained(batch.mpe), flags]
    arrays += [array for name in _NUMBERS if (array := getattr(batch, name)) is not None]
    arrays += [array for _, _, explanation in _later_explanations(batch) for array in _explained(explanation)]
    arrays += [best_states(batch.marginals, _sizes(batch))] if predict else []
    return [array.reshape(len(array), math.prod(array.shape[1:])) for array in arrays]


def best_states(marginals: Floats, sizes: Any) -> Floats:
    """Sets x variables: the position of each one's most probable state, or NaN for a set that has no answer."""
    best = np.empty((len(marginals), len(sizes)))
    _core.best_states(np.ascontiguousarray(marginals), starts_of(sizes), best)
    return best


def rows_with_fewer(batch: Batch) -> list[int]:
    """The sets that have fewer possible assignments than the best that were asked for."""
    short = np.zeros(len(batch), dtype=bool)
    for part in (batch.mpe, batch.map):
        if part and part.get("next"):
            short |= ~(part["next"][-1]["assignment"] >= 0).any(axis=1)
    return np.flatnonzero(short).tolist()


def sample_layout(states: Mapping[str, tuple[str, ...]]) -> Layout:
    shape = {atom: Slot(column) for column, atom in enumerate(states)}
    return Layout(list(states), dict(enumerate(states.values())), shape)


def _sizes(batch: Batch) -> Any:
    return batch._report.everything.cardinalities[batch._report.reported]


def _later_explanations(batch: Batch) -> Iterator[tuple[str, int, Record]]:
    """The kind and rank of each but the best MPE."""
    for kind, best in (("mpe", batch.mpe), ("map", batch.map)):
        ranked = enumerate([best, *best.get("next", ())] if best else [], 1)
        yield from ((kind, rank, each) for rank, each in ranked if (kind, rank) != ("mpe", 1))


def _explained(explanation: Record) -> list[Floats]:
    assignment = explanation["assignment"]
    return [np.where(assignment < 0, np.nan, assignment), *(explanation[name] for name in _LIKELIHOODS)]


def _arrays(part: Any) -> Iterator[Any]:
    if isinstance(part, dict):
        for value in part.values():
            yield from _arrays(value)
    elif isinstance(part, np.ndarray):
        yield part


class _Columns:
    """Names columns one after another, and gives the slots that stand for them."""

    def __init__(self, batch: Batch) -> None:
        self.names: list[str] = []
        self.states: dict[int, tuple[str, ...]] = {}
        self._variables = batch._report.everything
        self._assigned = batch.assigned

    def add(self, names: Iterable[str]) -> list[Slot]:
        first = len(self.names)
        self.names += names
        return list(map(Slot, range(first, len(self.names))))

    def choice(self, name: str, states: tuple[str, ...]) -> Slot:
        self.states[len(self.names)] = states
        return self.add([name])[0]

    def table(self, kind: str, scope: Sequence[str]) -> Any:
        choices = [[f"{atom}={state}" for state in self._states_of(atom)] for atom in scope]
        slots = self.add(f"{kind}:{'&'.join(entry)}" for entry in product(*choices))
        return np.fromiter(slots, object).reshape(list(map(len, choices))).tolist()

    def families(self, kind: str, families: Record) -> Record:
        return {
            child: each | {"table": self.table(kind, [*each["parents"], child])} for child, each in families.items()
        }

    def explanation(self, kind: str, explanation: Record, rank: int = 1) -> Record:
        prefix = kind if rank == 1 else f"{kind}{rank}"
        assignment = {atom: self.choice(f"{prefix}:{atom}", self._states_of(atom)) for atom in self._assigned[kind]}
        slots = dict(zip(_LIKELIHOODS, self.add(f"{prefix}_{name}" for name in _LIKELIHOODS), strict=True))
        return explanation | {"assignment": assignment, **slots} | ({"next": []} if "next" in explanation else {})

    def _states_of(self, atom: str) -> tuple[str, ...]:
        return self._variables.states(self._variables.index.exact[atom])
