"""Variable elimination whose trace is the circuit."""

from __future__ import annotations

import math

import numpy as np

from relac._monitor import Monitor
from relac.encoders._leaves import Polynomial
from relac.models._arrays import Ints, starts_of
from relac.models._compiled import ONE, PRODUCT, SUM, ZERO, Graph
from relac.models._distributions import Rules

Factor = tuple[list[int], Ints]


def compile_eliminate(polynomial: Polynomial, monitor: Monitor) -> Graph:
    monitor.stage("eliminating variables")
    sizes = polynomial.network.variables.cardinalities.tolist()
    nodes: dict[tuple[int, ...], int] = {}

    def node(operation: int, children: list[int]) -> int:
        if operation == PRODUCT and ZERO in children:
            return ZERO
        neutral = ZERO if operation == SUM else ONE
        kept = sorted(child if child != ONE else one for child in children if child != neutral)
        if len(kept) < 2:
            return kept[0] if kept else neutral
        return nodes.setdefault((operation, *kept), polynomial.leaves + len(nodes))

    def apply(operation: int, stacked: Ints) -> Ints:
        monitor.reserve(200 * stacked.size, "a table")
        rows = stacked.reshape(-1, stacked.shape[-1]).tolist()
        return np.array([node(operation, row) for row in rows]).reshape(stacked.shape[:-1])

    one = nodes.setdefault((PRODUCT,), polynomial.leaves)
    zero = nodes.setdefault((SUM,), polynomial.leaves + 1)
    factors = _factors(polynomial, sizes)
    left = set(range(len(sizes)))
    while left:
        scopes: dict[int, set[int]] = {v: set() for v in left}
        for scope, _ in factors:
            for v in scope:
                scopes[v].update(scope)
        variable = min(left, key=lambda v: math.prod(sizes[u] for u in scopes[v]))
        left.remove(variable)
        scope = [*sorted(scopes[variable] - {variable}), variable]
        monitor.reserve(200 * math.prod(sizes[v] for v in scope), "a table")
        tables = [_aligned(factor, scope, sizes) for factor in factors if variable in factor[0]]
        factors = [factor for factor in factors if variable not in factor[0]]
        factors.append((scope[:-1], apply(SUM, apply(PRODUCT, np.stack(np.broadcast_arrays(*tables), axis=-1)))))
    root = node(PRODUCT, [int(table) for _, table in factors])
    return Graph(
        polynomial.leaves,
        np.array([key[0] for key in nodes], dtype=np.uint8),
        starts_of([len(key) - 1 for key in nodes]),
        np.array([child for key in nodes for child in key[1:]], dtype=np.uint32),
        {ONE: one, ZERO: zero}.get(root, root),
    )


def _aligned(factor: Factor, scope: list[int], sizes: list[int]) -> Ints:
    own, table = factor
    ordered = table.transpose([own.index(v) for v in scope if v in own])
    return ordered.reshape([sizes[v] if v in own else 1 for v in scope])


def _factors(polynomial: Polynomial, sizes: list[int]) -> list[Factor]:
    network, factors = polynomial.network, []
    for v, (first, given) in enumerate(zip(polynomial.indicators, polynomial.given, strict=True)):
        states = np.arange(sizes[v])
        leaves = first + states if first >= 0 else np.full(sizes[v], ONE)
        factors.append(([v], np.where((given < 0) | (states == given), leaves, ZERO)))
    for factor, scope in enumerate(network.scope_lists):
        distribution, table = network.distribution(factor), polynomial.entries[network.distribution_of[factor]]
        if isinstance(distribution, Rules):
            rows, table = table, np.empty([sizes[v] for v in scope], dtype=np.int64)
            for context, row in zip(distribution.contexts, distribution.rows, strict=True):
                table[tuple(dict(context).get(at, slice(None)) for at in range(len(scope)))] = rows[row].squeeze()
        factors.append((scope, table))
    return factors
