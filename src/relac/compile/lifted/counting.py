"""Counting formulas, over one parvariable or the joint state of several."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from relac.compile.lifted import kernels
from relac.compile.lifted.histograms import Histograms
from relac.compile.lifted.operators import affordable, power_work
from relac.compile.lifted.parfactors import Cohort, Parfactor, Parvariable, Symbol, merged, shape_of
from relac.compile.lifted.tables import arranged, step
from relac.models.clauses import Operator


class Candidate(NamedTuple):
    """Cohorts over the same substitutions, and the number of the logical variable to count."""

    cohorts: tuple[Cohort, ...]
    variable: int

    @property
    def histograms(self) -> Histograms:
        first = self.cohorts[0]
        population = first.ranges[self.variable].size - sum(self.variable in pair for pair in first.unequal)
        return Histograms(population, math.prod(cohort.symbol.size for cohort in self.cohorts))


def candidates(parfactors: Sequence[Parfactor]) -> list[Candidate]:
    """What must be counted to rid one parfactor of a variable, and then all that over each population together."""
    tallied = {each.cohorts[0] for each in parfactors if each.kind == "tally"}
    exposed = {each.cohorts[0] for each in parfactors if each.kind == "exposed"}
    found: dict[Candidate, None] = {}
    together: dict[tuple[object, int], dict[Cohort, None]] = defaultdict(dict)
    for parfactor in parfactors:
        for variable in parfactor.ranges if parfactor.kind == "weights" else ():
            atoms = [atom for atom in parfactor.atoms if variable in atom.arguments]
            cohorts = tuple(dict.fromkeys(map(parfactor.cohort, atoms)))
            if len({atom.variables for atom in atoms}) != 1 or any(variable in h.arguments for h in parfactor.heads):
                continue
            # Exposed atoms are split off in the end anyway, so counting helps only to part them from others.
            alone = len(atoms[0].variables) == len(parfactor.ranges)
            if tallied.isdisjoint(cohorts) and not (alone and not exposed.isdisjoint(cohorts)):
                number = atoms[0].variables.index(variable)
                found[Candidate(cohorts, number)] = None
                if not alone:
                    together[(cohorts[0].ranges, cohorts[0].unequal), number].update(dict.fromkeys(cohorts))
    found.update({Candidate(tuple(cohorts), number): None for (_, number), cohorts in together.items()})
    return sorted(found, key=lambda candidate: candidate.histograms.size)


def with_tally(parfactors: Sequence[Parfactor], candidate: Candidate) -> tuple[list[Parfactor], Parfactor]:
    """The parfactors, with the candidate's cohorts made one, and the tally that brings in its counting formula."""
    model, atom = next(
        (each, each.atoms[each.cohorts.index(candidate.cohorts[0])])
        for each in parfactors
        if candidate.cohorts[0] in each.cohorts
    )
    for variable in model.ranges.keys() - atom.variables:
        model = model.without(variable)
    if len(candidate.cohorts) > 1:
        atom = Parvariable(Symbol(Operator("max", candidate.histograms.states)), atom.variables)
        joined = [_joined(each, candidate.cohorts, atom.symbol) for each in parfactors]
        parfactors = [*joined, *_components(model, atom, candidate.cohorts)]
    others = tuple(variable for number, variable in enumerate(atom.variables) if number != candidate.variable)
    formula = Parvariable(Symbol(candidate.histograms), others)
    return list(parfactors), replace(model, atoms=(atom,), heads=(formula,), kind="tally")


def _joined(parfactor: Parfactor, cohorts: tuple[Cohort, ...], joint: Symbol) -> Parfactor:
    if parfactor.kind != "weights" or set(cohorts).isdisjoint(parfactor.cohorts):
        return parfactor
    sizes = tuple(cohort.symbol.size for cohort in cohorts)
    atoms, table = list(parfactor.atoms), parfactor.table
    for axis, cohort in enumerate(parfactor.cohorts):
        if cohort in cohorts:
            atoms[axis] = Parvariable(joint, atoms[axis].variables)
            shape = shape_of([*atoms, *parfactor.heads])
            table = step(kernels.widen, table, axis, sizes, cohorts.index(cohort), shape=shape)
    return merged(replace(parfactor, atoms=tuple(atoms), table=table))


def _components(model: Parfactor, joint: Parvariable, cohorts: tuple[Cohort, ...]) -> Iterator[Parfactor]:
    """Ties the joint state to each of its parts, which may still be exposed or have draws to come."""
    sizes = tuple(cohort.symbol.size for cohort in cohorts)
    for position, cohort in enumerate(cohorts):
        arguments = tuple(term if isinstance(term, int) else joint.arguments[term[0]] for term in cohort.arguments)
        atoms = joint, Parvariable(cohort.symbol, arguments)
        table = step(kernels.component, sizes, position, shape=shape_of(atoms))
        yield replace(model, atoms=atoms, heads=(), table=table, kind="weights")


def counted_variable(tally: Parfactor) -> str | None:
    """None once the population has been split, when only a chain can tie the formula to its atoms."""
    (formula,) = tally.heads
    variable = next((variable for variable in tally.ranges if variable not in formula.arguments), None)
    return variable if variable and tally.population(variable) == _histograms(tally).population else None


def counted(parfactor: Parfactor, tally: Parfactor) -> Parfactor | None:
    """Counting conversion: a variable that only an atom of the tally's cohort uses gives way to the formula."""
    own = counted_variable(tally)
    for atom, cohort in zip(parfactor.atoms, parfactor.cohorts, strict=True):
        if own and cohort == tally.cohorts[0] and parfactor.kind == "weights":
            names = tally.atoms[0].matching(atom)
            variable = str(names[own])
            if sum(variable in each.arguments for each in (*parfactor.atoms, *parfactor.heads)) == 1:
                result = _converted(parfactor, atom, variable, tally.heads[0].renamed(names), _histograms(tally))
                return result if affordable(result) else None
    return None


def _converted(
    parfactor: Parfactor, atom: Parvariable, variable: str, formula: Parvariable, histograms: Histograms
) -> Parfactor:
    skipped = [atom.renamed({variable: other}) for other in parfactor.partners(variable) if other not in atom.arguments]
    atoms = tuple(dict.fromkeys([*(each for each in parfactor.atoms if each != atom), *skipped, formula]))
    shape = shape_of(atoms + parfactor.heads)
    axes = (*map((atom, *atoms).index, parfactor.atoms), *range(1 + len(atoms), 1 + len(shape)))
    table = arranged(parfactor.table, axes, (atom.symbol.size, *shape))
    work = power_work(table.size, parfactor, histograms.population)
    arguments = table, histograms, atoms.index(formula), tuple(map(atoms.index, skipped)), parfactor.operators
    table = step(kernels.count, *arguments, shape=shape, work=work, times=histograms.population)
    return replace(parfactor.without(variable), atoms=atoms, table=table)


def released(tally: Parfactor) -> Parfactor | None:
    """Sums out the atoms that nothing but their tally uses, which leaves the number of ways to each histogram."""
    variable, histograms = counted_variable(tally), _histograms(tally)
    if variable is None:
        return None
    table = step(kernels.multinomials, histograms, shape=(histograms.size,), work=histograms.size * histograms.states)
    return replace(tally.without(variable), atoms=tally.heads, heads=(), table=table, kind="weights")


def _histograms(tally: Parfactor) -> Histograms:
    histograms = tally.heads[0].symbol.operator
    assert isinstance(histograms, Histograms)
    return histograms
