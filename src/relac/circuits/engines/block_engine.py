"""The passes over a circuit with block nodes.

Upward, the graph gives the entries of the tables, and each step multiplies two blocks. Downward, if c is the product
of a and b, the derivative by a is the product of b and the derivative by c: the same operation on other operands. The
derivatives by the tables' entries then go down the graph to the leaves. Darwiche, *An Advance on Variable Elimination
with Applications to Tensor-Based Computation* (2020).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from relac.circuits.engines import slices
from relac.circuits.engines.block_numbers import Ring, is_negligible
from relac.circuits.engines.block_passes import Outcome, Passes, Tables, cut, new_arena
from relac.circuits.engines.block_schedule import STEP_PRICE, Schedule
from relac.circuits.engines.native_engine import processors
from relac.circuits.engines.sets import NOTHING, Sets, Sweep, Totals, empty_sweep
from relac.circuits.engines.wide import Wide, scaled
from relac.models.compiled import Compiled
from relac.support.arrays import Floats, Ints, ranges, starts_of
from relac.support.monitor import current_monitor, format_size

# The share of the free memory that blocks may take. numpy's products copy their operands.
_MEMORY_SHARE = {"native": 0.8, "numpy": 0.2}
# Sets go through together, in a power of two up to this, until the overhead of a step is a small part of it.
_MAX_SETS = 256
_OVERHEADS = 16
_MAX_SHARED_BYTES = 2**28
# An entry of a table, or a leaf, goes through several arrays of mantissas and exponents.
_BYTES_PER_ENTRY = 80
# Workers get at least this many slices, each within this memory.
_WORKER_SLICES = 16
_WORKER_BYTES = 2**30
_ANNOUNCED_SECONDS = 2
# Ctrl-C waits for a group that has a thread of its own.
_MAX_APART_SECONDS = 0.5
_ADVICE = "raise the limit"
_LEAST_DOUBLE = Wide.of(np.array([np.finfo(np.float64).tiny]))


class _Task(NamedTuple):
    tables: Tables
    reported: Ints
    leaves: Ints
    threads: int
    # In bytes.
    budget: float


class BlockEngine:
    """Holds no lock, so it is safe after a fork; threads that race to fill a cache fill it alike."""

    def __init__(self, compiled: Compiled, name: str = "native") -> None:
        self._compiled, self._name = compiled, name
        self._tables = Tables(compiled, compiled.parameters.values)
        self._sizes = compiled.variables.cardinalities
        self._state_starts = starts_of(self._sizes)
        self._schedules: dict[tuple[int, bool, bool], Schedule] = {}
        self._idle: list[Floats] = []

    def sweep(self, sets: Sets, reported: Ints, leaves: Ints, threads: int) -> Sweep:
        result = empty_sweep(len(sets.states), int(self._sizes[reported].sum()), len(leaves))
        for rows, part in self._sweeps(self._tables, sets, reported, leaves, threads):
            for whole, values in zip(result, part, strict=True):
                whole[rows] = values
        return result

    def totals(self, sets: Sets, weights: Floats, values: Floats, threads: int) -> Totals:
        result = Totals(np.empty(len(weights)), np.empty(len(weights), np.int64), np.zeros(len(values)))
        leaves = np.arange(self._state_starts[-1], self._compiled.graph.leaves, dtype=np.int32)
        for rows, part in self._sweeps(Tables(self._compiled, values), sets, NOTHING, leaves, threads):
            result.mantissas[rows], result.exponents[rows] = part.mantissas, part.exponents
            counted = (part.mantissas > 0) & (weights[rows] != 0)
            result.derivatives[:] += (weights[rows][counted, None] * part.derivatives[counted]).sum(axis=0)
        return result

    def _sweeps(
        self, tables: Tables, sets: Sets, reported: Ints, leaves: Ints, threads: int
    ) -> Iterator[tuple[slice, Sweep]]:
        """Quick groups of sets go to a thread each. Any other shares each large product among the threads."""
        count, threads = len(sets.states), threads or processors()
        budget = current_monitor().free_memory() * _MEMORY_SHARE[self._name] + sum(each.nbytes for each in self._idle)
        width = self._width(-(-count // threads), bool(len(leaves)), budget / threads)
        groups = [slice(first, first + width) for first in range(0, count, width)]
        apart = min(threads, len(groups))
        if apart > 1:
            schedule = self._schedule(width, bool(len(reported)), bool(len(leaves)))
            apart = apart if apart * schedule.memory <= budget and schedule.seconds < _MAX_APART_SECONDS else 1

        def sweep(rows: slice) -> tuple[slice, Sweep]:
            task = _Task(tables, reported, leaves, threads // apart, budget / apart)
            return rows, self._sweep(task, indicators_of(sets.take(rows), self._sizes))

        if apart <= 1:
            yield from map(sweep, groups)
            return
        with ThreadPoolExecutor(apart, "relac-blocks") as pool:
            for first in range(0, len(groups), 4 * apart):
                futures = [pool.submit(copy_context().run, sweep, rows) for rows in groups[first : first + 4 * apart]]
                try:
                    yield from (future.result() for future in futures)
                finally:
                    for future in futures:
                        future.cancel()

    def _width(self, count: int, by_leaves: bool, budget: float) -> int:
        tables, blocks = self._tables, self._tables.blocks
        entries = len(blocks.entries) if by_leaves else int(tables.volumes[tables.varying].sum())
        each = 16 * sum(blocks.volumes) + _BYTES_PER_ENTRY * (entries + int(self._state_starts[-1]))
        enough = 2 * _OVERHEADS * STEP_PRICE * blocks.tables / blocks.price
        width = max(1, min(_MAX_SETS, enough, min(budget, _MAX_SHARED_BYTES) / each))
        return max(1, min(count, 1 << int(width).bit_length() - 1))

    def _schedule(self, width: int, by_indicators: bool, by_leaves: bool) -> Schedule:
        key, varying = (width, by_indicators, by_leaves), self._tables.varying
        if key not in self._schedules:
            wanted = [by_leaves or (by_indicators and each) for each in varying]
            self._schedules[key] = Schedule(self._tables.blocks, width, varying, wanted)
        return self._schedules[key]

    def _sweep(self, task: _Task, indicators: Floats, ring: Ring = Ring.SUMS) -> Sweep:
        tables, reported, leaves, threads, budget = task
        width, sizes = len(indicators), self._sizes[reported]
        schedule = self._schedule(width, bool(len(reported)), bool(len(leaves)))
        if slices.mapper.get() and slices.is_long(self._compiled):
            schedule = schedule.fitted(min(budget, _WORKER_BYTES), _WORKER_SLICES)
        elif schedule.memory > budget:
            schedule = schedule.fitted(budget)
        numbers, losses = self._added(Passes(schedule, tables.filled(indicators, ring), ring, self._name, threads))

        states = ranges(self._state_starts[reported], sizes)
        down = partial(tables.derivatives, indicators, list(schedule.wanted), np.concatenate([states, leaves]))
        weights = Wide.of(np.concatenate([indicators.T[states], np.ones((len(leaves), width))]))
        value, by_leaf = numbers[:width], down(numbers[width:]) * weights
        with np.errstate(all="ignore"):
            marginals, derivatives = _normalised(by_leaf[: len(states)], sizes), by_leaf[len(states) :] / value
        sweep = Sweep(value.mantissas, np.where(value.mantissas > 0, value.exponents, 0), marginals.T, derivatives.T)
        if not losses.mantissas.any():
            return sweep

        # The derivatives by the leaves grow with those by the entries, so the bounds go down the same way.
        volumes = tables.volumes[list(schedule.wanted)] * width
        lost = down(losses.take(np.repeat(1 + np.arange(len(volumes)), volumes), 0)) * weights
        unseen = is_negligible(lost, by_leaf) | is_negligible(lost, value * _LEAST_DOUBLE)
        for row in np.flatnonzero(~(is_negligible(losses[:1], value) & unseen.all(axis=0))).tolist():
            # The sets share each block's exponent, so one alone may still be in range.
            again = self._sweep(task, indicators[row : row + 1], Ring.SUMS if width > 1 else Ring.LOG_SUMS)
            for whole, part in zip(sweep, again, strict=True):
                whole[row] = part[0]
        return sweep

    def _added(self, passes: Passes) -> Outcome:
        """The results of all the slices together."""
        schedule, remote = passes.schedule, slices.mapper.get()
        done = announced(schedule)
        if remote and schedule.slices > 1:
            return _sum_of_slices(schedule, remote(passes, range(schedule.slices)), done)
        arena = self._arena(schedule)
        if schedule.slices == 1:
            total = passes(0, arena, done)
        else:
            total = _sum_of_slices(schedule, map(partial(passes, arena=arena, done=done), range(schedule.slices)), None)
        if arena.nbytes <= 2 * _MAX_SHARED_BYTES:
            self._idle.append(arena)
        return total

    def _arena(self, schedule: Schedule) -> Floats:
        """Memory that has been touched before is twice as fast."""
        try:
            if len(arena := self._idle.pop()) >= schedule.places[1]:
                return arena
        except IndexError:
            pass
        return new_arena(schedule)


def indicators_of(sets: Sets, sizes: Ints) -> Floats:
    """The value of each indicator, with a row for each set."""
    given = np.repeat(sets.states, sizes, axis=1)
    indicators = ((given < 0) | (given == ranges(np.zeros_like(sizes), sizes))).astype(np.float64, order="C")
    indicators[:, sets.soft_leaves] *= sets.likelihoods
    return indicators


def announced(schedule: Schedule) -> Callable[[int], None] | None:
    """For a long run, says what it will take, and returns what counts its progress."""
    if schedule.seconds < _ANNOUNCED_SECONDS:
        return None
    monitor, whole, spent = current_monitor(), schedule.slices * sum(schedule.prices), 0
    cut_up = f", in {schedule.slices:,} slices" if schedule.sliced else ""
    needs = f"about {schedule.seconds:,.0f} s of one core and {format_size(schedule.memory)}{cut_up}"
    monitor.stage(f"multiplying blocks, which needs {needs}", "per cent", _ADVICE)

    def done(price: int) -> None:
        nonlocal spent
        spent += price
        monitor.poll(100 * spent / whole)

    return done


def _sum_of_slices(schedule: Schedule, results: Iterator[Outcome], done: Callable[[int], None] | None) -> Outcome:
    wanted = list(compress(range(schedule.blocks.tables), schedule.wanted))
    starts = starts_of([1, *(schedule.blocks.volumes[table] for table in wanted)]) * schedule.sets
    value, *places = np.split(np.arange(starts[-1]), starts[1:-1])
    total, losses = Wide.of(np.zeros(starts[-1])), Wide.of(np.zeros(1 + len(wanted)))
    for slice_, result in enumerate(results):
        positions = schedule.positions(slice_)
        parts = (cut(schedule, table, each, positions).ravel() for table, each in zip(wanted, places, strict=True))
        at = np.concatenate([value, *parts])
        total[at], losses = total[at] + result.numbers, losses + result.losses
        if done:
            done(sum(schedule.prices))
    return Outcome(total, losses)


def _normalised(weights: Wide, sizes: Ints) -> Floats:
    """Each variable is scaled by its own total, so that an observed state comes out as exactly 1."""
    if not len(sizes):
        return weights.mantissas
    firsts = starts_of(sizes)[:-1]
    tops = np.repeat(np.maximum.reduceat(weights.exponents, firsts), sizes, axis=0)
    shares = scaled(weights.mantissas, weights.exponents - tops)
    return shares / np.repeat(np.add.reduceat(shares, firsts), sizes, axis=0)
