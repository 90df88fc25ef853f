"""SAT sweeping: finds the variables that are constant, or equal to an earlier one, so that they can be replaced.

Grounding often computes one thing twice. With x = a & b, y = b & a and z = x & ~y, y equals x, and z is false. Each
such variable would cost the search a decision, and tie together parts that are really independent.

The CNF is read as a logic circuit, and simulated on random inputs. Variables that agree on every sample are
candidates. They are taken inputs first, so that each merge shrinks the definitions that come later. Most then match
by structure; for the rest a SAT solver proves the equality, or gives a counterexample that refines the samples.

Only proved equalities are used, so giving up is always safe. Every budget is counted work, and the whole is linear in
the CNF. The technique comes from the equivalence checking of logic circuits (Kuehlmann; Mishchenko's FRAIGs).
"""

from __future__ import annotations

from itertools import count, product
from math import prod
from operator import neg
from typing import Any

import numpy as np

from relac import _core
from relac.compile.search.definitions import Definition, Definitions
from relac.encoders.cnf import WeightedCnf
from relac.support.arrays import Bools, Ints
from relac.support.monitor import Monitor, check_limits, polled

# Rounds of 512 samples: as many as fit in a number of literal visits, within these bounds.
_ROUNDS = (4, 32)
_SIMULATED_LITERALS = 8_000_000
# Each counterexample is simulated through the whole CNF. Only a few are followed up unless merges pay for more, and
# never more than fit in a number of literal visits.
_FREE_COUNTEREXAMPLES = 24
_MERGES_PER_COUNTEREXAMPLE = 8
_RESIMULATED_LITERALS = 30_000_000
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
    state.run(monitor)
    return state.images, state.redundant[definitions.defined] != 0


class _Sweep:
    def __init__(self, definitions: Definitions, variables: int) -> None:
        self._definitions = definitions
        self._true = variables + 1
        self.images = np.arange(self._true, dtype=np.int32)
        # The merged variables whose definitions say nothing more.
        self.redundant = np.zeros(self._true, dtype=np.uint8)
        size = len(definitions.clauses.literals) + self._true
        self._counterexamples, self._max_counterexamples = 0, _RESIMULATED_LITERALS // size
        self._prover = _Prover(_PROPAGATIONS_PER_LITERAL * size)
        self._loaded: set[int] = set()
        self._signatures = np.zeros(self._true, dtype=np.int64)
        self._simulate([], int(np.clip(_SIMULATED_LITERALS // size, *_ROUNDS)))

    def run(self, monitor: Monitor) -> None:
        """Most merges are plain from the structure, and are made natively. Only the rest need a proof."""
        gates, variable = _core.start_gates(), 0
        arrays = self._definitions.firsts, self._definitions.clauses.starts, self._definitions.clauses.literals
        for proofs in count():
            variable = _core.merge_gates(gates, *arrays, self._suspect, self.images, self.redundant, variable + 1)
            if variable == self._true:
                return
            self._prove(variable)
            if self._prover.exhausted:
                self._suspect.fill(0)
            if not proofs % 256:
                monitor.poll(variable)

    def _prove(self, variable: int) -> None:
        definition = self._definition(variable)
        check_limits()
        tried = {variable}
        while (candidate := self._candidate(variable)) not in tried:
            tried.add(candidate)
            if self._equal(definition, candidate):
                self.images[variable], self.redundant[variable] = candidate, definition.is_total()
                return
            if counterexample := self._prover.take_counterexample():
                self._follow_up(counterexample)

    def _follow_up(self, counterexample: list[int]) -> None:
        self._counterexamples += 1
        earned = _FREE_COUNTEREXAMPLES + int(np.count_nonzero(self.redundant)) // _MERGES_PER_COUNTEREXAMPLE
        if self._counterexamples > min(earned, self._max_counterexamples):
            self._prover.exhausted = True
        else:
            self._simulate(counterexample, 1)

    def _simulate(self, assignment: list[int], rounds: int) -> None:
        leaning = np.zeros(self._true, dtype=np.int8)
        leaning[np.abs(np.array(assignment, dtype=np.int64))] = np.sign(assignment)
        clauses, hashes = self._definitions.clauses, self._signatures.view(np.uint64)
        _core.simulate(clauses.starts, clauses.literals, leaning, rounds, self._counterexamples, hashes)
        _, firsts, classes = np.unique(np.abs(self._signatures), return_index=True, return_inverse=True)
        self._firsts = firsts[classes]
        self._suspect = (self._firsts != np.arange(self._true)).view(np.uint8)

    def _candidate(self, variable: int) -> int:
        """The first literal that agrees with the variable on every sample."""
        first = self._firsts[variable]
        literal = int(self.images[first]) or self._true
        return literal if self._signatures[first] == self._signatures[variable] else -literal

    def _definition(self, variable: int) -> Definition:
        """In terms of the variables that are kept."""
        images, true = self.images.data, self._true
        result = Definition([], [])
        for clauses, substituted in zip(self._definitions.of(variable), result, strict=True):
            for clause in clauses:
                literals = {images[literal] if literal > 0 else -images[-literal] for literal in clause}
                if true not in literals and literals.isdisjoint(map(neg, literals)):
                    substituted.append(sorted(literals - {-true}))
        return result

    def _equal(self, definition: Definition, candidate: int) -> bool:
        return self._implies(definition.if_true, candidate) and self._implies(definition.if_false, -candidate)

    def _implies(self, clauses: list[list[int]], literal: int) -> bool:
        if literal == self._true or [] in clauses or [literal] in clauses:
            return True
        if prod(map(len, clauses)) > _MAX_CASES:
            return False
        for case in polled(product(*clauses)):
            assumed = frozenset((*case, -literal)) - {self._true}
            if not assumed.isdisjoint(map(neg, assumed)):
                continue
            self._load(assumed)
            if not self._prover.refute(assumed):
                return False
        return True

    def _load(self, literals: frozenset[int]) -> None:
        """The prover sees only the ancestors of what it is asked about."""
        pending = sorted(map(abs, literals))
        while pending:
            check_limits()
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
        self._refuted: set[frozenset[int]] = set()
        self._propagations = propagations
        self._numbers: dict[int, int] = {}
        self._waiting: list[list[int]] = []
        self._solver: Any = None
        self._satisfied = False
        self.exhausted = False

    def add(self, clause: list[int]) -> None:
        self._refuted.add(frozenset(-literal for literal in clause))
        self._waiting.append(clause)

    def refute(self, assumed: frozenset[int]) -> bool:
        if assumed in self._refuted:
            return True
        if self._solver is None:
            from pysat.solvers import Minisat22

            self._solver = Minisat22()
        self.exhausted |= self._solver.accum_stats()["propagations"] > self._propagations
        while self._waiting:
            self._solver.add_clause(self._numbered(self._waiting.pop()))
        self._solver.conf_budget(_CONFLICTS_PER_CALL)
        # Otherwise python-sat takes over the signal, and turns Ctrl-C into an error of its own.
        verdict = self._solver.solve_limited(self._numbered(sorted(assumed)), expect_interrupt=True)
        self._satisfied = verdict is True
        if verdict is False:
            self._refuted.add(assumed)
        return verdict is False

    def take_counterexample(self) -> list[int]:
        """The assignment that the last call found, if it found one."""
        model = self._solver.get_model() or [] if self._satisfied else []
        self._satisfied = False
        return [variable if value > 0 else -variable for variable, value in zip(self._numbers, model, strict=False)]

    def _numbered(self, literals: list[int]) -> list[int]:
        numbers = self._numbers
        return [numbers.setdefault(abs(each), len(numbers) + 1) * (1 if each > 0 else -1) for each in literals]
