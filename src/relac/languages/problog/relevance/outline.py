"""Describes the requisite atoms of a program, predicate by predicate."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from relac.fobb.components import components
from relac.languages.problog.model import Procedure
from relac.languages.problog.proving.atoms import Atom
from relac.languages.problog.proving.theory import calls
from relac.languages.problog.relevance.requisite import RequisiteAtoms
from relac.models.atoms import spell
from relac.models.outline import Group, Outline, Part, Role
from relac.support.monitor import polled

_SHOWN_VALUES = 5


def outline_of(requisite: RequisiteAtoms) -> Outline:
    queried = {atom for atom, _ in requisite.queries if requisite.selection.has_queries}
    atoms: dict[Procedure, dict[Role, list[Atom]]] = defaultdict(lambda: defaultdict(list))
    for atom in polled(requisite.top):
        role: Role = "evidence" if requisite.structure.is_evidence(atom) else "query" if atom in queried else "hidden"
        atoms[atom.procedure][role] += [atom] if role == "query" or not atom.private else []
    for atom in dict.fromkeys([*requisite.cut, *(atom for atom in requisite.structure.prover.atoms if atom.assumed)]):
        if not atom.complete:
            atoms[atom.procedure]["cut evidence"].append(atom)
    theory = requisite.theory
    shown = [each for each in theory.program.named.values() if each in theory.random or each in atoms]
    position = {procedure: at for at, procedure in enumerate(shown)}
    groups = tuple(
        Group(
            each.signature,
            None,
            tuple(Part(role, len(own), _describe(own)) for role, own in atoms[each].items() if own),
        )
        for each in shown
    )
    edges = [(position[up], position[child]) for child in shown for up in _named_parents(child) if up in position]
    return Outline(groups, tuple(edges))


def _named_parents(child: Procedure) -> list[Procedure]:
    def callees(procedure: Procedure) -> list[Procedure]:
        return [callee for _, _, callee in calls(procedure)]

    above = components(callees(child), lambda procedure: callees(procedure) if procedure.auxiliary else ())
    return [procedure for members in above for procedure in members if not procedure.auxiliary]


def _describe(atoms: Sequence[Atom]) -> str:
    """One first-order atom that covers them all, with the values that each of its variables takes."""
    if len(atoms) == 1:
        return atoms[0].name
    arity = atoms[0].procedure.arity
    letters = "XYZ" if arity <= 3 else [f"X{at + 1}" for at in range(arity)]
    arguments, conditions = [], []
    for letter, column in zip(letters, zip(*(atom.arguments for atom in atoms), strict=True), strict=False):
        values = list(dict.fromkeys(column))
        arguments.append(str(values[0]) if len(values) == 1 else letter)
        if len(values) > 1:
            more = f", and {len(values) - _SHOWN_VALUES:,} more" if len(values) > _SHOWN_VALUES else ""
            conditions.append(f"{letter} in {{{', '.join(map(str, values[:_SHOWN_VALUES]))}{more}}}")
    return f"{spell(atoms[0].procedure.name, arguments)} : {', '.join(conditions)}"
