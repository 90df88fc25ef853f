"""Counts how often rows use each leaf of the factors that they observe whole. That takes no circuit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from graphlib import TopologicalSorter

import numpy as np

from relac.encoders.leaves import polynomial_of
from relac.models.compiled import ZERO
from relac.models.distributions import Noisy, Rules, is_deterministic
from relac.models.network import GroundNetwork
from relac.models.request import Grounding
from relac.support.arrays import Bools, Floats, Ints
from relac.support.monitor import polled

# Rows times factors that are looked up at a time, and rows times variables that are held.
_LOOKUPS = 2**20
_CELLS = 2**24


def is_countable(network: GroundNetwork) -> bool:
    """Whether the named variables decide the others, such as those that stand for a quantifier."""
    families = network.family_of[~network.variables.named]
    if (families < 0).any() or any(isinstance(each, Noisy) for each in network.distributions):
        return False
    return all(
        is_deterministic(network.distributions[each]) for each in set(network.distribution_of[families].tolist())
    )


class Counter:
    """Takes rows that give a state to each named variable of a network that `is_countable`."""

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
        hidden = set(np.flatnonzero(~network.variables.named).tolist())
        parents = {
            each: hidden.intersection(network.scope_lists[network.family_of[each]][:-1]) for each in polled(hidden)
        }
        self._auxiliaries = list(polled(TopologicalSorter(parents).static_order()))

    def possible(self, states: Ints) -> Bools:
        found = np.ones(len(states), dtype=bool)
        for rows, leaves in self._leaves(states, only_with_zeros=True):
            found[rows] &= (leaves != ZERO).all(axis=0)
        return found

    def add(self, states: Ints, weights: Floats) -> None:
        for rows, leaves in self._leaves(states):
            free = leaves >= 0
            np.add.at(self.counts, leaves[free] - self._first_leaf, np.broadcast_to(weights[rows], leaves.shape)[free])

    def _leaves(self, states: Ints, only_with_zeros: bool = False) -> Iterator[tuple[slice, Ints]]:
        """Some rows, and the leaf that each uses in each of some factors, as factors x rows."""
        count = max(_CELLS // max(len(self._network.variables), 1), 1)
        for rows in (slice(first, first + count) for first in range(0, len(states), count)):
            columns = self._completed(states[rows])
            step = max(_LOOKUPS // columns.shape[1], 1)
            for (number, directed, _), scopes in self._scopes.items():
                entries, distribution = self._entries[number], self._network.distributions[number]
                if only_with_zeros and not (entries == ZERO).any():
                    continue
                for first in polled(range(0, len(scopes), step)):
                    chosen = scopes[first : first + step]
                    axes, shape = tuple(columns[each] for each in chosen.T), (len(chosen), columns.shape[1])
                    if isinstance(distribution, Rules):
                        yield rows, entries[_rows_of(distribution, axes, shape), axes[-1] if directed else 0]
                    else:
                        yield rows, np.broadcast_to(entries[axes], shape)

    def _completed(self, states: Ints) -> Ints:
        """Variables x rows."""
        network = self._network
        columns = np.empty((len(network.variables), len(states)), dtype=np.int32)
        columns[network.variables.named] = states.T
        for variable in polled(self._auxiliaries):
            factor = network.family_of[variable]
            distribution, axes = network.distribution(factor), tuple(columns[network.scope_lists[factor][:-1]])
            assert not isinstance(distribution, Noisy)
            row = _rows_of(distribution, axes, (len(states),)) if isinstance(distribution, Rules) else axes
            columns[variable] = distribution.values.argmax(axis=-1)[row]
        return columns


def _rows_of(rules: Rules, axes: tuple[Ints, ...], shape: tuple[int, ...]) -> Ints:
    """The row of the rules that applies, given the states at each position of the scope."""
    found = np.zeros(shape, dtype=np.int32)
    for context, row in polled(zip(rules.contexts, rules.rows, strict=True)):
        holds = np.ones(shape, dtype=bool)
        for position, state in context:
            holds &= axes[position] == state
        found[holds] = row
    return found
