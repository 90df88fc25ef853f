"""The circuit that elimination leaves behind."""

from __future__ import annotations

import numpy as np

from relac import _core
from relac.models.compiled import Graph
from relac.support.arrays import Ints
from relac.support.monitor import Monitor

# Ways of factoring are tried on this many terms: enough to see products being shared, and about a millisecond.
_TRIAL_TERMS = 8192
# Fewer terms than this cannot save what the trial costs.
_MIN_TRIAL_TERMS = 24


class Trace:
    """Makes each distinct sum and product once. An entry is an int32: a node, ONE or ZERO."""

    def __init__(self, leaves: int, monitor: Monitor) -> None:
        self._leaves = leaves
        self._monitor = monitor
        self._nodes = _core.trace_new(leaves)

    def sums_of_products(self, left: Ints, right: Ints, starts: Ints) -> Ints:
        """For each row of `starts`, the sum of left[i] * right[i], with equal entries factored out where that pays."""
        factor = False
        if len(left) >= max(_MIN_TRIAL_TERMS, len(starts)):
            rows = starts[: max(2, int(np.searchsorted(starts, _TRIAL_TERMS)))]
            ways = ((left, right, False), (left, right, True), (right, left, True))
            left, right, factor = min(ways, key=lambda way: self._trial_edges(way[0], way[1], rows, way[2]))
        return _core.trace_sums(self._nodes, left, right, starts, factor, self._monitor.poll)

    def _trial_edges(self, left: Ints, right: Ints, starts: Ints, factor: bool) -> int:
        # To a scratch trace, all entries are leaves.
        scratch = _core.trace_new(2**31 - 2**27)
        _core.trace_sums(scratch, left, right, starts, factor, self._monitor.poll)
        return len(_core.trace_graph(scratch, 0)[2])

    def products(self, left: Ints, right: Ints) -> Ints:
        return _core.trace_sums(self._nodes, left, right, np.arange(len(left) + 1), False, self._monitor.poll)

    def graph(self, root: int) -> Graph:
        """Ends the trace."""
        return Graph(self._leaves, *_core.trace_graph(self._nodes, root))


def edges_of(graph: Graph, monitor: Monitor) -> int:
    """The size that the circuit will have once it is laid out."""
    return len(_core.lay_out(graph.leaves, graph.operations, graph.starts, graph.children, graph.root, monitor.poll)[2])
