"""What a parametrized model must meet, checked over all its atoms without listing them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from relac.fobb.constraints import Constraint
from relac.fobb.first_order import all_substitutions, first_point
from relac.fobb.join import Join
from relac.languages.model import NetworkModel
from relac.languages.pbn.model import ParametrizedModel
from relac.languages.rows import rescale_rows
from relac.models.clauses import Clause
from relac.models.distributions import Rules
from relac.models.intset import IntSet
from relac.models.network import GroundNetworkBuilder
from relac.models.relational import TRUE, Atom, Point, Predicate
from relac.support.errors import InputError
from relac.support.monitor import polled


def with_rescaled_rows(model: ParametrizedModel, normalize: bool) -> ParametrizedModel:
    """Rows follow the same rule as those of a written network."""
    builder = GroundNetworkBuilder()
    for clause in polled(model.clauses):
        name = clause.head.predicate.name if clause.head else ""
        builder.factor([builder.variable(name)], clause.rules, directed=clause.head is not None)
    network = rescale_rows(NetworkModel(builder.build(), model.file, [c.line for c in model.clauses]), normalize)
    clauses = []
    for number, clause in enumerate(model.clauses):
        rules = network.distribution(number)
        assert isinstance(rules, Rules)
        clauses.append(replace(clause, rules=rules))
    return replace(model, clauses=tuple(clauses))


def check_one_clause_each(model: ParametrizedModel) -> None:
    """Each atom of a predicate without a combining rule is the head of exactly one ground clause."""
    covered: dict[Predicate, Constraint] = defaultdict(Constraint)
    earlier: dict[Predicate, list[tuple[int, Constraint]]] = defaultdict(list)
    for clause in polled(model.clauses):
        if clause.head is None or clause.head.predicate in model.operators:
            continue
        predicate = clause.head.predicate
        heads = _distinct_heads(clause, clause.head, model.file)
        if twice := heads - covered[predicate].add(heads):
            point = first_point(twice)
            other = next(line for line, atoms in earlier[predicate] if point in atoms)
            raise _too_many(predicate, point, f"here and on line {other}", model.file, clause.line)
        earlier[predicate].append((clause.line, heads))
    for predicate, line in model.predicates.items():
        everything = Constraint.product([domain.members for domain in predicate.domains])
        if predicate not in model.operators and (missing := everything - covered[predicate]):
            cause = f"no clause gives a distribution to {predicate.atom_name(first_point(missing))}"
            raise InputError(f"{cause}; without `combine`, each atom needs exactly one", model.file, line)


def _distinct_heads(clause: Clause, head: Atom, file: str) -> Constraint:
    heads_of = Join(tuple(clause.variables), TRUE, head.arguments, clause.ranges)
    substitutions = all_substitutions(clause)
    heads = heads_of(substitutions)
    if substitutions.count() == heads.count():
        return heads
    # Halve each head variable's range, keeping a half that has more substitutions than heads.
    ranges = dict(clause.ranges)
    for variable in filter(head.arguments.__contains__, clause.variables):
        while (whole := ranges[variable]).size > 1:
            ranges[variable] = whole & IntSet.range(whole.bounds[0], (whole.bounds[0] + whole.bounds[-1]) // 2)
            half = substitutions & Constraint.product(list(ranges.values()))
            if half.count() == heads_of(half).count():
                ranges[variable] = whole - ranges[variable]
            substitutions &= Constraint.product(list(ranges.values()))
    extra = ", ".join(variable for variable in clause.variables if variable not in head.arguments)
    raise _too_many(head.predicate, first_point(heads_of(substitutions)), f"as {extra} varies", file, clause.line)


def _too_many(predicate: Predicate, point: Point, where: str, file: str, line: int) -> InputError:
    cause = f"{predicate.atom_name(point)} is the head of more than one ground clause, {where}"
    return InputError(f"{cause}; narrow it with `where`, or declare {predicate.name} with `combine`", file, line)
