"""New values for named parameters and tables, without compiling again."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from relac.circuits.parameters import Formulas
from relac.circuits.queries.joints import entries_of, family_scope, shape_of
from relac.models.compiled import ZERO, Compiled, Parameters
from relac.support.arrays import Floats
from relac.support.errors import InputError, QueryError, did_you_mean, warn
from relac.support.monitor import polled

# How far a new row may be from summing to 1, and a computed probability from its range, through rounding alone.
_ROW_TOLERANCE = 1e-4
_ROUNDING = 1e-12
_SIGILS = "#$"


def reweight(compiled: Compiled, formulas: Formulas, changes: Mapping[str, object]) -> tuple[Compiled, Formulas]:
    if not isinstance(changes, Mapping):
        raise InputError("new parameters are a dict from a parameter's name to a number, or from an atom to its table")
    values, named = compiled.parameters.values.copy(), dict(compiled.parameters.named)
    indicators = compiled.graph.leaves - len(values)
    tabled = np.zeros(len(values), dtype=bool)
    numbers = {}
    for key, change in polled(changes.items()):
        name, child = _find_name(str(key), named), compiled.variables.index.find(str(key))
        if child is not None and (name is None or isinstance(change, list | tuple | np.ndarray)):
            entries = entries_of(compiled, child)
            positions = entries[entries != ZERO] - indicators
            values[positions] = _table(compiled, child, change)[entries != ZERO]
            tabled[positions] = True
        elif name is not None:
            numbers[name] = _number(name, change)
        else:
            known = f"its parameters are {', '.join(list(named)[:12])}" if named else "it has no named parameters"
            close = did_you_mean(str(key), [*named, *compiled.variables.names])
            raise InputError(f"the circuit has no parameter or variable {key!r} ({known}){close}")
    # A table that is given outright no longer follows the named parameters.
    kept = ~tabled[formulas.positions]
    formulas = replace(formulas, positions=formulas.positions[kept], sources=formulas.sources[kept])
    if numbers:
        named |= numbers
        values[formulas.positions] = _in_range(compiled, formulas.leaf_values(list(named.values())), numbers)
        if not values[formulas.positions].all() and formulas.underflows(list(named.values())):
            warn("with these parameters a probability is below 1e-308, and is taken as 0; compile with them (--param)")
    return replace(compiled, parameters=Parameters(values, named=named)), formulas


def _find_name(key: str, named: Mapping[str, float]) -> str | None:
    bare = key.strip().lstrip(_SIGILS)
    found = [name for name in (bare, *(sigil + bare for sigil in _SIGILS)) if name in named]
    return key if key in named else found[0] if len(found) == 1 else None


def _number(name: str, change: Any) -> float:
    try:
        number = float(change)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"the parameter {name} must be a finite number")
    return number


def _in_range(compiled: Compiled, leaves: Floats, numbers: Mapping[str, float]) -> Floats:
    # Factors have weights, and the lifted back end has leaves that are not table entries.
    weights = compiled.needs_partition
    valid = np.isfinite(leaves) & (leaves >= -_ROUNDING) & (weights | (leaves <= 1 + _ROUNDING))
    if not valid.all():
        changed = ", ".join(f"{name}={value:g}" for name, value in numbers.items())
        kind = "weight" if weights else "probability"
        raise InputError(f"with {changed}, a {kind} in the model would be {leaves[~valid][0]:g}")
    return np.where(leaves > 0, leaves, 0.0)


def _table(compiled: Compiled, child: int, change: object) -> Floats:
    """The new entries, flat, with each row rescaled to sum to 1."""
    name, entries = compiled.variables.names[child], entries_of(compiled, child)
    if not len(entries):
        raise QueryError(
            f"the table of {name} cannot be changed: its zeros and ones are compiled in, and its equal entries "
            "share leaves; compile with --families (which keeps plain tables over named atoms)"
        )
    scope = family_scope(compiled, child)
    shape = tuple(shape_of(compiled, scope))
    try:
        table = np.array(change, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        table = np.zeros(0)
    if table.shape != shape:
        axes = ", ".join(compiled.variables.names[variable] for variable in scope)
        raise InputError(f"the table of {name} must be numbers in the shape {shape}, with the axes {axes}")
    totals = np.clip(table, 0, 2).sum(axis=-1, keepdims=True)
    if (wrong := ~((table >= 0) & (np.abs(totals - 1) <= _ROW_TOLERANCE))).any():
        row = _assignment(compiled, scope[:-1], np.argwhere(wrong)[0].tolist())
        raise InputError(f"the row of {name}{row and ' for '}{row} must be probabilities that sum to 1")
    if (revived := (entries.reshape(shape) == ZERO) & (table != 0)).any():
        entry = _assignment(compiled, scope, np.argwhere(revived)[0].tolist())
        raise QueryError(f"the entry for {entry} is a compiled-in zero; change the model and compile it again")
    return np.abs(table / totals).ravel()


def _assignment(compiled: Compiled, scope: list[int], states: list[int]) -> str:
    variables = compiled.variables
    return ", ".join(f"{variables.names[v]}={variables.states(v)[s]}" for v, s in zip(scope, states, strict=False))
