"""The reference engine: both passes a level at a time, over arrays of nodes x sets."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from relac import _core
from relac.circuits._layout import fields_of
from relac.circuits._sets import Sets, Sweep, empty_sweep
from relac.circuits._wide import Wide
from relac.models._arrays import Floats, Ints, ranges, starts_of
from relac.models._compiled import PRODUCT, Compiled

# Numbers in the working arrays of one block of sets, and the sets beyond which a wider block only misses the cache.
_BLOCK_NUMBERS = 2**25
_MAX_BLOCK_SETS = 256

# An array of doubles or a Wide: the passes use only what both have.
Numbers = Any


class _Layer(NamedTuple):
    """Nodes of one level. Column i of `operands`, padded to a power of two, is combined into `nodes[i]`."""

    level: int
    nodes: Ints
    operands: Ints
    # For products, the first of the rows that take the derivative along each edge.
    edge_row: int = 0


class NumpyEngine:
    """A node's derivative is the sum of those of the edges from its parents, so the backward pass only gathers."""

    def __init__(self, compiled: Compiled) -> None:
        graph = compiled.graph
        self._root = graph.root
        self._parameters = compiled.parameters.values
        self._state_starts = starts_of(compiled.variables.cardinalities)
        levels = _core.node_levels(*fields_of(graph)).astype(np.int64)
        # Two more rows hold the constants that pad operands.
        self._zero, self._one = len(levels), len(levels) + 1
        nodes, products = np.arange(graph.leaves, len(levels)), graph.operations == PRODUCT
        firsts, counts = graph.starts[:-1], np.diff(graph.starts)

        def layers(chosen: Ints, padding: int) -> Iterator[_Layer]:
            return _layers(
                nodes[chosen], levels[nodes[chosen]], firsts[chosen], counts[chosen], graph.children, padding
            )

        sums = list(layers(np.flatnonzero(~products), self._zero))
        self._rows = self._one + 1
        multiplications = []
        for layer in layers(np.flatnonzero(products), self._one):
            multiplications.append(layer._replace(edge_row=self._rows))
            self._rows += layer.operands.size
        self._upward = sorted(sums + multiplications, key=lambda layer: layer.level)
        self._downward = sorted([*self._gathers(levels), *multiplications], key=lambda layer: -layer.level)

    def _gathers(self, levels: Ints) -> Iterator[_Layer]:
        """For each node but the root, the rows that hold the derivatives along the edges into it."""
        children, rows = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
        for _, nodes, operands, edge_row in self._upward:
            children.append(operands.ravel())
            rows.append(edge_row + np.arange(operands.size) if edge_row else np.tile(nodes, len(operands)))
        child = np.concatenate(children)
        counts = np.bincount(child, minlength=len(levels))[: len(levels)]
        nodes = np.flatnonzero((counts > 0) & (np.arange(len(levels)) != self._root))
        by_child = np.concatenate(rows)[np.argsort(child, kind="stable")]
        return _layers(nodes, levels[nodes], starts_of(counts)[nodes], counts[nodes], by_child, self._zero)

    def sweep(self, sets: Sets, reported: Ints, leaves: Ints, threads: int) -> Sweep:
        count = len(sets.states)
        result = empty_sweep(count, int(np.diff(self._state_starts)[reported].sum()), len(leaves))
        width = min(max(_BLOCK_NUMBERS // (self._rows + self._one), 1), _MAX_BLOCK_SETS)
        for first in range(0, count, width):
            rows = slice(first, first + width)
            indicators = self._indicators(sets.take(rows))
            try:
                with np.errstate(under="raise", over="raise", invalid="ignore", divide="ignore"):
                    block = self._block(np.asarray, indicators, reported, leaves)
            except FloatingPointError:
                with np.errstate(all="ignore"):
                    block = self._block(Wide.of, indicators, reported, leaves)
            for whole, part in zip(result, block, strict=True):
                whole[rows] = part.T
        return result

    def _indicators(self, sets: Sets) -> Floats:
        sizes = np.diff(self._state_starts)
        given = np.repeat(sets.states.T, sizes, axis=0)
        indicators = ((given < 0) | (given == ranges(np.zeros_like(sizes), sizes)[:, None])).astype(np.float64)
        indicators[sets.soft_leaves] *= sets.likelihoods.T
        return indicators

    def _block(self, lift: Callable[[Floats], Numbers], indicators: Floats, reported: Ints, leaves: Ints) -> Sweep:
        states, width = indicators.shape
        start = np.zeros((self._one + 1, width))
        start[:states] = indicators
        start[states : states + len(self._parameters)] = self._parameters[:, None]
        start[self._one] = 1
        values = lift(start)
        for layer in self._upward:
            combine = operator.mul if layer.edge_row else operator.add
            values[layer.nodes] = _halvings(values.take(layer.operands, 0), combine)[-1][0]

        derivatives = lift(np.zeros((self._rows, width)))
        derivatives[self._root] = values[self._one]
        for layer in self._downward if len(reported) or len(leaves) else ():
            if layer.edge_row:
                _differentiate_products(layer, values, derivatives)
            else:
                derivatives[layer.nodes] = _halvings(derivatives.take(layer.operands, 0), operator.add)[-1][0]
        root = values[self._root]
        value = root if isinstance(root, Wide) else Wide.of(root)
        marginals = self._marginals(values[:states] * derivatives[:states], reported, width)
        return Sweep(value.mantissas, value.exponents, marginals, derivatives[leaves] / root)

    def _marginals(self, weights: Numbers, reported: Ints, width: int) -> Floats:
        """Each variable is scaled by its own total, so that an observed state comes out as exactly 1."""
        sizes = np.diff(self._state_starts)[reported]
        columns = starts_of(sizes)
        marginals = np.empty((columns[-1], width))
        for size in np.unique(sizes).tolist():
            chosen, states = np.flatnonzero(sizes == size), np.arange(size)[:, None]
            parts = weights[self._state_starts[reported[chosen]] + states]
            total = parts[0]
            for state in range(1, size):
                total = total + parts[state]
            marginals[columns[chosen] + states] = parts / total
        return marginals


def _layers(nodes: Ints, levels: Ints, firsts: Ints, counts: Ints, operands: Ints, padding: int) -> Iterator[_Layer]:
    """Groups nodes by level and padded width. Node i has `counts[i]` operands, starting at `operands[firsts[i]]`."""
    powers = np.frexp(np.maximum(counts - 1, 0))[1]
    for power in np.unique(powers).tolist():
        chosen = np.flatnonzero(powers == power)
        chosen = chosen[np.argsort(levels[chosen], kind="stable")]
        positions = np.arange(2**power)[:, None]
        present = positions < counts[chosen]
        padded = np.full(present.shape, padding, dtype=np.int64)
        padded[present] = operands[(firsts[chosen] + positions)[present]]
        bounds = [0, *(np.flatnonzero(np.diff(levels[chosen])) + 1).tolist(), len(chosen)]
        for low, high in pairwise(bounds):
            yield _Layer(int(levels[chosen[low]]), nodes[chosen[low:high]], np.ascontiguousarray(padded[:, low:high]))


def _halvings(operands: Numbers, combine: Callable[[Numbers, Numbers], Numbers], down_to: int = 1) -> list[Numbers]:
    """The operands, then their halves combined, and so on."""
    stages = [operands]
    while (half := len(stages[-1]) // 2) >= down_to:
        stages.append(combine(stages[-1][:half], stages[-1][half:]))
    return stages


def _differentiate_products(layer: _Layer, values: Numbers, derivatives: Numbers) -> None:
    """Gives each edge its parent's derivative times the product of its siblings, without dividing."""
    count = len(layer.nodes)
    edges = derivatives[layer.edge_row : layer.edge_row + layer.operands.size]
    edges[:count] = derivatives.take(layer.nodes, 0)
    if len(layer.operands) == 1:
        return
    for stage in reversed(_halvings(values.take(layer.operands.ravel(), 0), operator.mul, down_to=2 * count)):
        half = len(stage) // 2
        edges[half : 2 * half] = edges[:half] * stage[:half]
        edges[:half] = edges[:half] * stage[half:]
