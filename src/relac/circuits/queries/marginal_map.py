"""Marginal MAP: the best joint states of some variables, with every other variable and auxiliary node summed out.

Max-product cannot do this, since a maximum does not pass through a sum. If a hidden coin shows heads and then X is a
(0.4), or tails and then X is b (0.3), or stands on edge and then X is b (0.3), the best term has a, and the best X is
b. The problem is harder than any pass, so it takes a search, and there are two.

The inner one (native/passes/maximise.cpp) follows the circuit from the root down, and solves most problems alone. It
gives up when it would have to keep about as many terms apart as the circuit has, which happens when wide sums stand
above the maximised variables. The outer one, here, then fixes a variable to each of its states in turn and asks again.

The outer search is branch and bound. A branch is a partial assignment, with a bound on the weight of any completion:
the lesser of the inner search's bound and the weight of all completions together, which one sweep gives for every
branch that could come next. Invariant: each assignment that could still be among the best extends exactly one waiting
branch. A branch costs a few passes, and at worst there are exponentially many.
Park and Darwiche, Solving MAP Exactly using Systematic Search (2003); Huang, Chavira and Darwiche, Solving MAP
Exactly by Searching on Compiled Arithmetic Circuits (2006).
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

import numpy as np

from relac import _core
from relac.circuits.engines.native_engine import interruptible
from relac.circuits.engines.sets import NOTHING, Sets
from relac.circuits.evidence import UNOBSERVED
from relac.circuits.queries.descent import posterior_of
from relac.circuits.queries.joints import Sweeper
from relac.models.compiled import Compiled
from relac.support.arrays import Floats, Ints, starts_of
from relac.support.monitor import check_limits, current_monitor, polled

# The inner search gives up at this many terms, or at one for every so many edges if that is more.
_LEAST_WIDTH = 4096
_EDGES_PER_TERM = 8
# Its own form of the circuit takes about this much.
_BYTES_PER_EDGE = 48
# It forgets what it has learnt at this size, or at this share of the free memory.
_MAX_CACHE_BYTES = 2**29
_CACHE_SHARE = 0.2
# Weights within this factor of each other are a tie.
_TIE = 1 + 1e-12


class Weight(NamedTuple):
    """mantissa * 2 ** exponent. These tuples compare as the numbers do."""

    exponent: int
    mantissa: float

    @classmethod
    def of(cls, mantissa: float, exponent: int) -> Weight:
        fraction, shift = math.frexp(mantissa)
        return cls(int(exponent) + shift, fraction) if fraction > 0 else _ZERO

    def times(self, factor: float) -> Weight:
        return Weight.of(self.mantissa * factor, self.exponent)


_ZERO = Weight(-(2**62), 0.0)
# The weight of an assignment, and a row of states that holds it.
Found = tuple[Weight, Ints]
# Takes one set and a floor. It gives the best assignments above the floor, or None and a bound on them if it gives up.
InnerSearch = Callable[[Sets, Weight], tuple[list[Found] | None, Weight]]


def best_assignments(
    compiled: Compiled, sweeper: Sweeper, sets: Sets, failed: Container[int], variables: Sequence[int], top: int
) -> list[tuple[Ints, Floats, Ints]]:
    """For each rank, the assignment of each set and its weight. Where there is none, -1 and NaN."""
    rows, monitor = len(sets.states), current_monitor()
    monitor.reserve(top * (2 * sets.states.nbytes + 16 * rows), "the best assignments")
    assignments = np.full((top, *sets.states.shape), UNOBSERVED, dtype=np.int32)
    mantissas, exponents = np.full((top, rows), np.nan), np.zeros((top, rows), dtype=np.int64)
    maximised = np.array(variables, dtype=np.int32)
    with _inner_search(compiled, maximised, top) as inner:
        for row in polled(range(rows)):
            if row not in failed:
                search = _OuterSearch(compiled, sweeper, inner, sets.take(slice(row, row + 1)), maximised, top)
                for rank, (weight, states) in enumerate(search.run()):
                    assignments[rank, row], (exponents[rank, row], mantissas[rank, row]) = states, weight
    return list(zip(assignments, mantissas, exponents, strict=True))


@contextmanager
def _inner_search(compiled: Compiled, maximised: Ints, top: int) -> Iterator[InnerSearch]:
    edges, monitor = len(compiled.graph.children), current_monitor()
    monitor.reserve(_BYTES_PER_EDGE * edges, "the search for the best assignment")
    limits = (
        max(_LEAST_WIDTH, edges // _EDGES_PER_TERM),
        int(min(_MAX_CACHE_BYTES, monitor.free_memory() * _CACHE_SHARE)),
    )
    marks = np.zeros(len(compiled.variables), dtype=np.uint8)
    marks[maximised] = 1

    def search(one: Sets, floor: Weight) -> tuple[list[Found] | None, Weight]:
        states, mantissas, exponents = one.states.repeat(top, 0), np.empty(top), np.empty(top, dtype=np.int64)
        # With nothing left to sum out, no two terms of the circuit share an assignment.
        disjoint = not compiled.random_auxiliaries and bool(np.all(marks | (one.states[0] >= 0)))
        question = (marks, disjoint, floor.mantissa, floor.exponent)
        found, *bound = _core.maximise(posterior, *one, *question, *limits, states, mantissas, exponents, interruptible)
        best = [(Weight.of(mantissas[rank], exponents[rank]), states[rank]) for rank in range(found)]
        return (None if found < 0 else best), Weight.of(*bound)

    with posterior_of(compiled) as posterior:
        yield search


class _OuterSearch:
    def __init__(
        self, compiled: Compiled, sweeper: Sweeper, inner: InnerSearch, one: Sets, maximised: Ints, top: int
    ) -> None:
        self._sizes = compiled.variables.cardinalities
        self._sweeper = sweeper
        self._inner = inner
        self._one = one
        self._maximised = maximised
        self._top = top
        self._best: list[Found] = []

    def run(self) -> list[Found]:
        """Depth first until there are enough assignments to prune by, and from then on the best bound first."""
        waiting = self._branches(self._one.states[0])
        while waiting and len(self._best) < self._top:
            waiting += self._branches(waiting.pop()[1])
        heap: list[tuple[int, float, int, Ints]] = []
        newest = count(0, -1)
        while True:
            for bound, states in waiting:
                heapq.heappush(heap, (-bound.exponent, -bound.mantissa, next(newest), states))
            if not heap or Weight(-heap[0][0], -heap[0][1]) <= self._floor().times(_TIE):
                return self._best
            waiting = self._branches(heapq.heappop(heap)[-1])

    def _floor(self) -> Weight:
        return self._best[-1][0] if len(self._best) == self._top else _ZERO

    def _branches(self, states: Ints) -> list[Found]:
        """Solves a branch, or splits it. The most promising part comes last."""
        check_limits()
        one = self._one._replace(states=states[None])
        found, bound = self._inner(one, self._floor())
        if found is not None:
            self._best = sorted([*self._best, *found], key=lambda each: each[0], reverse=True)[: self._top]
            return []
        free = self._maximised[states[self._maximised] < 0]
        sweep = self._sweeper(one, free, NOTHING)
        total, floor = Weight.of(sweep.mantissas[0], sweep.exponents[0]), self._floor().times(_TIE)
        # A share that underflows is taken for the least double, so it is still a bound.
        shares, firsts = np.maximum(sweep.marginals[0], 2.0**-1000), starts_of(self._sizes[free])
        hopeful = shares > math.ldexp(floor.mantissa / total.mantissa, min(floor.exponent - total.exponent, 2))
        options = np.add.reduceat(hopeful, firsts[:-1])
        if options.min() == 0:
            return []
        states = states.copy()
        for at in np.flatnonzero(options == 1).tolist():
            states[free[at]] = hopeful[firsts[at] : firsts[at + 1]].argmax()
        if options.max() == 1:
            return [(bound, states)]
        # Fixing the least certain variable lowers the bounds most.
        at = int(np.where(options > 1, np.maximum.reduceat(shares, firsts[:-1]), 2).argmin())
        branches = []
        for state in np.argsort(shares[firsts[at] : firsts[at + 1]], kind="stable").tolist():
            if hopeful[firsts[at] + state]:
                states[free[at]] = state
                branches.append((min(bound, total.times(shares[firsts[at] + state])), states.copy()))
        return branches
