"""Chooses the order in which factors are multiplied and variables summed out."""

from __future__ import annotations

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from relac import _core
from relac._monitor import Monitor
from relac.compile._factors import Factor
from relac.models._arrays import Ints, starts_of
from relac.models._compiled import ONE

# The cost model keeps a density for each subset of a family's parents.
_MAX_MODELLED_SCOPE = 7


class Order(NamedTuple):
    """Step i multiplies `steps[2 * i]` and `steps[2 * i + 1]`; its result is numbered after the factors."""

    steps: Ints
    # Expected, and infinite if some product has too many variables.
    edges: float


class Orders:
    def __init__(self, factors: list[Factor], sizes: list[int], monitor: Monitor) -> None:
        self._monitor = monitor
        self._factors = len(factors)
        family_of = _sparsest_families(factors, len(sizes))
        self._problem = _core.order_problem(
            np.array(sizes, dtype=np.int64),
            starts_of([len(factor.scope) for factor in factors]),
            np.fromiter(chain.from_iterable(factor.scope for factor in factors), dtype=np.int64),
            _shares_of_nodes(factors),
            np.array(family_of, dtype=np.int64),
            np.array([each for f in family_of if f >= 0 for each in factors[f].support.densities], dtype=np.float64),
        )

    def greedy(self, seed: int, noise) -> Order:
        return Order(*_core.order_greedy(self._problem, seed % 4 == 3, noise * (seed > 0), seed, self._monitor.poll))

    def annealed(self, order: Order, sweeps: int, heat, seed: int) -> Order:
        return Order(*_core.order_anneal(self._problem, order.steps, sweeps, heat, seed, self._monitor.poll))


def _shares_of_nodes(factors: list[Factor]) -> np.ndarray:
    """The share of each factor's entries that are not ONE."""
    starts = starts_of([len(factor.entries) for factor in factors])
    counts = starts_of(np.concatenate([factor.entries for factor in factors]) != ONE)
    return np.diff(counts[starts]) / np.maximum(1, np.diff(starts))


def _sparsest_families(factors: list[Factor], variables: int) -> list[int]:
    """For each variable, the factor with most zeros among those whose scope ends in it, or -1."""
    family_of, densities = [-1] * variables, [1.0] * variables
    for f, (scope, support, entries) in enumerate(factors):
        if 1 < len(scope) <= _MAX_MODELLED_SCOPE:
            density = len(entries) / math.prod(support.shape)
            if density < densities[scope[-1]]:
                family_of[scope[-1]], densities[scope[-1]] = f, density
    return family_of
