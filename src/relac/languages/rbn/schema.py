"""The first-order dependencies of a relational Bayesian network."""

from __future__ import annotations

from math import prod

from relac.languages.rbn.guards import ABSORBING, Guards
from relac.languages.rbn.model import Combination, Convex, Definition, Equals, Formula, RandomAtom, RbnModel
from relac.models.conditions import all_of, variables_of
from relac.models.intset import IntSet
from relac.models.relational import FALSE, TRUE, And, Atom, Condition, Dependency, Or, Schema
from relac.support.bounds import MAX_SUBFORMULAS
from relac.support.errors import LimitError
from relac.support.monitor import check_limits

# A join may have to try every way through the disjunctions of a condition, so guards stop being added past this.
_MAX_ALTERNATIVES = 64


def schema_of(model: RbnModel, guards: Guards) -> Schema:
    """An atom in a formula is a parent under the selection conditions and the known guards above it."""
    objects = IntSet.range(0, len(model.objects))
    dependencies = []
    for definition in model.definitions:
        head = Atom(definition.predicate, definition.variables)
        for body, condition in _parents(definition, guards, model.file):
            names = {*head.arguments, *body.arguments, *variables_of(condition)}
            dependencies.append(Dependency(head, body, condition, dict.fromkeys(sorted(map(str, names)), objects)))
    return Schema(tuple(definition.predicate for definition in model.definitions), tuple(dependencies))


def _parents(definition: Definition, guards: Guards, file: str) -> list[tuple[Atom, Condition]]:
    found: dict[tuple[Atom, Condition], None] = {}
    pending: list[tuple[Formula, Condition]] = [(formula, TRUE) for formula in definition.formulas]
    seen: set[tuple[Formula, Condition]] = set()
    while pending:
        check_limits()
        formula, path = pending.pop()
        if path == FALSE or (formula, path) in seen:
            continue
        seen.add((formula, path))
        if len(seen) > MAX_SUBFORMULAS:
            cause = f"under their different conditions, it has more subformulas than the limit of {MAX_SUBFORMULAS:,}"
            raise LimitError(f"{definition.predicate.name}: {cause}", file, definition.line)
        match formula:
            case RandomAtom(predicate, arguments):
                found[Atom(predicate, arguments), path] = None
            case Equals(left, right):
                pending += (left, path), (right, path)
            case Convex(weight, then, otherwise):
                pending.append((weight, _guarded(path, guards.differs(formula, 0), guards.differs(formula, 1))))
                pending.append((then, _guarded(path, guards.differs(weight, 0))))
                pending.append((otherwise, _guarded(path, guards.differs(weight, 1))))
            case Combination(function, parts, _, condition):
                if function in ABSORBING:
                    path = _guarded(path, guards.differs(formula, ABSORBING[function]))
                path = all_of([path, condition])
                pending += [(part, path) for part in parts]
    return list(found)[::-1]


def _guarded(path: Condition, *guards: Condition) -> Condition:
    for guard in guards:
        if guard != TRUE and (_alternatives(guard) <= 1 or _alternatives(all_of([path, guard])) <= _MAX_ALTERNATIVES):
            path = all_of([path, guard])
    return path


def _alternatives(condition: Condition) -> int:
    if isinstance(condition, And | Or):
        return (prod if isinstance(condition, And) else sum)(map(_alternatives, condition.operands))
    return 1
