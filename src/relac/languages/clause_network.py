"""The ground network of a model of clauses. Rules stay rules, and combining rules become chains."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from relac.fobb.requisite import Requisite
from relac.models.clauses import Clause, Operator
from relac.models.contexts import moved_rules
from relac.models.distributions import Context, Rules, Table, entries_of
from relac.models.expressions import Number
from relac.models.network import GroundNetwork, GroundNetworkBuilder
from relac.models.relational import Atom, Point, Predicate
from relac.models.variables import AUXILIARY
from relac.support.monitor import polled

if TYPE_CHECKING:
    from relac.languages.clause_models import ClauseModel


def network_of(model: ClauseModel, requisite: Requisite) -> GroundNetwork:
    return _Emitter(model, requisite).network()


class _Emitter:
    def __init__(self, model: ClauseModel, requisite: Requisite) -> None:
        self.model, self.requisite = model, requisite
        self.builder = GroundNetworkBuilder()
        self.variables = {
            predicate: {point: self._variable(predicate, point) for point in polled(requisite.atoms(predicate))}
            for predicate in model.predicates
        }
        self._distributions: dict[tuple[Clause, tuple[int, ...], Operator | None], Table | Rules] = {}

    def _variable(self, predicate: Predicate, point: Point) -> int:
        named = all(each in domain.named for each, domain in zip(point, predicate.domains, strict=True))
        name = predicate.atom_name(point) if named and not predicate.auxiliary else AUXILIARY
        return self.builder.variable(name, predicate.states)

    def network(self) -> GroundNetwork:
        draws: dict[int, list[tuple[Point, Clause, list[int]]]] = defaultdict(list)
        for clause in self.model.clauses:
            for substitution, atoms in self._instances(clause):
                if clause.head:
                    draws[atoms.pop()].append((substitution, clause, atoms))
                else:
                    self.builder.factor(*self._instance(clause, atoms, None))
        for predicate in self.model.predicates:
            for point in polled(self.requisite.top(predicate)):
                head = self.variables[predicate][point]
                # The draws about one individual come together, which keeps the chain's treewidth low.
                self._combine(head, predicate, sorted(draws.pop(head, ()), key=lambda draw: draw[0]))
        return self.builder.build()

    def _instances(self, clause: Clause) -> Iterator[tuple[Point, list[int]]]:
        """Each requisite substitution, with the variables of its body and then its head."""
        atoms: list[Atom] = [*clause.body, clause.head] if clause.head else [*clause.body]
        constants = tuple(term for atom in atoms for term in atom.arguments if isinstance(term, int))
        slots = {term: slot for slot, term in enumerate([*clause.variables, *constants])}
        lookups = [(self.variables[atom.predicate], [slots[term] for term in atom.arguments]) for atom in atoms]
        for substitution in polled(self.requisite.top(clause.node)):
            values = substitution + constants
            yield substitution, [numbers[tuple([values[slot] for slot in own])] for numbers, own in lookups]

    def _combine(self, head: int, predicate: Predicate, draws: list[tuple[Point, Clause, list[int]]]) -> None:
        """Each link of the chain holds the combination of the draws so far, and the last is the head."""
        operator = self.model.operators.get(predicate)
        if operator and not draws:
            self.builder.family(head, [], Table(np.eye(1, operator.size, operator.neutral)[0]))
        previous: list[int] = []
        for number, (_, clause, body) in polled(enumerate(draws, 1)):
            link = head if number == len(draws) else self.builder.variable(AUXILIARY, predicate.states)
            parents, distribution = self._instance(clause, body, operator if previous else None)
            self.builder.family(link, [*parents, *previous], distribution)
            previous = [link]

    def _instance(self, clause: Clause, body: list[int], operator: Operator | None) -> tuple[list[int], Table | Rules]:
        """The distinct variables of `body`, and a distribution that all instances of the same shape share."""
        scope: dict[int, int] = {}
        positions = tuple([scope.setdefault(variable, len(scope)) for variable in body])
        key = clause, positions, operator
        if key not in self._distributions:
            rules = moved_rules(clause.rules, positions)
            if operator:
                self._distributions[key] = _chained(rules, len(scope), operator)
            else:
                row = _rows(rules)[rules.rows[0]]
                self._distributions[key] = rules if scope else Table.of(row, (len(row),) if clause.head else ())
        return list(scope), self._distributions[key]


def _rows(rules: Rules) -> list[list[Number]]:
    entries, width = entries_of(rules), rules.values.shape[1]
    return [entries[first : first + width] for first in range(0, len(entries), width)]


def _chained(rules: Rules, position: int, operator: Operator) -> Rules:
    """Rules for the draw combined with one more parent, at `position`: the link before."""
    contexts: list[Context] = []
    rows: list[int] = []
    distinct: dict[tuple[Number, ...], int] = {}
    written = _rows(rules)
    for state, results in enumerate(operator.table().tolist()):
        absorbing = len(set(results)) == 1
        for context, row in polled([((), 0)] if absorbing else zip(rules.contexts, rules.rows, strict=True)):
            values: list[Number] = [0.0] * operator.size
            for result, entry in zip(results, written[row], strict=True):
                values[result] += entry
            if values.count(0.0) == operator.size - 1:
                values = [float(value != 0) for value in values]
            contexts.append((*context, (position, state)))
            rows.append(distinct.setdefault(tuple(values), len(distinct)))
    table = Table.of([value for row in distinct for value in row], (len(distinct), operator.size))
    return Rules(tuple(contexts), tuple(rows), table.values, table.expressions, table.wide)
