"""Makes sure that a circuit from another tool is decomposable and smooth in the network's variables."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from relac import _core
from relac.models.compiled import PRODUCT, SUM, Graph
from relac.models.variables import Variables
from relac.support.arrays import starts_of
from relac.support.bounds import MAX_SMOOTHING_WORK
from relac.support.errors import InputError, LimitError
from relac.support.monitor import polled


def smoothed(graph: Graph, variables: Variables, indicators: list[int], file: str) -> Graph:
    """Where a branch leaves a variable out, multiplies in the sum over its states.

    `indicators` has the node of each state of each variable in turn: its leaf, or its leaf times a weight.
    """
    with suppress(ValueError):
        state_starts = starts_of(variables.cardinalities)
        _core.check_circuit(graph.leaves, graph.operations, graph.starts, graph.children, graph.root, state_starts)
        return graph
    if (graph.leaves + len(graph.operations)) * len(variables) > MAX_SMOOTHING_WORK:
        raise LimitError("the circuit is not smooth, and too large to smooth; compile it with c2d's -smooth_all", file)
    return _Smoother(graph, variables, indicators, file).run()


class _Smoother:
    """Copies the graph node by node. A scope is a set of variables, as the bits of an integer."""

    def __init__(self, graph: Graph, variables: Variables, indicators: list[int], file: str) -> None:
        self.graph, self.variables, self.indicators, self.file = graph, variables, indicators, file
        self.first_states = starts_of(variables.cardinalities).tolist()
        owners = np.repeat(np.arange(len(variables)), variables.cardinalities).tolist()
        self.scopes = [1 << variable for variable in owners] + [0] * (graph.leaves - len(owners))
        # The copy of each node, or None if it is zero.
        self.copies: list[int | None] = list(range(graph.leaves))
        self.nodes: list[tuple[int, list[int]]] = []
        self.fillers: dict[int, int] = {}

    def run(self) -> Graph:
        graph = self.graph
        starts, children = graph.starts.tolist(), graph.children.tolist()
        for at, operation in polled(enumerate(graph.operations.tolist())):
            copy = self.product if operation == PRODUCT else self.sum
            node, scope = copy(children[starts[at] : starts[at + 1]])
            self.copies.append(node)
            self.scopes.append(scope)
        everything = (1 << len(self.variables)) - 1
        root = self.add(SUM, [self.widened(graph.root, everything)] if self.copies[graph.root] is not None else [])
        return Graph(
            graph.leaves,
            np.array([operation for operation, _ in self.nodes], dtype=np.uint8),
            starts_of([len(operands) for _, operands in self.nodes]),
            np.array([operand for _, operands in self.nodes for operand in operands], dtype=np.uint32),
            root,
        )

    def add(self, operation: int, operands: list[int]) -> int:
        self.nodes.append((operation, operands))
        return self.graph.leaves + len(self.nodes) - 1

    def live(self, nodes: list[int]) -> list[int]:
        return [copy for node in nodes if (copy := self.copies[node]) is not None]

    def product(self, children: list[int]) -> tuple[int | None, int]:
        operands, scope = self.live(children), 0
        if len(operands) < len(children):
            return None, 0
        for child in children:
            if shared := scope & self.scopes[child]:
                name = self.variables.names[shared.bit_length() - 1]
                raise InputError(f"the circuit is not decomposable: two factors of a product mention {name}", self.file)
            scope |= self.scopes[child]
        return self.add(PRODUCT, operands), scope

    def sum(self, children: list[int]) -> tuple[int | None, int]:
        scope = 0
        for child in children:
            scope |= self.scopes[child]
        operands = [self.widened(child, scope) for child in children if self.copies[child] is not None]
        return self.add(SUM, operands) if operands else None, scope

    def widened(self, node: int, scope: int) -> int:
        (copy,), missing = self.live([node]), scope & ~self.scopes[node]
        return self.add(PRODUCT, [copy, self.filler(missing)]) if missing else copy

    def filler(self, scope: int) -> int:
        """The sum over all states of these variables. Halving at fixed places lets similar scopes share their parts."""
        if scope not in self.fillers:
            low, high = (scope & -scope).bit_length() - 1, scope.bit_length() - 1
            if low == high:
                states = self.indicators[self.first_states[low] : self.first_states[low + 1]]
                self.fillers[scope] = self.add(SUM, self.live(states))
            else:
                level = (low ^ high).bit_length() - 1
                lower = scope & ((1 << (high >> level << level)) - 1)
                self.fillers[scope] = self.add(PRODUCT, [self.filler(lower), self.filler(scope ^ lower)])
        return self.fillers[scope]
