"""SAT sweeping: simulation suggests which variables are constant or equal, and a SAT solver proves it."""

from __future__ import annotations

from itertools import product
from math import prod
from typing import Any

import numpy as np

from relac import _core
from relac._monitor import Monitor
from relac.compile._definitions import Definition, Definitions
from relac.encoders._cnf import WeightedCnf
from relac.models._arrays import Bools, Ints

# Rounds of 512 samples: as many as fit in a number of literal visits, within these bounds.
_ROUNDS = (2, 64)
_SIMULATED_LITERALS = 20_000_000
# Each counterexample is simulated through the whole CNF, so only so many are followed up.
_MAX_COUNTEREXAMPLES = 300
# A proof splits into one case for each way to satisfy a definition, and each case is one short call.
_MAX_CASES = 64
_CONFLICTS_PER_CALL = 300
# Keeps the whole sweep linear where each proof propagates along a chain.
_PROPAGATIONS_PER_LITERAL = 300


def sweep(cnf: WeightedCnf, monitor: Monitor) -> tuple[Ints, Bools]:
    """The earlier literal that each variable equals, or itself, and the clauses that are implied once it is replaced.

    The constant true is written as the variable after the last.
    """
    definitions = Definitions(cnf)
    state = _Sweep(definitions, cnf.variables)
    redundant = np.zeros(cnf.variables + 1, dtype=bool)
    for variable in range(1, cnf.variables + 1):
        if not variable % 1024:
            monitor.poll(variable)
        redundant[variable] = state.merge(variable)
    return np.array(state.images[: cnf.variables + 1]), redundant[definitions.defined]


class _Sweep:
    def __init__(self, definitions: Definitions, variables: int) -> None:
        self._definitions = definitions
        self._true = variables + 1
        # Indexed by literal: negative ones count from the end.
        self.images = [*range(self._true + 1), *range(-self._true, 0)]
        size = len(definitions.clauses.literals) + variables + 1
        self._counterexamples_left = min(_MAX_COUNTEREXAMPLES, 3 * _SIMULATED_LITERALS // size)
        self._prover = _Prover(_PROPAGATIONS_PER_LITERAL * size)
        self._loaded: set[int] = set()
        self._hashes = np.zeros(variables + 1, dtype=np.uint64)
        self._kept: list[int] = []
        self._simulate([], int(np.clip(_SIMULATED_LITERALS // size, *_ROUNDS)))

    def merge(self, variable: int) -> bool:
        """Replaces the variable if it can be. True if its definition then says nothing more."""
        while (candidate := self._candidate(variable)) != variable:
            definition = self._definition(variable)
            if self._equal(definition, candidate):
                self.images[variable], self.images[-variable] = candidate, -candidate
                return definition.is_total()
            counterexample = self._prover.take_counterexample()
            if not counterexample:
                break
            self._counterexamples_left -= 1
            self._simulate(counterexample, 1)
            if self._candidate(variable) == candidate:
                break
        self._kept.append(variable)
        return False

    def _simulate(self, assignment: list[int], rounds: int) -> None:
        leaning = np.zeros(len(self._hashes), dtype=np.int8)
        leaning[np.abs(np.array(assignment, dtype=np.int64))] = np.sign(assignment)
        clauses = self._definitions.clauses
        _core.simulate(clauses.starts, clauses.literals, leaning, rounds, self._counterexamples_left, self._hashes)
        self._signatures: list[int] = self._hashes.view(np.int64).tolist()
        self._firsts = {abs(self._signatures[0]): 0}
        for variable in self._kept:
            self._firsts.setdefault(abs(self._signatures[variable]), variable)

    def _candidate(self, variable: int) -> int:
        """The first literal that agrees with the variable on every sample."""
        signature = self._signatures[variable]
        first = self._firsts.setdefault(abs(signature), variable)
        return (first or self._true) * (1 if self._signatures[first] == signature else -1)

    def _definition(self, variable: int) -> Definition:
        """In terms of the variables that are kept."""
        images, true = self.images, self._true
        result = Definition([], [])
        for clauses, substituted in zip(self._definitions.of(variable), result, strict=True):
            for clause in clauses:
                literals = {images[literal] for literal in clause}
                if true not in literals and not any(-literal in literals for literal in literals):
                    substituted.append(sorted(literals - {-true}))
        return result

    def _equal(self, definition: Definition, candidate: int) -> bool:
        return self._implies(definition.if_true, candidate) and self._implies(definition.if_false, -candidate)

    def _implies(self, clauses: list[list[int]], literal: int) -> bool:
        if literal == self._true or [] in clauses or [literal] in clauses:
            return True
        if prod(map(len, clauses)) > _MAX_CASES:
            return False
        for case in product(*clauses):
            assumed = frozenset((*case, -literal)) - {self._true}
            if any(-each in assumed for each in assumed):
                continue
            self._load(assumed)
            if assumed not in self._prover.refuted and not (
                self._counterexamples_left > 0 and self._prover.refute(assumed)
            ):
                return False
        return True

    def _load(self, literals: frozenset[int]) -> None:
        """The prover sees only the ancestors of what it is asked about."""
        pending = sorted(map(abs, literals))
        while pending:
            variable = pending.pop()
            if variable not in self._loaded:
                self._loaded.add(variable)
                for clauses, last in zip(self._definition(variable), (-variable, variable), strict=True):
                    for clause in clauses:
                        self._prover.add([*clause, last])
                        pending += map(abs, clause)


class _Prover:
    """An incremental SAT solver that numbers variables as they come, and remembers what it has refuted."""

    def __init__(self, propagations: int) -> None:
        self.refuted: set[frozenset[int]] = set()
        self._propagations = propagations
        self._numbers: dict[int, int] = {}
        self._waiting: list[list[int]] = []
        self._solver: Any = None
        self._satisfied = False

    def add(self, clause: list[int]) -> None:
        self.refuted.add(frozenset(-literal for literal in clause))
        self._waiting.append(clause)

    def refute(self, assumed: frozenset[int]) -> bool:
        if self._solver is None:
            from pysat.solvers import Minisat22

            self._solver = Minisat22()
        if self._solver.accum_stats()["propagations"] > self._propagations:
            return False
        while self._waiting:
            self._solver.add_clause(self._numbered(self._waiting.pop()))
        self._solver.conf_budget(_CONFLICTS_PER_CALL)
        verdict = self._solver.solve_limited(self._numbered(sorted(assumed)))
        self._satisfied = verdict is True
        if verdict is False:
            self.refuted.add(assumed)
        return verdict is False

    def take_counterexample(self) -> list[int]:
        """The assignment that the last call found, if it found one."""
        model = self._solver.get_model() or [] if self._satisfied else []
        self._satisfied = False
        return [variable if value > 0 else -variable for variable, value in zip(self._numbers, model, strict=False)]

    def _numbered(self, literals: list[int]) -> list[int]:
        numbers = self._numbers
        return [numbers.setdefault(abs(each), len(numbers) + 1) * (1 if each > 0 else -1) for each in literals]
