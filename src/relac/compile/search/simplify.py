"""Shrinks a weighted CNF without changing its terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relac import _core
from relac.compile.search.definitions import Definitions
from relac.compile.search.sweep import sweep
from relac.encoders.cnf import Clauses, WeightedCnf
from relac.support.arrays import Bools, Ints
from relac.support.monitor import Monitor, check_limits

# Strengthening stops after this much solver work, which is some tenths of a second.
_STRENGTHENING_EFFORT = 30_000_000


def simplify(cnf: WeightedCnf, monitor: Monitor) -> WeightedCnf:
    """Removes variables that are constant, equal to an earlier one, or defined and never read.

    Their weights move to what stands for them, so every marginal is still there. The remaining variables keep their
    order, and each clause is sorted by variable. An unsatisfiable CNF may become one empty hard clause.
    """
    monitor.stage("simplifying", "variables")
    cnf = _propagate_units(cnf)
    images, implied = sweep(cnf, monitor)
    cnf = _substitute(replace(cnf, clauses=cnf.clauses.take(~implied)), images)
    return _drop_unread(_propagate_units(_strengthen(cnf)))


def _propagate_units(cnf: WeightedCnf) -> WeightedCnf:
    clauses = cnf.clauses
    signs = _core.propagate_units(cnf.variables, clauses.starts, clauses.literals, clauses.weights)
    if not len(signs):
        return WeightedCnf(0, Clauses.of([0], []), cnf.leaves)
    return _substitute(cnf, np.where(signs, signs.astype(np.int64) * len(signs), np.arange(len(signs))))


def _strengthen(cnf: WeightedCnf) -> WeightedCnf:
    clauses = cnf.clauses
    spare_literals, spare_clauses = _core.strengthen(
        cnf.variables, clauses.starts, clauses.literals, clauses.weights, _STRENGTHENING_EFFORT
    )
    kept = spare_literals == 0
    shorter = _regrouped(clauses, clauses.owners[kept], clauses.literals[kept])
    return replace(cnf, clauses=shorter.take(spare_clauses == 0))


def _drop_unread(cnf: WeightedCnf) -> WeightedCnf:
    """A variable without weights that only its own definition mentions has one value in each term, and no effect."""
    clauses = cnf.clauses
    definitions = Definitions(cnf)
    reading = definitions.defined[clauses.owners] != np.abs(clauses.literals)
    readers = np.bincount(np.abs(clauses.literals[reading]), minlength=cnf.variables + 1)
    unread = np.flatnonzero(readers == 0)[1:].tolist()
    images = np.arange(cnf.variables + 1)
    while unread:
        check_limits()
        variable = unread.pop()
        definition = definitions.of(variable)
        if definition.is_function():
            images[variable] = cnf.variables + 1
            for other in (abs(literal) for clause in definition.clauses() for literal in clause):
                readers[other] -= 1
                if not readers[other]:
                    unread.append(other)
    dropped = images[definitions.defined] > cnf.variables
    return _substitute(replace(cnf, clauses=clauses.take(~dropped)), images) if dropped.any() else cnf


def _substitute(cnf: WeightedCnf, images: Ints) -> WeightedCnf:
    """Replaces each variable by its image: itself, a literal of one that stays, or ±`len(images)` for a constant."""
    check_limits()
    true = len(images)
    stays = images == np.arange(true)
    numbers = np.append(np.cumsum(stays) - 1, true)
    renamed = np.sign(images) * numbers[np.abs(images)]
    clauses = cnf.clauses
    literals = np.sign(clauses.literals) * renamed[np.abs(clauses.literals)]
    satisfied = np.zeros(len(clauses), dtype=bool)
    satisfied[clauses.owners[literals == true]] = True

    live = (literals != -true) & ~satisfied[clauses.owners]
    keys = np.sort(clauses.owners[live] << 32 | 2 * np.abs(literals[live]) | (literals[live] < 0), kind="stable")
    keys = keys[np.diff(keys, prepend=-1) != 0]
    check_limits()
    satisfied[keys[1:][keys[1:] ^ keys[:-1] == 1] >> 32] = True
    result = _regrouped(clauses, keys >> 32, (keys >> 1 & 0x7FFFFFFF) * (1 - 2 * (keys & 1))).take(~satisfied)
    return WeightedCnf(int(stays.sum()) - 1, result.take(~_repeated(result)), cnf.leaves)


def _regrouped(clauses: Clauses, owners: Ints, literals: Ints) -> Clauses:
    return Clauses.of(np.bincount(owners, minlength=len(clauses)), literals, clauses.weights)


def _repeated(clauses: Clauses) -> Bools:
    """The hard clauses of two or three literals that have occurred before. Longer ones rarely do."""
    repeated = np.zeros(len(clauses), dtype=bool)
    for length in (2, 3):
        chosen = np.flatnonzero(clauses.hard & (clauses.lengths == length))
        rows = clauses.literals[clauses.starts[chosen, None] + np.arange(length)]
        order = np.lexsort(rows.T)
        repeated[chosen[order[1:]]] = (rows[order[1:]] == rows[order[:-1]]).all(axis=1)
    return repeated
