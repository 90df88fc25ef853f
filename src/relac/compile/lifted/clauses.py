"""Turns the requisite clauses of a model into shattered parfactors."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relac.compile.lifted import kernels
from relac.compile.lifted.parfactors import GroundSet, Parfactor, Parvariable, Symbol, equated
from relac.compile.lifted.shatter import Budget, shatter
from relac.compile.lifted.tables import dense, step, table_of
from relac.fobb.bayes_ball import Atoms
from relac.fobb.cells import Cell, single
from relac.fobb.cycles import find_cycle
from relac.fobb.first_order import FirstOrderNetwork, widest_cells
from relac.models.clauses import Clause, Operator
from relac.models.relational import EQUAL, LESS, LESS_OR_EQUAL, UNEQUAL, Atom, Predicate
from relac.support.monitor import polled

# The largest table that is checked for symmetry.
_SYMMETRY_ENTRIES = 2**16


def parfactors_of(network: FirstOrderNetwork, exposed: Atoms, budget: Budget) -> list[Parfactor]:
    symbols: dict[Predicate, Symbol] = {}

    def parvariable(atom: Atom) -> Parvariable:
        predicate = atom.predicate
        if predicate not in symbols:
            # Any operator serves for an atom that has just one draw.
            operator = network.operators.get(predicate) or Operator("max", len(predicate.states))
            symbols[predicate] = Symbol(operator, predicate)
        return Parvariable(symbols[predicate], atom.arguments)

    parfactors: list[Parfactor] = []
    for clause, substitutions in network.substitutions.items():
        heads = (parvariable(clause.head),) if clause.head else ()
        whole = Parfactor(
            clause.ranges, frozenset(), tuple(map(parvariable, clause.body)), heads, table_of(clause), clause.line
        )
        for cell in polled(widest_cells(substitutions)):
            parfactors += (
                [_unordered(clause, whole, cell)] if _is_symmetric(clause, cell) else _within(whole, cell, budget)
            )
    for atoms, neutral in ((network.combined, True), (exposed, False)):
        for predicate, constraint in atoms.items():
            ranges = {f"X{at + 1}": domain.members for at, domain in enumerate(predicate.domains)}
            atom = parvariable(Atom(predicate, tuple(ranges)))
            table = step(kernels.neutral, atom.symbol.operator, shape=(atom.symbol.size,))
            marker = Parfactor(ranges, frozenset(), (atom,), (), table, 0, "exposed")
            marker = replace(marker, atoms=(), heads=(atom,), kind="neutral") if neutral else marker
            parfactors += [
                piece for cell in polled(widest_cells(constraint)) for piece in _within(marker, cell, budget)
            ]
    return shatter(parfactors, budget)


def _within(whole: Parfactor, cell: Cell, budget: Budget) -> Iterator[Parfactor]:
    """An order between two variables tells all their individuals apart, so one of them is grounded."""
    names = list(whole.ranges)
    parfactor = replace(whole, ranges=dict(zip(names, cell.sets, strict=True)))
    for i, j, gaps in cell.links():
        if gaps not in (EQUAL, UNEQUAL):
            position = min(i, j, key=lambda position: cell.sets[position].size)
            obstacle = f"is ordered against {names[i + j - position]}"
            # Each individual cuts the other range somewhere else, and so splits the parfactors of all the rest.
            budget.check(min(cell.count(), cell.sets[position].size ** 2), parfactor, names[position], obstacle)
            for individual in polled(cell.sets[position]):
                if part := cell.restricted(position, single(individual)):
                    yield from _within(whole, part, budget)
            return
    unequal = frozenset(frozenset((names[i], names[j])) for i, j, gaps in cell.links() if gaps == UNEQUAL)
    parfactor = replace(parfactor, unequal=unequal)
    for i, j, gaps in cell.links():
        if gaps == EQUAL and names[i] != names[j]:
            parfactor = equated(parfactor, names[i], names[j])
            names = [names[i] if name == names[j] else name for name in names]
    yield parfactor


def _is_symmetric(clause: Clause, cell: Cell) -> bool:
    """Whether it is a factor on the pairs X < Y of one population that weighs (Y, X) as it does (X, Y)."""
    shape = tuple(len(atom.predicate.states) for atom in clause.body)
    if clause.head or clause.rules.expressions or clause.rules.wide or len(cell.gaps) != 1:
        return False
    if math.prod(shape) > _SYMMETRY_ENTRIES:
        return False
    ((i, j, gaps),) = cell.links()
    first, second = (list(clause.variables)[position] for position in (i, j))
    swap: dict[object, str] = {first: second, second: first}
    swapped = [Atom(atom.predicate, tuple(swap.get(term, term) for term in atom.arguments)) for atom in clause.body]
    if gaps not in (LESS, ~LESS_OR_EQUAL) or cell.sets[i] != cell.sets[j] or set(swapped) != set(clause.body):
        return False
    weights = dense(clause.rules, clause.rules.values, shape)
    return np.array_equal(weights, weights.transpose([clause.body.index(atom) for atom in swapped]))


def _unordered(clause: Clause, whole: Parfactor, cell: Cell) -> Parfactor:
    """Each pair comes twice, with the square root of its weight."""
    names = list(whole.ranges)
    unequal = frozenset(frozenset((names[i], names[j])) for i, j in cell.gaps)
    ranges = dict(zip(names, cell.sets, strict=True))
    return replace(whole, ranges=ranges, unequal=unequal, table=table_of(clause, square_root=True))


def cycle_of(shattered: list[Parfactor]) -> list[str]:
    """The atoms on a cycle of clauses, if there is one.

    Every atom of a ground set has parents in the same ground sets, so a cycle of ground sets holds a ground cycle.
    """
    parents: dict[GroundSet, list[GroundSet]] = defaultdict(list)
    names: dict[GroundSet, Parvariable] = {}
    for parfactor in polled(shattered):
        for head, ground_set in zip(parfactor.heads, parfactor.head_ground_sets, strict=True):
            parents[ground_set] += parfactor.ground_sets
            names.setdefault(ground_set, head)
    return [names[ground_set].spelled() for ground_set in find_cycle(list(parents), parents.__getitem__) or ()]
