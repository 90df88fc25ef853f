"""Marginal MAP: the best joint states of some variables, with every other variable and auxiliary node summed out.

Max-product cannot do this, since a maximum does not pass through a sum. If X is a by one hidden cause (0.4), and b by
either of two (0.3 each), the best term has a, and the best X is b. The problem is harder than any pass, so it takes a
search. Two take turns, by counted work, and the first to end gives the answer:

- native/passes/term_search.hpp follows the circuit from the root down. It splits off independent parts and remembers
  what it has solved, so it suits any number of variables, as long as the sums above them are narrow.
- `branching` fixes one variable after another, and takes a whole pass for each bound. It suits wide sums above some
  tens of uncertain variables.

Block nodes have no terms to follow. They get the second search alone, and if that takes long and they are small
enough, they are written out as edges.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from relac import _core
from relac.circuits.engines.native_engine import interruptible
from relac.circuits.engines.sets import NOTHING, Sets
from relac.circuits.evidence import UNOBSERVED
from relac.circuits.layout import plain_graph
from relac.circuits.queries.branching import Bound, Branching, Weighed, Weight
from relac.circuits.queries.descent import most_probable, posterior_of
from relac.circuits.queries.joints import Sweeper
from relac.models.compiled import Compiled
from relac.support.arrays import Floats, Ints, ranges, starts_of
from relac.support.monitor import check_limits, current_monitor, polled

# The term search gives up at this many terms, or at one for every so many edges if that is more.
_LEAST_WIDTH = 4096
_EDGES_PER_TERM = 8
# Its work in the first turn, which is enough for most problems: this much, and some for each edge.
_FIRST_WORK = 100_000
_FIRST_WORK_PER_EDGE = 10
# Its work in a later turn, which takes about as long as the last step of branching did.
_WORK = 20_000
_WORK_PER_EDGE = 0.3
_WORK_PER_VARIABLE = 40
_WORK_PER_NEW_BRANCH = 400
# Its own form of the circuit takes about this much.
_BYTES_PER_EDGE = 48
# It forgets what it has solved at this size, or at this share of the free memory.
_MAX_CACHE_BYTES = 2**29
_CACHE_SHARE = 0.2
# Writing block nodes out takes about as long as this many branches, and this much memory until the search begins.
_BRANCHES_BEFORE_EXPANDING = 32
_BYTES_PER_MULTIPLICATION = 200
_MAX_EXPANDED = 5 * 10**7


class MarginalMap:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        # The circuit without block nodes, once it is known.
        self._plain = None if compiled.blocks else compiled

    def best(
        self, sweeper: Sweeper, sets: Sets, failed: Container[int], variables: Sequence[int], top: int
    ) -> list[tuple[Ints, Floats, Ints]]:
        """For each rank, the assignment of each set and its weight. Where there is none, -1 and NaN."""
        rows = len(sets.states)
        current_monitor().reserve(top * (2 * sets.states.nbytes + 16 * rows), "the best assignments")
        assignments = np.full((top, *sets.states.shape), UNOBSERVED, dtype=np.int32)
        mantissas, exponents = np.full((top, rows), np.nan), np.zeros((top, rows), dtype=np.int64)
        question = _Question(self._compiled, sweeper, np.array(variables, dtype=np.int32), top)
        with ExitStack() as stack:
            posterior = None
            for row in polled(row for row in range(rows) if row not in failed):
                one = sets.take(slice(row, row + 1))
                best = None if self._plain else question.on_blocks(one, patient=not self._can_expand())
                if best is None:
                    plain = self._expanded()
                    if posterior is None:
                        current_monitor().reserve(_BYTES_PER_EDGE * plain.work, "the search for the best assignment")
                        posterior = stack.enter_context(posterior_of(plain))
                    best = question.on_graph(posterior, plain.work, one)
                for rank, (weight, states) in enumerate(best):
                    assignments[rank, row], (exponents[rank, row], mantissas[rank, row]) = states, weight
        return list(zip(assignments, mantissas, exponents, strict=True))

    def _can_expand(self) -> bool:
        return self._compiled.work <= min(_MAX_EXPANDED, current_monitor().free_memory() // _BYTES_PER_MULTIPLICATION)

    def _expanded(self) -> Compiled:
        if self._plain is None:
            self._plain = replace(self._compiled, graph=plain_graph(self._compiled, current_monitor()), blocks=None)
        return self._plain


class _Question:
    def __init__(self, compiled: Compiled, sweeper: Sweeper, maximised: Ints, top: int) -> None:
        self._compiled = compiled
        self._sweeper = sweeper
        self._maximised = maximised
        self._top = top
        self._cache_bytes = int(min(_MAX_CACHE_BYTES, current_monitor().free_memory() * _CACHE_SHARE))
        self._marks = np.zeros(len(compiled.variables), dtype=np.uint8)
        self._marks[maximised] = 1
        self._firsts = starts_of(compiled.variables.cardinalities)
        self._sizes = compiled.variables.cardinalities[maximised]
        self._indicators = ranges(self._firsts[maximised], self._sizes)

    def on_graph(self, posterior: _core.Posterior, edges: int, one: Sets) -> list[Weighed]:
        top = self._top
        limits = max(_LEAST_WIDTH, edges // _EDGES_PER_TERM), self._cache_bytes
        disjoint = self._sums_nothing(one)
        native = _core.start_maximising(posterior, *one, self._marks, disjoint, top, *limits, interruptible)

        def relaxed(states: Ints) -> Bound:
            shares = np.empty(self._firsts[-1])
            mantissa, exponent = _core.relax(native, states, shares, interruptible)
            if not mantissa:
                return self._summed(one, states)
            return Bound(Weight.of(mantissa, exponent), shares[self._indicators])

        branching = Branching(relaxed, one.states[0], self._maximised, self._sizes, top)
        states, mantissas, exponents = one.states.repeat(top, 0), np.empty(top), np.empty(top, dtype=np.int64)
        work = _FIRST_WORK + _FIRST_WORK_PER_EDGE * edges
        while not (found := _core.advance_maximising(native, work, states, mantissas, exponents, interruptible)):
            check_limits()
            before = branching.waiting
            if not branching.step():
                return branching.best
            work = _WORK + int(_WORK_PER_EDGE * edges) + _WORK_PER_VARIABLE * len(self._marks)
            work += _WORK_PER_NEW_BRANCH * max(branching.waiting - before, 0)
        return [(Weight.of(mantissas[rank], exponents[rank]), states[rank]) for rank in range(found)]

    def on_blocks(self, one: Sets, patient: bool) -> list[Weighed] | None:
        """None if it is not `patient`, and a few branches are not enough."""
        bound = partial(self._greatest if self._sums_nothing(one) else self._summed, one)
        branching = Branching(bound, one.states[0], self._maximised, self._sizes, self._top)
        for _ in polled(count() if patient else range(_BRANCHES_BEFORE_EXPANDING)):
            if not branching.step():
                return branching.best
        return None

    def _greatest(self, one: Sets, states: Ints) -> Bound:
        """The best completion itself, by max-product."""
        (best,), mantissas, exponents = most_probable(self._compiled, one._replace(states=states[None]))
        shares = np.zeros(self._firsts[-1])
        shares[self._firsts[:-1] + best] = 1
        return Bound(Weight.of(mantissas[0], exponents[0]), shares[self._indicators])

    def _sums_nothing(self, one: Sets) -> bool:
        """Then no two terms of the circuit share an assignment."""
        return not self._compiled.random_auxiliaries and bool(np.all(self._marks | (one.states[0] >= 0)))

    def _summed(self, one: Sets, states: Ints) -> Bound:
        """All completions together, which any circuit can give."""
        sweep = self._sweeper(one._replace(states=states[None]), self._maximised, NOTHING)
        return Bound(Weight.of(sweep.mantissas[0], sweep.exponents[0]), sweep.marginals[0], is_sum=True)
