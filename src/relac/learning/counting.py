"""Counts how often rows use each leaf of the factors that they observe whole. That takes no circuit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from relac.encoders.leaves import polynomial_of
from relac.models.compiled import ONE, ZERO
from relac.models.distributions import Rules
from relac.models.network import GroundNetwork
from relac.models.request import Grounding
from relac.support.arrays import Bools, Floats, Ints
from relac.support.monitor import polled

# Rows times factors that are looked up at a time.
_LOOKUPS = 2**20


class Counter:
    """Takes rows with a column for each variable of `network`, which must observe every variable that a factor has."""

    def __init__(self, network: GroundNetwork) -> None:
        polynomial = polynomial_of(Grounding(network))
        self.parameters = polynomial.parameters
        self.counts = np.zeros(len(self.parameters.values))
        self._first_leaf = polynomial.leaves - len(self.counts)
        self._network, self._entries = polynomial.network, polynomial.entries
        # Factors with one distribution are looked up together.
        alike: dict[tuple[int, bool, int], list[list[int]]] = defaultdict(list)
        kinds = self._network.distribution_of.tolist(), self._network.directed.tolist(), self._network.scope_lists
        for number, directed, scope in polled(zip(*kinds, strict=True)):
            alike[number, directed, len(scope)].append(scope)
        self._scopes = {key: np.array(scopes, dtype=np.int64) for key, scopes in alike.items()}

    def possible(self, states: Ints) -> Bools:
        found = np.ones(len(states), dtype=bool)
        for leaves in self._leaves(states, only_with_zeros=True):
            found &= (leaves != ZERO).all(axis=0)
        return found

    def add(self, states: Ints, weights: Floats) -> None:
        for leaves in self._leaves(states):
            free = leaves >= 0
            np.add.at(self.counts, leaves[free] - self._first_leaf, np.broadcast_to(weights, leaves.shape)[free])

    def _leaves(self, states: Ints, only_with_zeros: bool = False) -> Iterator[Ints]:
        """The leaf that each row uses, as arrays of factors x rows."""
        columns, step = np.ascontiguousarray(states.T), max(_LOOKUPS // max(len(states), 1), 1)
        for (number, directed, _), scopes in self._scopes.items():
            entries, distribution = self._entries[number], self._network.distributions[number]
            if only_with_zeros and not (entries == ZERO).any():
                continue
            for first in polled(range(0, len(scopes), step)):
                chosen = scopes[first : first + step]
                axes, shape = tuple(columns[variables] for variables in chosen.T), (len(chosen), len(states))
                if isinstance(distribution, Rules):
                    yield _by_rules(distribution, entries, axes, directed, shape)
                else:
                    yield np.broadcast_to(entries[axes], shape)


def _by_rules(rules: Rules, entries: Ints, axes: tuple[Ints, ...], directed: bool, shape: tuple[int, int]) -> Ints:
    leaves = np.full(shape, ONE)
    for context, row in polled(zip(rules.contexts, rules.rows, strict=True)):
        holds = np.ones(shape, dtype=bool)
        for position, state in context:
            holds &= axes[position] == state
        leaves[holds] = entries[row, axes[-1][holds] if directed else 0]
    return leaves
