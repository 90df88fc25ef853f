"""Chooses the tree in which blocks are multiplied.

An axis is summed out as soon as no other block has it, so the tree is the whole plan. Its price counts the entries
that are read and written as well as the multiplications. Plain variable elimination takes a large block through
memory once for each small table; a good tree first multiplies several small tables, and then makes one matrix product.

Greedy elimination orders give the first trees. Simulated annealing then turns a * (b * c) into b * (a * c), which
changes only two steps, and judges each turn by the cost of those two (Kalachev, Panteleev and Yung, *Multi-tensor
contraction for XEB verification of quantum circuits*). The turns are counted and seeded, so the same input gives the
same plan, and there are more of them the higher the price.
"""

from __future__ import annotations

import math
from functools import cached_property
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from relac import _core
from relac.models.compiled import TRAFFIC
from relac.support.arrays import Ints, starts_of
from relac.support.monitor import Monitor, polled

# A table within a small one goes into it before planning, which leaves far fewer to arrange.
_MAX_ABSORBING = 256
# A turn takes as long as this many multiplications. A sweep tries one turn at every step.
_TURN_PRICE = 900
_FIRST_SWEEPS = 200
_ROUGH_SWEEPS = 2000
_ROUGH_EFFORT = 0.1
_MAX_ROUGH_TURNS = 2_000_000
# Planning takes about as long as this many upward passes, of which one evidence set takes three or four. A plan that
# will be kept gets more, up to about a second more.
_EFFORT = 0.7
_KEPT_EFFORT = 50
_MAX_KEPT_TURNS = 10_000_000
# Past this, a new start gains more than a longer run. No plan gets more than about a minute.
_MAX_SWEEPS = 12_800
_MAX_TURNS = 500_000_000
# How cold annealing starts and ends. Grids do best with a colder start, and pedigrees with a warmer one.
_STARTS = (1.5, 4)
_END = 14


class Plan(NamedTuple):
    """Step i multiplies `steps[2 * i]` and `steps[2 * i + 1]`; its result is numbered after the tables."""

    steps: Ints
    # Of one upward pass, and infinite if no tree was found.
    price: float


class Planner:
    """Finds trees for tables over these scopes, of which there is at least one."""

    def __init__(self, scopes: list[tuple[int, ...]], sizes: list[int], monitor: Monitor) -> None:
        self._monitor, self._tables = monitor, len(scopes)
        self._first_steps, left = _absorbed(scopes, sizes)
        self._numbers = list(left)
        flat = np.fromiter(chain.from_iterable(left.values()), dtype=np.int64)
        self._network = np.array(sizes, dtype=np.int64), starts_of([len(scope) for scope in left.values()]), flat
        self._problem = _core.order_problem(*self._network, np.ones(len(left)), np.full(len(sizes), -1), np.zeros(0))

    @property
    def rough_price(self) -> float:
        """That of a greedy tree after a little annealing. The best is often several times lower."""
        return self._rough.price

    def best(self, once: bool) -> Plan:
        """Anneals for a time in proportion to the best price so far, and for less if the plan will run only once."""
        best, sweeps, turns = self._rough, _FIRST_SWEEPS, 0
        for seed in count(1):
            sweeps = min(_MAX_SWEEPS, sweeps * (1 + seed % 2))
            turns += sweeps * len(self._numbers)
            if math.isinf(best.price) or turns > _turns_for(best.price, once):
                break
            # Every other run is a new start, since annealing seldom leaves the shape that it began with.
            start = best if seed % 2 else self._greedy(seed // 2)
            if math.isfinite(start.price):
                best = min(best, self._annealed(start, sweeps, _STARTS[seed % 4 == 1], seed), key=_price)
        return self._whole(best)

    @cached_property
    def _rough(self) -> Plan:
        first = min(self._greedy(0), self._greedy(3), key=_price)
        if math.isinf(first.price):
            return first
        turns = min(_MAX_ROUGH_TURNS, _ROUGH_EFFORT * first.price / _TURN_PRICE)
        return self._annealed(first, min(_ROUGH_SWEEPS, int(turns / len(self._numbers))), _STARTS[0], 0)

    def _whole(self, plan: Plan) -> Plan:
        made = self._tables + len(self._first_steps) // 2
        numbers = np.concatenate([self._numbers, made + np.arange(len(self._numbers))])
        return Plan(np.concatenate([self._first_steps, numbers[plan.steps]]).astype(np.int32), plan.price)

    def _greedy(self, seed: int) -> Plan:
        """Weighted min-fill; later seeds add noise, and every fourth is min-size."""
        steps, edges = _core.order_greedy(
            self._problem, seed % 4 == 3, 0.5 * (seed > 0), math.inf, seed, self._monitor.poll
        )
        return self._annealed(Plan(steps, 0), 0, _END, 0) if math.isfinite(edges) else Plan(steps, math.inf)

    def _annealed(self, plan: Plan, sweeps: int, coldness: float, seed: int) -> Plan:
        return Plan(
            *_core.anneal_blocks(*self._network, plan.steps, TRAFFIC, sweeps, coldness, _END, seed, self._monitor.poll)
        )


def _turns_for(price: float, once: bool) -> float:
    passes = price / _TURN_PRICE
    return min(_MAX_TURNS, _EFFORT * passes + (0 if once else min(_KEPT_EFFORT * passes, _MAX_KEPT_TURNS)))


def _price(plan: Plan) -> float:
    return plan.price


def _absorbed(scopes: list[tuple[int, ...]], sizes: list[int]) -> tuple[list[int], dict[int, tuple[int, ...]]]:
    """The steps that multiply each table into the smallest one that has all its axes, and the blocks that are left."""
    volumes = [math.prod(sizes[axis] for axis in scope) for scope in scopes]
    order = sorted(range(len(scopes)), key=volumes.__getitem__)
    # The ranks of the small tables that have each axis.
    holders: list[set[int]] = [set() for _ in sizes]
    for rank, table in enumerate(order):
        for axis in scopes[table] if volumes[table] <= _MAX_ABSORBING else ():
            holders[axis].add(rank)
    steps: list[int] = []
    numbers, left = order.copy(), {}
    for rank, table in polled(enumerate(order)):
        sets = sorted((holders[axis] for axis in scopes[table]), key=len)
        for each in sets:
            each.discard(rank)
        host = min(set.intersection(*sets) if sets else range(rank + 1, len(order))[:1], default=None)
        if host is None:
            left[numbers[rank]] = scopes[table]
        else:
            steps += numbers[rank], numbers[host]
            numbers[host] = len(scopes) + len(steps) // 2 - 1
    return steps, left
