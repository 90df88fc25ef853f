"""Translates the requisite formulas of a relational Bayesian network into clauses.

A formula made of convex combinations, noisy-or and products is multilinear, so each subformula can be a Boolean
auxiliary atom that is true with its value as probability. Noisy-or is then `combine or`, and a product `combine and`.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np

from relac.fobb.constraints import Constraint
from relac.fobb.first_order import Blocked, FirstOrderNetwork, substitutions_for
from relac.fobb.join import Join
from relac.fobb.requisite import Requisite
from relac.languages.rbn.guards import NEUTRAL, Guards
from relac.languages.rbn.model import (
    Combination,
    Constant,
    Convex,
    Definition,
    Equals,
    Formula,
    Indicator,
    KnownAtom,
    Parameter,
    RandomAtom,
    RbnModel,
    Values,
)
from relac.languages.rbn.operations import softmax
from relac.models.clauses import Clause, Operator
from relac.models.conditions import all_of, negation
from relac.models.distributions import Rules, Table
from relac.models.expressions import Expression, Number, parameter, value_of
from relac.models.intset import IntSet
from relac.models.probability import Probability, complement
from relac.models.relational import FALSE, TRUE, Atom, Condition, Domain, Holds, Point, Predicate, Relation
from relac.support.arrays import Array
from relac.support.monitor import check_limits

_OPERATORS = {"n-or": Operator("max", 2), "prod": Operator("min", 2)}
# Macros can make a formula exponentially large, and a numeric relation can have a value for each object.
_MAX_CLAUSES = 2000
_MAX_VALUES = 12

# What a formula is under each of some exclusive and covering conditions.
_Cases = list[tuple[Condition, Number | Atom]]


def first_order_network(model: RbnModel, requisite: Requisite, parameters: Mapping[str, float]) -> FirstOrderNetwork:
    translator = _Translator(model, parameters)
    for definition in model.definitions:
        if atoms := requisite.top(definition.predicate):
            translator.translate(definition, atoms)
    combined = {predicate: translator.atoms[predicate] for predicate in translator.operators}
    return FirstOrderNetwork(translator.substitutions, translator.operators, combined, parameters, translated=True)


class _Translator:
    def __init__(self, model: RbnModel, parameters: Mapping[str, float]) -> None:
        self.objects = Domain("objects", IntSet.range(0, len(model.objects)), model.objects)
        self.parameters = parameters
        self.substitutions: dict[Clause, Constraint] = {}
        self.operators: dict[Predicate, Operator] = {}
        self.atoms: dict[Predicate, Constraint] = defaultdict(Constraint)
        self._guards = Guards(len(model.objects))
        self._pending: deque[tuple[Atom, Formula]] = deque()
        self._relations: dict[Values, dict[float, Relation]] = {}
        self._name, self._line = "", 0

    def translate(self, definition: Definition, atoms: Constraint) -> None:
        self._name, self._line = definition.predicate.name, definition.line
        self.atoms[definition.predicate] = atoms
        head = Atom(definition.predicate, definition.variables)
        if not definition.softmax:
            self._define(head, definition.formulas[0])
        elif any(isinstance(formula, Convex | Combination) for formula in definition.formulas):
            raise self._blocked("uses softmax over more than numbers and atoms")
        else:
            self._clauses(head, definition.variables, TRUE, definition.formulas, _softmax)
        # A subformula is translated after its formula, which says where it is needed.
        while self._pending:
            head, formula = self._pending.popleft()
            if self.atoms[head.predicate]:
                self._define(head, formula)

    def _blocked(self, obstacle: str) -> Blocked:
        return Blocked(f"the formula of {self._name} (line {self._line}) {obstacle}")

    def _define(self, head: Atom, formula: Formula) -> None:
        scope = tuple(map(str, head.arguments))
        match formula:
            case Convex(weight, then, otherwise):
                self._clauses(head, scope, TRUE, [weight, then, otherwise], _convex)
            case Equals(left, right):
                self._clauses(head, scope, TRUE, [left, right], _equals)
            case Combination(function, parts, variables, condition):
                if function not in _OPERATORS:
                    raise self._blocked(f"uses {function}" + (f" over {', '.join(variables)}" if variables else ""))
                self.operators[head.predicate] = _OPERATORS[function]
                for part in parts:
                    # As in grounding, a draw that the known relations make neutral is left out.
                    guard = self._guards.differs(part, NEUTRAL[function]) if variables else TRUE
                    self._clauses(head, scope + variables, all_of([condition, guard]), [part], _row)
            case _:
                self._clauses(head, scope, TRUE, [formula], _row)

    def _cases(self, formula: Formula, scope: tuple[str, ...]) -> _Cases:
        match formula:
            case Constant(value):
                return [(TRUE, value)]
            case Parameter(name):
                return [(TRUE, parameter(name, self.parameters[name]))]
            case RandomAtom(predicate, arguments):
                return [(TRUE, Atom(predicate, arguments))]
            case Indicator(condition):
                return [(condition, 1.0), (negation(condition), 0.0)]
            case KnownAtom(values, arguments):
                listed: _Cases = [(Holds(each, arguments), value) for value, each in self._by_value(values).items()]
                return [*listed, (all_of(negation(condition) for condition, _ in listed), values.default)]
        atom = Atom(Predicate(self._name, (self.objects,) * len(scope), auxiliary=True), scope)
        self._pending.append((atom, formula))
        return [(TRUE, atom)]

    def _by_value(self, values: Values) -> dict[float, Relation]:
        if values not in self._relations:
            points: dict[float, list[Point]] = defaultdict(list)
            for point, value in values.listed.items():
                check_limits()
                points[math.nan if math.isnan(value) else value].append(point)
            if len(points) > _MAX_VALUES:
                raise self._blocked(f"uses {values.name}, whose many values tell the objects apart")
            self._relations[values] = {value: Relation(values.name, rows) for value, rows in points.items()}
        return self._relations[values]

    def _clauses(
        self,
        head: Atom,
        scope: tuple[str, ...],
        selection: Condition,
        formulas: Sequence[Formula],
        function: Callable[..., list[Number]],
    ) -> None:
        cases = [self._cases(formula, scope) for formula in formulas]
        sizes = [len(each.predicate.states) for (_, each), *_ in cases if isinstance(each, Atom)]
        if math.prod([*sizes, *map(len, cases)]) > _MAX_CLAUSES:
            raise self._blocked("has too many cases")
        for chosen in product(*cases):
            check_limits()
            condition = all_of([selection, *(condition for condition, _ in chosen)])
            if condition != FALSE:
                body, values = _tabulated([operand for _, operand in chosen], function)
                contexts = tuple(tuple(enumerate(states)) for states in np.ndindex(values.shape[:-1]))
                entries = Table.of(list(values.flat), (len(contexts), values.shape[-1]))
                rules = Rules(contexts, tuple(range(len(contexts))), entries.values, entries.expressions, entries.wide)
                variables = dict.fromkeys(scope, self.objects)
                self._admit(head, Clause(head, body, rules, variables, condition, self._line))

    def _admit(self, head: Atom, clause: Clause) -> None:
        substitutions = substitutions_for(clause, head, self.atoms[head.predicate])
        if not substitutions:
            return
        if not (clause.rules.values >= 0).all():
            raise self._blocked("has a part that is not a probability")
        if len(self.substitutions) >= _MAX_CLAUSES:
            raise self._blocked("is too long")
        self.substitutions[clause] = substitutions
        for atom in clause.body:
            needed = Join(tuple(clause.variables), TRUE, atom.arguments, clause.ranges)(substitutions)
            if atom.predicate.auxiliary:
                self.atoms[atom.predicate].add(needed)
            elif needed - Constraint.product([domain.members for domain in atom.predicate.domains]):
                raise self._blocked(f"applies {atom.predicate.name} to objects of another type")


def _row(true: Number) -> list[Number]:
    return [complement(true), true]


def _convex(weight: Number, then: Number, otherwise: Number) -> list[Number]:
    """The complement of a rounded sum near 1 has few right digits, and a large population would show it."""
    true, false = Probability.of(weight).mixed(Probability.of(then), Probability.of(otherwise))
    return [false, true]


def _softmax(*logarithms: Number) -> list[Number]:
    return softmax(logarithms)


def _equals(left: Number, right: Number) -> list[Number]:
    known = not any(isinstance(each, Expression) or math.isnan(value_of(each)) for each in (left, right))
    return _row(float(left == right) if known else math.nan)


def _tabulated(
    operands: Sequence[Number | Atom], function: Callable[..., list[Number]]
) -> tuple[tuple[Atom, ...], Array]:
    """The atoms that matter, and the function's row for each of their states."""
    atoms = list(dict.fromkeys(operand for operand in operands if isinstance(operand, Atom)))
    shape = tuple(len(atom.predicate.states) for atom in atoms)
    rows = [
        function(*(float(states[atoms.index(each)]) if isinstance(each, Atom) else each for each in operands))
        for states in np.ndindex(shape)
    ]
    values = np.array(rows, dtype=object).reshape((*shape, -1))
    for axis in reversed(range(len(atoms))):
        if (values == values.take([0], axis)).all():
            values = values.take([0], axis).squeeze(axis)
            del atoms[axis]
    return tuple(atoms), values
