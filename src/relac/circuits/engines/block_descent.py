"""Whole assignments from a circuit with block nodes: the most probable one, and samples.

From the last step down, the positions on a block's axes are known, and a position on the axes that the step summed
out is picked in proportion to its term, or as the largest. That ends at one entry of each table, and the graph is
descended from those.
"""

from __future__ import annotations

import math
from functools import reduce
from operator import add

import numpy as np

from relac import _core
from relac.circuits.engines.block_engine import announced, indicators_of
from relac.circuits.engines.block_numbers import Block, Ring, is_negligible
from relac.circuits.engines.block_passes import Passes, Tables, new_arena
from relac.circuits.engines.block_schedule import Operation, Schedule
from relac.circuits.engines.native_engine import interruptible, processors
from relac.circuits.engines.sets import IMPOSSIBLE, Sets
from relac.circuits.engines.wide import Wide, scaled
from relac.models.compiled import Compiled
from relac.support.arrays import Array, Floats, Ints, starts_of
from relac.support.errors import ImpossibleEvidenceError
from relac.support.monitor import current_monitor, polled

# The terms that are weighed at once.
_TERMS = 2**18
_MEMORY_SHARE = 0.6


def most_probable(compiled: Compiled, sets: Sets) -> tuple[Ints, Floats, Ints]:
    """The best assignment for each set, and the mantissa and exponent of its weight."""
    count, descent = len(sets.states), _Descent(compiled)
    states, mantissas, exponents = np.full(sets.states.shape, -1, np.int32), np.zeros(count), np.zeros(count, np.int64)
    for row in range(count):
        if found := descent.run(sets.take(slice(row, row + 1)), Ring.MAXIMA, np.zeros(1, np.uint64)):
            (states[row],), weight = found
            mantissas[row], exponents[row] = weight.mantissas[0], weight.exponents[0]
    return states, mantissas, exponents


def draw(compiled: Compiled, sets: Sets, key: int, first: int, count: int) -> Ints:
    """Samples `first` to `first + count` of the stream `key`, given one evidence set."""
    current_monitor().reserve(16 * count * (compiled.blocks.tables if compiled.blocks else 0), "the samples")
    keys = _mixed(_mixed(np.arange(first, first + max(count, 1), dtype=np.uint64)) + np.uint64(key % 2**64))
    descent = _Descent(compiled)
    found = descent.run(sets, Ring.SUMS, keys) or descent.run(sets, Ring.LOG_SUMS, keys)
    if not found:
        raise ImpossibleEvidenceError(IMPOSSIBLE)
    return found[0][:count]


class _Descent:
    def __init__(self, compiled: Compiled) -> None:
        self._tables = tables = Tables(compiled, compiled.parameters.values)
        self._sizes = compiled.variables.cardinalities
        whole = Schedule(tables.blocks, 1, tables.varying, tables.varying, picks=True)
        self._schedule = whole.fitted(current_monitor().free_memory() * _MEMORY_SHARE)
        self._arena = new_arena(self._schedule)

    def run(self, sets: Sets, ring: Ring, keys: Array) -> tuple[Ints, Wide] | None:
        """An assignment for each key, and the value of the best slice. None if impossible, or out of range."""
        schedule, tables, indicators = self._schedule, self._tables, indicators_of(sets, self._sizes)
        passes = Passes(schedule, tables.filled(indicators, ring), ring, "native", processors())
        chosen: Ints = np.zeros(len(keys), dtype=np.int64)
        if schedule.sliced:
            done = announced(schedule)
            values, losses = zip(*(passes(slice_, self._arena, done) for slice_ in range(schedule.slices)), strict=True)
            if not is_negligible(reduce(add, losses), reduce(add, values)).all():
                return None
            exponents = np.concatenate([each.exponents for each in values])
            weights = scaled(np.concatenate([each.mantissas for each in values]), exponents - exponents.max())
            if not weights.any():
                return None
            chosen = _choose(weights[None], chosen, None if ring == Ring.MAXIMA else _uniform(keys, 0))
        entries = np.empty((len(keys), sum(tables.varying)), dtype=np.int32)
        for slice_ in np.unique(chosen).tolist():
            picker = _Picker(schedule, ring, keys[chosen == slice_], slice_)
            value, loss = passes(slice_, self._arena, None if schedule.sliced else announced(schedule), picker)
            if not value.mantissas[0] or not (schedule.sliced or is_negligible(loss, value).all()):
                return None
            for column, table in enumerate(np.flatnonzero(tables.varying).tolist()):
                entries[chosen == slice_, column] = tables.blocks.entries[tables.starts[table] + picker.entry(table)]
        leaves = np.zeros((len(keys), len(self._sizes)), dtype=np.int32)
        owners = np.repeat(np.arange(len(self._sizes), dtype=np.int32), self._sizes)
        rows = entries, keys, ring == Ring.MAXIMA, owners, leaves
        _core.descend_entries(*tables.graph, tables.parameters, indicators, *rows, interruptible)
        return (leaves - starts_of(self._sizes)[:-1]).astype(np.int32), value


class _Picker:
    """Holds, for each axis that the descent has passed, a position for each key."""

    def __init__(self, schedule: Schedule, ring: Ring, keys: Array, slice_: int) -> None:
        self._schedule, self._ring, self._keys, self._draws = schedule, ring, keys, 0
        self._positions = {axis: np.full(len(keys), at) for axis, at in schedule.positions(slice_).items()}

    def entry(self, table: int) -> Ints:
        blocks = self._schedule.blocks
        return self._offsets(_strides(blocks.scopes[table], blocks.sizes.tolist()))

    def __call__(self, operation: Operation, left: Block, right: Block) -> None:
        sizes = self._schedule.sizes
        strides = [_strides(self._schedule.blocks.scopes[slot], sizes) for slot in operation[1:]]
        summed = [axis for axis in strides[0] | strides[1] if axis not in self._positions]
        if not summed:
            return
        shape = [sizes[axis] for axis in summed]
        # Keys that agree on the block's axes weigh the same terms.
        bases, rows = np.unique(self._offsets(strides[0]) + 1j * self._offsets(strides[1]), return_inverse=True)
        picked, totals = np.zeros(len(rows), dtype=np.int64), np.full(len(rows), -np.inf)
        piece = min(math.prod(shape), _TERMS)
        for first in polled(range(0, math.prod(shape), piece)):
            terms = np.unravel_index(np.arange(first, min(first + piece, math.prod(shape))), shape)
            along = [sum(at * each.get(axis, 0) for axis, at in zip(summed, terms, strict=True)) for each in strides]
            self._draws += 2
            for low in polled(range(0, len(bases), _TERMS // piece)):
                part = bases[low : low + _TERMS // piece, None]
                weights = left.logarithms(self._ring, part.real.astype(np.int64) + along[0])
                weights += right.logarithms(self._ring, part.imag.astype(np.int64) + along[1])
                own = np.flatnonzero((rows >= low) & (rows < low + len(part)))
                choice, wins, totals[own] = self._among(weights, rows[own] - low, self._keys[own], totals[own])
                picked[own[wins]] = first + choice[wins]
        self._positions.update(zip(summed, np.unravel_index(picked, shape), strict=True))

    def _among(self, weights: Floats, rows: Ints, keys: Array, earlier: Floats) -> tuple[Ints, Array, Floats]:
        """A term of each row, whether it replaces that of the earlier pieces, and the weight of all so far."""
        tops = weights.max(axis=1)
        if self._ring == Ring.MAXIMA:
            return _choose(weights, rows, None), tops[rows] > earlier, np.maximum(tops[rows], earlier)
        with np.errstate(all="ignore"):
            shares = np.exp2(weights - np.where(np.isfinite(tops), tops, 0)[:, None])
            own = (tops + np.log2(shares.sum(axis=1)))[rows]
            total = np.logaddexp2(own, earlier)
            wins = _uniform(keys, self._draws) < np.exp2(own - total)
        return _choose(shares, rows, _uniform(keys, self._draws - 1)), wins, total

    def _offsets(self, strides: dict[int, int]) -> Ints:
        known = (self._positions[axis] * stride for axis, stride in strides.items() if axis in self._positions)
        return sum(known, np.zeros(len(self._keys), dtype=np.int64))


def _strides(scope: tuple[int, ...], sizes: list[int]) -> dict[int, int]:
    return {axis: math.prod(sizes[a] for a in scope[at + 1 :]) for at, axis in enumerate(scope) if sizes[axis] > 1}


def _choose(weights: Floats, rows: Ints, uniform: Floats | None) -> Ints:
    """A column of each of these rows: in proportion to its weight, or without `uniform` the heaviest."""
    if uniform is None:
        return weights.argmax(axis=1)[rows]
    running = weights.cumsum(axis=1)
    # Complex numbers sort by their real part first, so one search serves every row.
    ranked = np.arange(len(weights))[:, None] + 1j * running
    return np.searchsorted(ranked.ravel(), rows + 1j * uniform * running[rows, -1], "right") - rows * weights.shape[1]


def _mixed(bits: Array) -> Array:
    """The finaliser of SplitMix64."""
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> 31


def _uniform(keys: Array, draw: int) -> Floats:
    """Depends on nothing else, so that a sample does not depend on those that are drawn with it."""
    return (_mixed(keys + np.uint64((draw + 1) * 0x9E3779B97F4A7C15 % 2**64)) >> 12) * 2.0**-52
