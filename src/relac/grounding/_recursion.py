"""Looks for a cycle in the recursive relations of a model, including the parts that a query leaves out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

from relac._bounds import MAX_CYCLE_SEARCH
from relac.grounding._bayes_ball import SchemaStructure
from relac.grounding._components import components
from relac.grounding._constraints import Constraint
from relac.grounding._cycles import check_acyclic, find_cycle
from relac.models._relational import Point, Predicate, Schema
from relac.models._request import Grounding, Request

_Atom = tuple[Predicate, Point]


class _GaveUp(Exception):
    pass


def check_recursion(schema: Schema, request: Request, ground: Callable[[Request], Grounding], file: str | None) -> None:
    """Dependencies may overstate, so a cycle among them is grounded before it is believed."""
    if atom := _atom_on_cycle(schema):
        ancestors = Request((atom,), likelihood=True, parameters=request.parameters, normalize=request.normalize)
        check_acyclic(ground(ancestors).network, file)


def _atom_on_cycle(schema: Schema) -> str | None:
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

    with suppress(_GaveUp):
        named = (predicate for predicate in schema.predicates if predicate in recursive and not predicate.auxiliary)
        starts = (atom for p in named for atom in each(p, Constraint.product([domain.named for domain in p.domains])))
        for predicate, point in find_cycle(starts, parents) or ():
            if not predicate.auxiliary and all(v in d.named for v, d in zip(point, predicate.domains, strict=True)):
                return predicate.atom_name(point)
    return None


def _on_predicate_cycles(schema: Schema) -> set[Predicate]:
    parents: dict[Predicate, list[Predicate]] = {}
    for dependency in schema.dependencies:
        parents.setdefault(dependency.head.predicate, []).append(dependency.body.predicate)
    groups = components(schema.predicates, lambda predicate: parents.get(predicate, ()))
    return {p for group in groups if len(group) > 1 or group[0] in parents.get(group[0], ()) for p in group}
