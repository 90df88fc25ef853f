"""Tells whether some states can occur together in a ground network, and if not, which of them conflict.

Only zeros matter. Each zero entry forbids one combination of states, which is a clause, and the states are the
assumptions of a SAT call. A family without zeros forbids nothing, so the search for clauses does not go on to its
parents, and a network without zeros needs no solver. Given fuse=false, lamp=true and door=true, the solver's core is
the first two. Dropping one state at a time then makes the conflict minimal.

The question is NP-complete, so the solver has a budget, counted in conflicts so that the outcome repeats.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from relac.fobb.left_out import TooLargeToCheck
from relac.models.distributions import Distribution, Noisy, Rules
from relac.models.network import GroundNetwork
from relac.support.arrays import starts_of
from relac.support.monitor import check_limits, polled

# The solver is asked in slices, between which limits are polled. All of them take a few seconds.
_CONFLICTS_PER_SLICE = 2000
_SLICES = 50
# A larger conflict is reported as the solver found it.
_MOST_TO_MINIMISE = 100

# Pairs of (position in the scope, state).
_States = Sequence[tuple[int, int]]


class Possibility:
    def __init__(self, network: GroundNetwork, any_parameters: bool = True) -> None:
        """With `any_parameters`, an entry that depends on a named parameter is possible even if it is now zero."""
        self._network, self._any_parameters = network, any_parameters
        self._firsts = (starts_of(network.variables.cardinalities) + 1).tolist()
        self._families = network.family_of.tolist()
        self._zeros: dict[Distribution, list[tuple[_States, _States]]] = {}
        self._reached: set[int] = set()
        self._solver: Any = None
        self._slices = _SLICES
        self._waiting: list[list[int]] = []
        self._constrained = False
        self._reach([v for factor in np.flatnonzero(~network.directed).tolist() for v in self._add(factor)])

    def conflict(self, states: Mapping[int, int]) -> list[int] | None:
        """None if these variables can be in these states. Otherwise a few that cannot: none if no world has any weight.

        Raises TooLargeToCheck if the budget runs out first.
        """
        self._reach(list(states))
        variable_of = {self._firsts[variable] + state: variable for variable, state in states.items()}
        if not self._constrained or (core := self._core(list(variable_of))) is None:
            return None
        for literal in core if len(core) <= _MOST_TO_MINIMISE else ():
            try:
                if literal in core and (smaller := self._core([each for each in core if each != literal])) is not None:
                    core = smaller
            except TooLargeToCheck:
                break
        return [variable_of[literal] for literal in core]

    def _reach(self, pending: list[int]) -> None:
        while pending:
            check_limits()
            if (variable := pending.pop()) not in self._reached:
                self._reached.add(variable)
                # No clause makes the states exclusive: of several that are all allowed, any one would do.
                self._waiting.append(list(range(self._firsts[variable], self._firsts[variable + 1])))
                if self._families[variable] >= 0:
                    pending += self._add(self._families[variable])

    def _add(self, factor: int) -> list[int]:
        """Adds the factor's clauses, and returns the variables that they constrain."""
        distribution, scope = self._network.distribution(factor), self._network.scope_lists[factor]
        if distribution not in self._zeros:
            self._zeros[distribution] = list(
                _zeros(distribution, len(scope) - 1, self._network.directed[factor], self._any_parameters)
            )
        firsts = [self._firsts[variable] for variable in scope]
        for forbidden, unless in polled(self._zeros[distribution]):
            self._waiting.append([-firsts[at] - s for at, s in forbidden] + [firsts[at] + s for at, s in unless])
            self._constrained = True
        return scope if self._zeros[distribution] else []

    def _core(self, assumptions: list[int]) -> list[int] | None:
        if self._solver is None:
            from pysat.solvers import Minisat22

            self._solver = Minisat22()
        for clause in polled(self._waiting):
            self._solver.add_clause(clause)
        self._waiting.clear()
        while self._slices:
            check_limits()
            self._solver.conf_budget(_CONFLICTS_PER_SLICE)
            verdict = self._solver.solve_limited(assumptions, expect_interrupt=True)
            if verdict is not None:
                core = set(self._solver.get_core() or ()) if not verdict else None
                return None if core is None else [literal for literal in assumptions if literal in core]
            self._slices -= 1
        raise TooLargeToCheck


def _zeros(
    distribution: Distribution, child: int, directed: bool, any_parameters: bool
) -> Iterator[tuple[_States, _States]]:
    """States that cannot all hold, unless one of some others does."""
    if isinstance(distribution, Noisy):
        yield from _noisy_zeros(distribution, child)
        return
    zero = np.array(distribution.values == 0)
    if any_parameters:
        zero.flat[list(distribution.expressions)] = False
    if isinstance(distribution, Rules):
        for context, row in zip(distribution.contexts, distribution.rows, strict=True):
            for state in np.flatnonzero(zero[row]).tolist():
                yield ((*context, (child, state)) if directed else context), ()
    else:
        yield from ((tuple(enumerate(states)), ()) for states in polled(np.argwhere(zero).tolist()))


def _noisy_zeros(noisy: Noisy, child: int) -> Iterator[tuple[_States, _States]]:
    """The child can be in a state if no draw must pass it, and some draw can equal it."""
    for state in range(len(noisy.leak)):
        within = slice(0, state + 1) if noisy.operator == "max" else slice(state, None)
        if not noisy.leak[within].any():
            yield [(child, state)], ()
        for at, effect in enumerate(noisy.effects):
            for cause in np.flatnonzero(~effect[:, within].any(axis=1)).tolist():
                yield [(child, state), (at, cause)], ()
        if not noisy.leak[state]:
            causes = [np.flatnonzero(effect[:, state]).tolist() for effect in noisy.effects]
            yield [(child, state)], [(at, cause) for at, each in enumerate(causes) for cause in each]
    # Those last clauses ask for a state, so here it must be the only one.
    for at, effect in enumerate(noisy.effects) if not noisy.leak.all() else ():
        yield from (([(at, a), (at, b)], ()) for a, b in combinations(range(len(effect)), 2))
