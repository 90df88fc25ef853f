"""From a back end's graph to the one that is stored and evaluated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relac import _core
from relac.models.compiled import Compiled, Graph
from relac.models.variables import Variables
from relac.support.arrays import Ints, starts_of
from relac.support.errors import InputError
from relac.support.monitor import Monitor

# The new graph, and the tables that map old nodes to new ones.
_BYTES_PER_NODE = 18
_BYTES_PER_EDGE = 4


def fields_of(graph: Graph) -> tuple[int, Ints, Ints, Ints, int]:
    """A graph as native code takes it."""
    return (
        graph.leaves,
        np.ascontiguousarray(graph.operations, dtype=np.uint8),
        np.ascontiguousarray(graph.starts, dtype=np.int64),
        np.ascontiguousarray(graph.children, dtype=np.uint32),
        graph.root,
    )


def laid_out(compiled: Compiled, monitor: Monitor) -> Compiled:
    """The graph beneath block nodes has many roots, and its back end has left it tidy."""
    if compiled.blocks:
        return compiled
    return replace(compiled, graph=lay_out(compiled.graph, compiled.variables, monitor))


def plain_graph(compiled: Compiled, monitor: Monitor) -> Graph:
    """The whole circuit as sums and products. Raises LimitError if its block nodes stand for too many."""
    if not compiled.blocks:
        return compiled.graph
    from relac.compile.dense.mixing import expanded

    return lay_out(expanded(compiled.graph, compiled.blocks, monitor), compiled.variables, monitor)


def lay_out(graph: Graph, variables: Variables, monitor: Monitor) -> Graph:
    """The same terms, without unreachable, empty or single-child nodes, and never with more edges."""
    monitor.stage("laying out the circuit")
    monitor.reserve(_BYTES_PER_NODE * len(graph.operations) + _BYTES_PER_EDGE * len(graph.children), "the circuit")
    try:
        tidy = Graph(graph.leaves, *_core.lay_out(*fields_of(graph), monitor.poll))
        check_graph(tidy, variables)
    except ValueError as error:
        raise InputError(f"not a valid circuit: {error}") from None
    return tidy


def check_graph(graph: Graph, variables: Variables) -> None:
    """Raise ValueError unless indexes are in range, and each term has one indicator of every variable."""
    _core.check_circuit(*fields_of(graph), starts_of(variables.cardinalities))
