"""The reference engine: both passes a level at a time, over arrays of nodes x sets."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from relac.circuits.engines.levels import Layer, Levels
from relac.circuits.engines.sets import NOTHING, Sets, Sweep, Totals, empty_sweep
from relac.circuits.engines.wide import Wide
from relac.models.compiled import Compiled
from relac.support.arrays import Floats, Ints, ranges, starts_of
from relac.support.monitor import current_monitor, polled

# Numbers in the working arrays of one block of sets.
_BLOCK_NUMBERS = 2**26
# They take an eighth of the free memory at most, which leaves room for temporaries and for other threads.
_FREE_BYTES_PER_NUMBER = 64
# A block is wide enough when its average layer has this many numbers. A wider one only misses the cache.
_LAYER_NUMBERS = 2**13
_FEWEST_SETS = 16

# An array of doubles or a Wide: the passes use only what both have.
Numbers = Any


class NumpyEngine:
    def __init__(self, compiled: Compiled) -> None:
        self._root = compiled.graph.root
        self._parameters = compiled.parameters.values
        self._sizes = compiled.variables.cardinalities
        self._state_starts = starts_of(self._sizes)
        self._levels = levels = Levels(compiled.graph)
        enough = max(_LAYER_NUMBERS * len(levels.upward) // levels.rows, _FEWEST_SETS)
        numbers = min(_BLOCK_NUMBERS, current_monitor().free_memory() // _FREE_BYTES_PER_NUMBER)
        self._width = max(min(numbers // (levels.rows + levels.one), enough), 1)

    def sweep(self, sets: Sets, reported: Ints, leaves: Ints, threads: int) -> Sweep:
        count = len(sets.states)
        result = empty_sweep(count, int(self._sizes[reported].sum()), len(leaves))
        for rows, block in self._blocks(sets, reported, leaves, self._parameters):
            for whole, part in zip(result, block, strict=True):
                whole[rows] = part.T
        return result

    def totals(self, sets: Sets, weights: Floats, values: Floats, threads: int) -> Totals:
        result = Totals(np.empty(len(weights)), np.empty(len(weights), np.int64), np.zeros(len(values)))
        for rows, block in self._blocks(sets, NOTHING, self._state_starts[-1] + np.arange(len(values)), values):
            result.mantissas[rows], result.exponents[rows] = block.mantissas, block.exponents
            possible = block.mantissas > 0
            result.derivatives[:] += block.derivatives[:, possible] @ weights[rows][possible]
        return result

    def _blocks(self, sets: Sets, reported: Ints, leaves: Ints, parameters: Floats) -> Iterator[tuple[slice, Sweep]]:
        """The rows of each block of sets, and its sweep with a column for each set."""
        plain: tuple[Numbers, Numbers] | None = None
        for first in polled(range(0, len(sets.states), self._width)):
            rows = slice(first, first + self._width)
            indicators = self._indicators(sets.take(rows))
            width = indicators.shape[1]
            if plain is None or plain[0].shape[1] != width:
                plain = self._arrays(np.asarray, width, parameters)
            try:
                with np.errstate(under="raise", over="raise", invalid="ignore", divide="ignore"):
                    block = self._block(*plain, indicators, reported, leaves)
            except FloatingPointError:
                with np.errstate(all="ignore"):
                    wide = self._arrays(Wide.of, width, parameters)
                    block = self._block(*wide, Wide.of(indicators), reported, leaves)
            yield rows, block

    def _indicators(self, sets: Sets) -> Floats:
        given = np.repeat(sets.states.T, self._sizes, axis=0)
        states = ranges(np.zeros_like(self._sizes), self._sizes)[:, None]
        indicators = ((given < 0) | (given == states)).astype(np.float64)
        indicators[sets.soft_leaves] *= sets.likelihoods.T
        return indicators

    def _arrays(self, lift: Callable[[Floats], Numbers], width: int, parameters: Floats) -> tuple[Numbers, Numbers]:
        """Values and derivatives, with the rows that are the same for every block filled in."""
        values, derivatives = np.zeros((self._levels.one + 1, width)), np.zeros((self._levels.rows, width))
        values[self._state_starts[-1] :][: len(parameters)] = parameters[:, None]
        values[self._levels.one] = derivatives[self._root] = 1
        return lift(values), lift(derivatives)

    def _block(self, values: Numbers, derivatives: Numbers, indicators: Numbers, reported: Ints, leaves: Ints) -> Sweep:
        levels = self._levels
        values[: len(indicators)] = indicators
        for layer in polled(levels.upward):
            _combine(layer, values)
        for layer in polled(levels.downward) if len(reported) or len(leaves) else ():
            if layer.edge_row:
                _differentiate(layer, values, derivatives, levels.row_of)
            else:
                _combine(layer, derivatives)
        root = values[self._root]
        value = root if isinstance(root, Wide) else Wide.of(root)
        weights = indicators * derivatives.take(levels.row_of[: len(indicators)], 0)
        marginals = self._marginals(weights, reported, len(root))
        return Sweep(value.mantissas, value.exponents, marginals, derivatives[levels.row_of[leaves]] / root)

    def _marginals(self, weights: Numbers, reported: Ints, width: int) -> Floats:
        """Each variable is scaled by its own total, so that an observed state comes out as exactly 1."""
        sizes = self._sizes[reported]
        columns = starts_of(sizes)
        marginals = np.empty((columns[-1], width))
        for size in np.unique(sizes).tolist():
            chosen, states = np.flatnonzero(sizes == size), np.arange(size)[:, None]
            parts = weights.take(self._state_starts[reported[chosen]] + states, 0)
            total = parts[0]
            for state in range(1, size):
                total = total + parts[state]
            marginals[columns[chosen] + states] = parts / total
        return marginals


def _combine(layer: Layer, numbers: Numbers) -> None:
    """Adds or multiplies by halves, which rounds alike in doubles and in a Wide."""
    operands = numbers.take(layer.operands, 0)
    while half := len(operands) // 2:
        operands, rest = operands[:half], operands[half:]
        if layer.edge_row:
            operands *= rest
        else:
            operands += rest
    numbers[layer.nodes] = operands[0]


def _differentiate(layer: Layer, values: Numbers, derivatives: Numbers, row_of: Ints) -> None:
    """Gives each edge of a product the product's derivative times the edge's siblings, without dividing."""
    count = len(layer.nodes)
    edges = derivatives[layer.edge_row : layer.edge_row + layer.operands.size]
    edges[:count] = derivatives.take(row_of[layer.nodes], 0)
    if len(layer.operands) == 1:
        return
    stages = [values.take(layer.operands.ravel(), 0)]
    while (half := len(stages[-1]) // 2) > count:
        stages.append(stages[-1][:half] * stages[-1][half:])
    for stage in reversed(stages):
        half = len(stage) // 2
        stage[:half] *= edges[:half]
        edges[:half] *= stage[half:]
        edges[half : 2 * half] = stage[:half]
