"""Describes a requisite network without grounding it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from math import prod

from relac.fobb.cells import Cell, single
from relac.fobb.constraints import Constraint, merge_cells
from relac.fobb.requisite import Requisite
from relac.models.atoms import spell
from relac.models.intset import IntSet
from relac.models.outline import Group, Outline, Part, Role
from relac.models.relational import EQUAL, LESS, LESS_OR_EQUAL, UNEQUAL, Domain, Predicate, Schema
from relac.support.monitor import polled

_SHOWN_CELLS = 4
_SHOWN_VALUES = 5
_SIGNS = {EQUAL: "=", UNEQUAL: "!=", LESS: "<", LESS_OR_EQUAL: "<=", ~LESS: ">=", ~LESS_OR_EQUAL: ">"}


def outline_schema(schema: Schema, requisite: Requisite) -> Outline:
    named = [predicate for predicate in schema.predicates if not predicate.auxiliary]
    groups = tuple(
        Group(predicate.name, prod(d.members.size for d in predicate.domains), parts_of(predicate, requisite))
        for predicate in named
    )
    position = {predicate: at for at, predicate in enumerate(named)}
    parents: dict[Predicate, list[Predicate]] = {}
    for dependency in schema.dependencies:
        parents.setdefault(dependency.head.predicate, []).append(dependency.body.predicate)

    def named_parents(child: Predicate) -> list[int]:
        found = list(dict.fromkeys(parents.get(child, ())))
        for parent in found:
            found += [above for above in parents.get(parent, ()) if parent.auxiliary and above not in found]
        return sorted({position[parent] for parent in found if not parent.auxiliary})

    edges = tuple((parent, position[child]) for child in named for parent in named_parents(child))
    links = dict.fromkeys(pair for factor in schema.factors for pair in combinations(named_parents(factor), 2))
    return Outline(groups, edges, tuple(links))


def atoms_by_role(predicate: Predicate, requisite: Requisite) -> dict[Role, Constraint]:
    top, evidence = requisite.top(predicate), requisite.evidence(predicate)
    query = requisite.query.get(predicate, Constraint()) - evidence
    return {
        "query": query,
        "hidden": top - query - evidence,
        "evidence": evidence & top,
        "cut evidence": evidence - top,
    }


def parts_of(predicate: Predicate, requisite: Requisite) -> tuple[Part, ...]:
    return tuple(part for item in atoms_by_role(predicate, requisite).items() for part in _parts(predicate, *item))


def _parts(predicate: Predicate, role: Role, atoms: Constraint) -> Iterator[Part]:
    cells = merge_cells(
        [*atoms.cells, *(Cell([single(v) for v in point], {}) for point in polled(sorted(atoms.points)))]
    )
    counted = sorted(((cell.count(), cell) for cell in cells), key=lambda pair: -pair[0])
    for count, cell in counted[:_SHOWN_CELLS]:
        yield Part(role, count, _describe(predicate, cell))
    if rest := counted[_SHOWN_CELLS:]:
        yield Part(role, sum(count for count, _ in rest), f"{predicate.name}(...) : {len(rest):,} more like these")


def _describe(predicate: Predicate, cell: Cell) -> str:
    if not cell.sets:
        return predicate.atom_name(())
    letters = "XYZ" if len(cell.sets) <= 3 else [f"X{at + 1}" for at in range(len(cell.sets))]
    arguments, conditions = [], []
    for letter, domain, values, value in zip(letters, predicate.domains, cell.sets, cell.fixed, strict=False):
        arguments.append(letter if value is None else domain.label(value))
        if value is None and (missing := domain.members - values):
            listed = (
                f"not in {_listed(domain, missing)}" if missing.size < values.size else f"in {_listed(domain, values)}"
            )
            conditions.append(f"{letter} {listed}")
    conditions += [_comparison(letters, *link) for link in cell.links()]
    return spell(predicate.name, arguments) + (f" : {', '.join(conditions)}" if conditions else "")


def _comparison(letters: Sequence[str], i: int, j: int, gaps: IntSet) -> str:
    if gaps in _SIGNS:
        return f"{letters[i]} {_SIGNS[gaps]} {letters[j]}"
    spans = ", ".join(f"{start}..{stop - 1}" for start, stop in (gaps & IntSet.range(-(10**18), 10**18)).intervals())
    return f"{letters[j]} - {letters[i]} in {{{spans.replace(str(-(10**18)), '').replace(str(10**18 - 1), '')}}}"


def _listed(domain: Domain, values: IntSet) -> str:
    more = f", and {values.size - _SHOWN_VALUES:,} more" if values.size > _SHOWN_VALUES else ""
    return f"{{{', '.join(map(domain.label, islice(values, _SHOWN_VALUES)))}{more}}}"
