"""Checks the keyword arguments that `compile_model` and `learn` share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real

from relac.support.errors import InputError
from relac.support.monitor import Monitor, parse_size


def atoms_of(option: str, atoms: object) -> tuple[str, ...]:
    if atoms is None:
        return ()
    if isinstance(atoms, str):
        return (atoms,)
    if isinstance(atoms, Iterable):
        listed = tuple(atoms)
        if all(isinstance(atom, str) for atom in listed):
            return listed
    raise InputError(f"{option} takes atoms as text, such as 'alarm(holmes)'")


def by_name(option: str, values: Mapping[str, object] | None) -> dict[str, object]:
    if values is not None and not isinstance(values, Mapping):
        raise InputError(f"{option} takes a mapping from names to values, not {type(values).__name__}")
    return {str(name): value for name, value in (values or {}).items()}


def parameters_of(parameters: Mapping[str, float] | None) -> dict[str, float]:
    return {name: _finite(name, value) for name, value in by_name("parameters", parameters).items()}


def monitor_of(time_limit: float | None, memory_limit: int | str | None) -> Monitor:
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}")
    return Monitor(time_limit, None if memory_limit is None else parse_size(str(memory_limit)))


def _finite(name: str, value: object) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"parameter {name} must be a finite number, not {value!r}")
    return float(value)
