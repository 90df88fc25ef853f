"""A circuit as layers, each of which numpy computes at once.

A node's level is one more than its highest child's, so the nodes of one level do not depend on each other. Those with
the same operation and about as many children are a layer: the sums a + b + c and d + e + f + g, the first padded with
a zero, are one gather of a 4 x 2 matrix and two additions of its halves.

Widths are powers of two, so padding at most doubles the edges, and a pass makes a few numpy calls for each level.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relac import _core
from relac.circuits.engines.sets import NOTHING
from relac.circuits.layout import fields_of
from relac.models.compiled import PRODUCT, Graph
from relac.support.arrays import Ints, starts_of
from relac.support.monitor import polled

# A level with more operands is cut into several layers, whose temporary arrays then fit the cache.
_LAYER_OPERANDS = 2**12


class Layer(NamedTuple):
    """Nodes of one level. Column i of `operands`, padded to a power of two, is combined into `nodes[i]`."""

    level: int
    nodes: Ints
    operands: Ints
    # For products, the first of the rows that take the derivative along each edge; for sums, 0.
    edge_row: int = 0


class Levels:
    """The layers of both passes. A node's derivative is the sum of those along the edges from its parents, so the
    downward pass gathers too, and never scatters.

    Values have a row for each node, then `zero` and `one` to pad with. Derivatives have `rows` rows: the same ones,
    then one for each edge of a product. The derivative of a node is in row `row_of[node]`.
    """

    def __init__(self, graph: Graph) -> None:
        levels = _core.node_levels(*fields_of(graph)).astype(np.int64)
        self.zero, self.one = len(levels), len(levels) + 1
        self.rows = self.one + 1

        def layers(chosen: Ints, padding: int) -> Iterator[Layer]:
            nodes, firsts = graph.leaves + chosen, graph.starts[chosen]
            return _layers(nodes, levels[nodes], firsts, graph.starts[chosen + 1] - firsts, graph.children, padding)

        products = []
        for layer in layers(np.flatnonzero(graph.operations == PRODUCT), self.one):
            products.append(layer._replace(edge_row=self.rows))
            self.rows += layer.operands.size
        sums = layers(np.flatnonzero(graph.operations != PRODUCT), self.zero)
        self.upward = sorted([*sums, *products], key=lambda layer: layer.level)
        # Within a level, a product's own derivative is gathered before it is passed on.
        self.downward = sorted([*self._gathers(levels, graph.root), *products], key=lambda layer: -layer.level)

    def _gathers(self, levels: Ints, root: int) -> Iterator[Layer]:
        """Layers for the nodes with several parents. One with a single parent shares the row of that edge."""
        children: list[Ints] = [NOTHING]
        rows: list[Ints] = [NOTHING]
        for _, nodes, operands, edge_row in polled(self.upward):
            children.append(operands.ravel())
            rows.append(edge_row + np.arange(operands.size) if edge_row else np.tile(nodes, len(operands)))
        child = np.concatenate(children)
        by_child = np.concatenate(rows)[np.argsort(child, kind="stable")]
        counts = np.bincount(child, minlength=len(levels))[: len(levels)]
        firsts = starts_of(counts)
        counts[root] = 0
        shared, single = np.flatnonzero(counts > 1), np.flatnonzero(counts == 1)
        source = np.arange(self.rows)
        source[single] = by_child[firsts[single]]
        while not np.array_equal(further := source[source], source):
            source = further
        self.row_of = source[: self.one + 1]
        return _layers(shared, levels[shared], firsts[shared], counts[shared], source[by_child], self.zero)


def _layers(nodes: Ints, levels: Ints, firsts: Ints, counts: Ints, operands: Ints, padding: int) -> Iterator[Layer]:
    """Groups nodes by level and padded width. Node i has `counts[i]` operands, starting at `operands[firsts[i]]`."""
    powers = np.frexp(np.maximum(counts - 1, 0))[1]
    for power in np.unique(powers).tolist():
        chosen = np.flatnonzero(powers == power)
        chosen = chosen[np.argsort(levels[chosen], kind="stable")]
        positions = np.arange(2**power)[:, None]
        present = positions < counts[chosen]
        padded = np.full(present.shape, padding, dtype=np.int64)
        padded[present] = operands[(firsts[chosen] + positions)[present]]
        cuts = np.arange(0, len(chosen), max(_LAYER_OPERANDS >> power, 1))
        bounds = np.union1d(cuts, np.flatnonzero(np.diff(levels[chosen])) + 1).tolist()
        for low, high in polled(pairwise([*bounds, len(chosen)])):
            yield Layer(int(levels[chosen[low]]), nodes[chosen[low:high]], np.ascontiguousarray(padded[:, low:high]))
