"""A network as the file formats hold it: every variable named, and every factor a full table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from relac.models.distributions import Noisy, Rules, Table
from relac.models.network import GroundNetwork
from relac.support.arrays import Floats
from relac.support.bounds import MAX_TABLE_AXES, MAX_WRITTEN_ENTRIES
from relac.support.errors import LimitError
from relac.support.monitor import polled


@dataclass(frozen=True, eq=False)
class Tabulated:
    names: list[str]
    states: list[tuple[str, ...]]
    # Each scope with its table. In a directed network, the family of each variable in turn.
    tables: list[tuple[list[int], Floats]]
    directed: bool


def tabulated(network: GroundNetwork) -> Tabulated:
    """In a directed network, a variable that is cut off from its parents gets a uniform table."""
    variables, directed = network.variables, bool(network.directed.all())
    names = _with_generated_names(network)
    shapes = [tuple(variables.cardinalities[scope].tolist()) for scope in polled(network.scope_lists)]
    _check_size(network, names, shapes)
    expanded: dict[tuple[int, tuple[int, ...]], Floats] = {}
    tables = []
    for factor, key in polled(enumerate(zip(network.distribution_of.tolist(), shapes, strict=True))):
        if key not in expanded:
            expanded[key] = _table(network, factor, key[1])
        tables.append((network.scope_lists[factor], expanded[key]))
    if directed:
        families = enumerate(zip(network.family_of.tolist(), variables.cardinalities.tolist(), strict=True))
        tables = [tables[factor] if factor >= 0 else ([v], np.full(size, 1 / size)) for v, (factor, size) in families]
    return Tabulated(names, [variables.states(v) for v in range(len(names))], tables, directed)


def rows_as_text(table: Floats, separator: str = " ") -> Iterator[str]:
    """Each row in the fewest digits that read back exactly."""
    rows = table.reshape(-1, table.shape[-1] if table.ndim else 1)
    return (separator.join(map(repr, row.tolist())) for row in rows)


def _with_generated_names(network: GroundNetwork) -> list[str]:
    taken = set(network.variables.names)
    fresh = (name for number in count(1) if (name := f"aux_{number}") not in taken)
    return [name or next(fresh) for name in network.variables.names]


def _check_size(network: GroundNetwork, names: list[str], shapes: list[tuple[int, ...]]) -> None:
    entries = 0
    for scope, shape in zip(network.scope_lists, shapes, strict=True):
        entries += math.prod(shape[: MAX_TABLE_AXES + 1])
        if len(shape) > MAX_TABLE_AXES or entries > MAX_WRITTEN_ENTRIES:
            raise LimitError(
                f"this format holds only full tables, and with the table over {names[scope[-1]]} and {len(scope) - 1} "
                f"other variables they pass the limit of {MAX_WRITTEN_ENTRIES:,} entries, or {MAX_TABLE_AXES} "
                "variables in one; export a circuit or a CNF instead"
            )


def _table(network: GroundNetwork, factor: int, shape: tuple[int, ...]) -> Floats:
    distribution = network.distribution(factor)
    if isinstance(distribution, Table):
        return distribution.values
    if isinstance(distribution, Rules):
        return _table_of_rules(distribution, shape)
    return _table_of_noisy(distribution)


def _table_of_rules(rules: Rules, shape: tuple[int, ...]) -> Floats:
    table = np.zeros(shape)
    for context, row in polled(zip(rules.contexts, rules.rows, strict=True)):
        states = dict(context)
        table[tuple(states.get(at, slice(None)) for at in range(len(shape)))] = rules.values[row].squeeze()
    return table


def _table_of_noisy(noisy: Noisy) -> Floats:
    """Takes in one cause at a time without subtracting, so that zeros stay exact and small entries accurate."""
    rising = slice(None, None, 1 if noisy.operator == "max" else -1)
    table = noisy.leak[rising]
    for effect in polled(noisy.effects):
        table, draws = table[..., None, :], effect[:, rising]
        below = np.zeros_like(table)
        below[..., 1:] = np.cumsum(table[..., :-1], axis=-1)
        table = table * np.cumsum(draws, axis=-1) + below * draws
    return table[..., rising]
