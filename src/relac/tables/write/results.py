"""Lays out a circuit's answers and samples as columns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from relac.circuits.online import OnlineCircuit
from relac.circuits.queries.answers import Batch, Record
from relac.support.arrays import Floats
from relac.support.errors import InputError
from relac.tables.write.sheets import ERROR, SLOT, Layout

_LIKELIHOODS = ("probability", "log_probability")
_EXTRAS = ("families", "joint", "gradient", "mpe")


def answer_layout(circuit: OnlineCircuit, batch: Batch, id_name: str | None, id_type: Any = "string") -> Layout:
    """The columns of any batch that answers the same questions as this one."""
    states = circuit.states
    names = [*_LIKELIHOODS, *(f"{atom}={state}" for atom, state in batch.columns)]
    marginals = {atom: dict.fromkeys(states[atom], SLOT) for atom in batch.variables}
    shape: Record = {**dict.fromkeys(_LIKELIHOODS, SLOT), "marginals": marginals}
    shape |= {key: _shape(getattr(batch, key)) for key in _EXTRAS if getattr(batch, key) is not None}
    if batch.families is not None:
        names += _family_columns("family", batch.families, circuit)
    if batch.joint is not None:
        names += _table_columns("joint", batch.joint["variables"], circuit)
    if batch.gradient is not None:
        names += [f"gradient:{name}" for name in batch.gradient["parameters"]]
        names += _family_columns("gradient", batch.gradient["tables"], circuit)
    chosen = {}
    if batch.mpe is not None:
        chosen = dict(enumerate(states.values(), len(names)))
        names += [*(f"mpe:{atom}" for atom in states), *(f"mpe_{name}" for name in _LIKELIHOODS)]
        shape["mpe"]["assignment"] = dict.fromkeys(states, SLOT)
    if id_name in (*names, *shape, ERROR):
        raise InputError(f"the answers have a column {id_name!r} of their own, so the id needs another name")
    return Layout(names, chosen, shape, True, id_name, id_type)


def answer_groups(batch: Batch) -> list[Floats]:
    """The values of the columns of `answer_layout`."""
    groups = [np.column_stack([batch.probability, batch.log_probability]), batch.marginals]
    for array in _arrays({key: getattr(batch, key) for key in _EXTRAS}):
        values = array.reshape(len(array), math.prod(array.shape[1:]))
        groups.append(values if values.dtype.kind == "f" else np.where(values < 0, np.nan, values))
    return groups


def sample_layout(circuit: OnlineCircuit, atoms: Sequence[str]) -> Layout:
    states = {column: circuit.states[atom] for column, atom in enumerate(atoms)}
    return Layout(atoms, states, dict.fromkeys(atoms, SLOT), has_errors=False)


def _shape(part: Any) -> Any:
    if isinstance(part, dict):
        return {key: _shape(value) for key, value in part.items()}
    return np.full(part.shape[1:], SLOT, dtype=object).tolist() if isinstance(part, np.ndarray) else part


def _arrays(part: Any) -> Iterator[Any]:
    if isinstance(part, dict):
        for value in part.values():
            yield from _arrays(value)
    elif isinstance(part, np.ndarray):
        yield part


def _family_columns(kind: str, families: Record, circuit: OnlineCircuit) -> list[str]:
    scopes = ([*family["parents"], child] for child, family in families.items())
    return [name for scope in scopes for name in _table_columns(kind, scope, circuit)]


def _table_columns(kind: str, scope: Sequence[str], circuit: OnlineCircuit) -> list[str]:
    choices = ([f"{atom}={state}" for state in circuit.states[atom]] for atom in scope)
    return [f"{kind}:{'&'.join(entry)}" for entry in product(*choices)]
