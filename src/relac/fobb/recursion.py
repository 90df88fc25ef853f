"""Looks for a cycle in the recursive relations of a model, including the parts that a query leaves out.

A cycle of atoms lies within a cycle of predicates, so only those predicates are searched, depth first and atom by atom.
`wet(T)` with the parent `wet(T - 1)` is recursive and has no cycle; `wet(X)` with the parents `wet(Y)`, `X != Y`, has
one. The cost is linear in the atoms that are met, and the search gives up after MAX_CYCLE_SEARCH of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

from relac.fobb.bayes_ball import SchemaStructure
from relac.fobb.components import components
from relac.fobb.constraints import Constraint
from relac.fobb.cycles import check_acyclic, cycle_error, find_cycle
from relac.models.relational import Point, Predicate, Schema
from relac.models.request import Grounding
from relac.support.bounds import MAX_CYCLE_SEARCH

_Atom = tuple[Predicate, Point]


class _GaveUp(Exception):
    pass


def check_recursion(schema: Schema, ground_ancestors: Callable[[str], Grounding], file: str | None) -> None:
    """Dependencies may overstate, so a cycle among them is grounded before it is believed."""
    cycle = [(predicate, point) for predicate, point in _find(schema) if not predicate.auxiliary]
    named = [p.atom_name(at) for p, at in cycle if all(v in d.named for v, d in zip(at, p.domains, strict=True))]
    if named:
        check_acyclic(ground_ancestors(named[0]).network, file)
    elif cycle:
        # Only a parametrized model has individuals without names, and its dependencies are exact.
        raise cycle_error((predicate.atom_name(point) for predicate, point in cycle), file)


def _find(schema: Schema) -> list[_Atom]:
    recursive = _on_predicate_cycles(schema)
    inner = tuple(d for d in schema.dependencies if d.head.predicate in recursive and d.body.predicate in recursive)
    structure = SchemaStructure(Schema(schema.predicates, inner))
    budget = MAX_CYCLE_SEARCH

    def each(predicate: Predicate, atoms: Constraint) -> Iterator[_Atom]:
        nonlocal budget
        budget -= atoms.count()
        if budget < 0:
            raise _GaveUp
        return ((predicate, point) for point in atoms)

    def parents(atom: _Atom) -> list[_Atom]:
        return [parent for node in structure.parents(atom[0], Constraint([atom[1]])) for parent in each(*node)]

    def starts() -> Iterator[_Atom]:
        """Named atoms come first, since a whole domain may use up the budget."""
        predicates = [
            predicate for predicate in schema.predicates if predicate in recursive and not predicate.auxiliary
        ]
        for predicate in predicates:
            yield from each(predicate, Constraint.product([domain.named for domain in predicate.domains]))
        for predicate in predicates:
            if any(domain.named != domain.members for domain in predicate.domains):
                yield from each(predicate, Constraint.product([domain.members for domain in predicate.domains]))

    with suppress(_GaveUp):
        return find_cycle(starts(), parents) or []
    return []


def _on_predicate_cycles(schema: Schema) -> set[Predicate]:
    parents: dict[Predicate, list[Predicate]] = {}
    for dependency in schema.dependencies:
        parents.setdefault(dependency.head.predicate, []).append(dependency.body.predicate)
    groups = components(schema.predicates, lambda predicate: parents.get(predicate, ()))
    return {p for group in groups if len(group) > 1 or group[0] in parents.get(group[0], ()) for p in group}
