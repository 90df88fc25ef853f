"""Branch and bound on partial assignments, for any upper bound on their completions.

A branch fixes some of the maximised variables. Its bound comes with the share that each state has in it. If every
variable has all its share in one state, the bound is the weight of that assignment. Otherwise the branch is split on
the variable whose shares are most even: with X at 0.5 : 0.5 and Y at 0.9 : 0.1, fixing X lowers the bound most.

Invariant: each assignment that could still be among the best is found, or extends exactly one waiting branch. A branch
costs one pass, and at worst there are exponentially many.
Park and Darwiche, Solving MAP Exactly using Systematic Search (2003); Huang, Chavira and Darwiche, Solving MAP
Exactly by Searching on Compiled Arithmetic Circuits (2006).
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from relac.circuits.engines.sets import NOTHING
from relac.circuits.evidence import UNOBSERVED
from relac.support.arrays import Floats, Ints, starts_of

# Weights within this factor of each other are a tie.
_TIE = 1 + 1e-12


class Weight(NamedTuple):
    """mantissa * 2 ** exponent. These tuples compare as the numbers do."""

    exponent: int
    mantissa: float

    @classmethod
    def of(cls, mantissa: float, exponent: int) -> Weight:
        fraction, shift = math.frexp(mantissa)
        return cls(int(exponent) + shift, fraction) if fraction > 0 else NO_WEIGHT

    def times(self, factor: float) -> Weight:
        return Weight.of(self.mantissa * factor, self.exponent)


NO_WEIGHT = Weight(-(2**62), 0.0)
# A weight, and a row with the state of each variable of the circuit or -1.
Weighed = tuple[Weight, Ints]
# A bound, and what makes the branch's row. Most are never needed, and a row can be long.
_Branch = tuple[Weight, Callable[[], Ints]]


class Bound(NamedTuple):
    weight: Weight
    # For each state of each maximised variable.
    shares: Floats
    # It is the sum of all completions, so a share of it bounds those with that state.
    is_sum: bool = False


class Branching:
    """`sizes` are the numbers of states of the `maximised` variables, and `evidence` is a row of states."""

    def __init__(self, bound: Callable[[Ints], Bound], evidence: Ints, maximised: Ints, sizes: Ints, top: int) -> None:
        self._bound = bound
        self._maximised = maximised
        self._firsts = starts_of(sizes)
        self._top = top
        self.best: list[Weighed] = []
        # It is depth first until there are enough assignments to prune by. Then the best bound goes first.
        self._stack: list[_Branch] = [(Weight(2**62, 0.5), evidence.copy)]
        self._heap: list[tuple[int, float, int, Callable[[], Ints]]] = []
        self._pushed = 0

    @property
    def waiting(self) -> int:
        return len(self._stack) + len(self._heap)

    def step(self) -> bool:
        """Works on one branch. False means that none is left, and `best` is the answer."""
        if len(self.best) < self._top:
            if not self._stack:
                return False
            self._stack += self._split(self._stack.pop()[1](), NO_WEIGHT)
            return True
        floor = self.best[-1][0].times(_TIE)
        for bound, states in self._stack:
            self._pushed += 1
            heapq.heappush(self._heap, (-bound.exponent, -bound.mantissa, -self._pushed, states))
        self._stack = []
        if not self._heap or Weight(-self._heap[0][0], -self._heap[0][1]) <= floor:
            return False
        self._stack = self._split(heapq.heappop(self._heap)[-1](), floor)
        return True

    def _split(self, states: Ints, floor: Weight) -> list[_Branch]:
        """The parts of a branch that may still hold something, the most promising last."""
        bound = self._bound(states)
        if bound.weight <= floor:
            return []
        firsts, shares = self._firsts, bound.shares
        greatest = np.maximum.reduceat(shares, firsts[:-1])
        doubt = np.add.reduceat(shares, firsts[:-1]) - greatest
        if not doubt.any():
            return self._without(states, bound.weight, np.flatnonzero(shares > 0.5) - firsts[:-1])
        at = int(doubt.argmax())
        own = shares[firsts[at] : firsts[at + 1]]
        parts: list[_Branch] = []
        for state in np.argsort(own, kind="stable").tolist():
            # A share that underflowed is taken for a small double, and so is still a bound.
            weight = bound.weight.times(max(own[state], 2.0**-1000)) if bound.is_sum else bound.weight
            if weight > floor:
                parts.append((weight, partial(_with, states, self._maximised[at], state)))
        return parts

    def _without(self, states: Ints, weight: Weight, chosen: Ints) -> list[_Branch]:
        """Records a branch's best assignment, and splits the rest by the first variable that differs from it."""
        best = states.copy()
        best[self._maximised] = chosen
        self.best = sorted([*self.best, (weight, best)], key=lambda each: each[0], reverse=True)[: self._top]
        if self._top == 1:
            return []
        is_free = states[self._maximised] < 0
        free, sizes = self._maximised[is_free], np.diff(self._firsts)[is_free].tolist()
        return [
            (weight, partial(_with, best, free[at], state, free[at + 1 :]))
            for at, size in enumerate(sizes)
            for state in range(size)
            if state != best[free[at]]
        ]


def _with(states: Ints, variable: int, state: int, released: Ints = NOTHING) -> Ints:
    states = states.copy()
    states[released], states[variable] = UNOBSERVED, state
    return states
