"""Turns a plan into a circuit: edges for its small and its sparse products, and block nodes for the others."""

from __future__ import annotations

import math
from collections import Counter
from itertools import chain
from typing import NamedTuple

import numpy as np

from relac.compile.eliminate.factors import Factor, Scope
from relac.compile.trace import Trace
from relac.models.compiled import ONE, TRAFFIC, ZERO, Blocks, Graph
from relac.support.arrays import Ints, starts_of
from relac.support.errors import LimitError
from relac.support.monitor import Monitor, polled

# A term that is stored as edges costs this many multiplications of a block node. Any block node costs the second,
# even when many evidence sets share its overhead.
_TERM_PRICE = 100
_NODE_PRICE = 3200
# A larger product is not searched for zeros.
_MAX_TRACED = 2**14
# A block keeps the fastest axes of its larger operand if they span this many entries, so that both are read and
# written by whole vectors.
_RUN = 32
# This many terms make a text file of a few gigabytes.
_MAX_EXPANDED = 10**8
_BYTES_PER_TERM = 50


class Table(NamedTuple):
    scope: Scope
    entries: Ints


def mixed(
    factors: list[Factor], sizes: list[int], steps: Ints, trace: Trace, monitor: Monitor
) -> tuple[Graph, Blocks | None]:
    """The plan's small end is traced, as elimination would, and leaves the tables of the rest."""
    monitor.reserve(12 * sum(math.prod(factor.support.shape) for factor in factors), "the tables")
    tables = dict(enumerate(map(table_of, polled(factors))))
    scopes = [factor.scope for factor in factors]
    mentions = Counter(chain.from_iterable(scopes))
    pairs: dict[int, tuple[int, int]] = {}
    # The step at which each axis is summed out.
    ends: dict[int, int] = {}
    for left, right in polled(steps.reshape(-1, 2).tolist()):
        for axis in scopes[right]:
            mentions[axis] -= axis in scopes[left]
        union = dict.fromkeys(scopes[left] + scopes[right])
        kept, summed = (tuple(axis for axis in union if (mentions[axis] > 1) == keep) for keep in (True, False))
        ends |= dict.fromkeys(summed, len(scopes))
        if left in tables and right in tables and _edges_pay(tables[left], tables[right], kept, summed, sizes):
            tables[len(scopes)] = traced_product(tables.pop(left), tables.pop(right), kept, summed, sizes, trace)
        else:
            pairs[len(scopes)] = left, right
        scopes.append(kept)
    if any((table.entries == ZERO).all() for table in tables.values()):
        return trace.graph(ZERO), None
    if not pairs:
        return trace.graph(int(tables[len(scopes) - 1].entries)), None
    return trace.graph(ONE), _blocks(tables, pairs, scopes, sizes, ends)


def expanded(graph: Graph, blocks: Blocks, monitor: Monitor) -> Graph:
    """The same circuit, with an edge for every term of its block nodes."""
    if blocks.multiplications > _MAX_EXPANDED:
        raise LimitError(
            f"the circuit's block nodes stand for {blocks.multiplications:,} products, and at most {_MAX_EXPANDED:,} "
            "are written out; compile with --backend eliminate or ddnnf, which leave out zeros"
        )
    monitor.stage("expanding the block nodes", "edges")
    monitor.reserve(_BYTES_PER_TERM * blocks.multiplications, "the expanded circuit")
    # To this trace, the nodes of the graph are leaves.
    trace, sizes = Trace(graph.leaves + len(graph.operations), monitor), blocks.sizes.tolist()
    parts = np.split(blocks.entries, np.cumsum(blocks.volumes[: blocks.tables - 1], dtype=np.int64))
    tables = [
        Table(scope, part.reshape(blocks.sizes[list(scope)])) for scope, part in zip(blocks.scopes, parts, strict=False)
    ]
    for kept, (left, right) in polled(zip(blocks.scopes[blocks.tables :], blocks.pairs, strict=True)):
        summed = tuple(sorted({*tables[left].scope, *tables[right].scope}.difference(kept)))
        tables.append(traced_product(tables[left], tables[right], kept, summed, sizes, trace))
    above = trace.graph(int(tables[-1].entries))
    return Graph(
        graph.leaves,
        np.concatenate([graph.operations, above.operations]),
        np.concatenate([graph.starts, len(graph.children) + above.starts[1:]]),
        np.concatenate([graph.children, above.children]),
        above.root,
    )


def table_of(factor: Factor) -> Table:
    entries = np.full(factor.support.shape, ZERO, dtype=np.int32)
    entries.reshape(-1)[factor.support.keys] = factor.entries
    return Table(factor.scope, entries)


def _edges_pay(left: Table, right: Table, kept: Scope, summed: Scope, sizes: list[int]) -> bool:
    terms, volume = (math.prod(sizes[axis] for axis in axes) for axes in (kept + summed, kept))
    price = _NODE_PRICE + terms + TRAFFIC * (left.entries.size + right.entries.size + volume)
    if terms > _MAX_TRACED or _TERM_PRICE * terms <= price:
        return terms <= _MAX_TRACED
    return _TERM_PRICE * int((_terms(left, right, kept + summed, sizes) != ZERO).all(axis=0).sum()) <= price


def traced_product(left: Table, right: Table, kept: Scope, summed: Scope, sizes: list[int], trace: Trace) -> Table:
    lefts, rights = _terms(left, right, kept + summed, sizes)
    sums = trace.sums_of_products(
        lefts, rights, np.arange(0, len(lefts) + 1, math.prod(sizes[axis] for axis in summed))
    )
    return Table(kept, sums.reshape([sizes[axis] for axis in kept]))


def _terms(left: Table, right: Table, axes: Scope, sizes: list[int]) -> Ints:
    """Two rows: the entry of each table at every position on the axes."""
    spread = np.empty([2, *(sizes[axis] for axis in axes)], dtype=np.int32)
    for side, (scope, entries) in enumerate((left, right)):
        aligned = entries.transpose([scope.index(axis) for axis in axes if axis in scope])
        spread[side] = aligned[tuple(slice(None) if axis in scope else None for axis in axes)]
    return spread.reshape(2, -1)


def _blocks(
    tables: dict[int, Table],
    pairs: dict[int, tuple[int, int]],
    scopes: list[Scope],
    sizes: list[int],
    ends: dict[int, int],
) -> Blocks:
    """Orders each block's axes. Those that are summed out last go fastest, so that they can stay in place longest."""
    ordered: dict[int, Scope] = {}
    entries = []
    for number, table in polled(tables.items()):
        ordered[number] = tuple(sorted(table.scope, key=lambda axis: (ends[axis], axis)))
        entries.append(table.entries.transpose([table.scope.index(axis) for axis in ordered[number]]).ravel())
    for number, operands in polled(pairs.items()):
        larger = max((ordered[each] for each in operands), key=lambda scope: math.prod(sizes[axis] for axis in scope))
        first = max((at + 1 for at, axis in enumerate(larger) if ends[axis] == number), default=0)
        staying = larger[first:] if math.prod(sizes[axis] for axis in larger[first:]) >= _RUN else ()
        others = sorted(set(scopes[number]).difference(staying), key=lambda axis: (ends[axis], axis))
        ordered[number] = (*others, *staying)
    numbers = {number: at for at, number in enumerate(ordered)}
    used, axes = np.unique(np.fromiter(chain.from_iterable(ordered.values()), dtype=np.int32), return_inverse=True)
    return Blocks(
        sizes=np.array(sizes, dtype=np.int32)[used],
        axis_starts=starts_of([len(scope) for scope in ordered.values()]),
        axes=axes.astype(np.int32),
        entries=np.concatenate(entries),
        steps=np.array([numbers[each] for each in chain.from_iterable(pairs.values())], dtype=np.int32),
    )
