"""Reads a CNF as a network: the hard clauses that end in a variable say when it must be true or false."""

from __future__ import annotations

from functools import reduce
from operator import and_, or_
from typing import NamedTuple

import numpy as np

from relac.encoders.cnf import WeightedCnf

# A truth table over more inputs than this is not worth building.
_MAX_INPUTS = 10


class Definition(NamedTuple):
    """The variable may be true only if every clause of `if_true` holds, and false only if all of `if_false` do."""

    if_true: list[list[int]]
    if_false: list[list[int]]

    def clauses(self) -> list[list[int]]:
        return self.if_true + self.if_false

    def is_total(self) -> bool:
        """Whether the inputs plainly always leave the variable a value."""
        return all(any(-literal in other for literal in one) for one in self.if_true for other in self.if_false)

    def is_function(self) -> bool:
        """Whether the inputs plainly always leave the variable exactly one value."""
        inputs = {abs(literal) for clause in self.clauses() for literal in clause}
        if len(inputs) > _MAX_INPUTS or not self.is_total():
            return False
        everywhere = (1 << (1 << len(inputs))) - 1
        tables = {variable: everywhere // ((1 << (1 << at)) + 1) for at, variable in enumerate(inputs)}
        tables |= {-variable: everywhere ^ table for variable, table in tables.items()}
        holding = (reduce(or_, (tables[literal] for literal in clause), 0) for clause in self.clauses())
        return not reduce(and_, holding, everywhere)


class Definitions:
    """For a CNF whose clauses are each sorted by variable."""

    def __init__(self, cnf: WeightedCnf) -> None:
        clauses = cnf.clauses
        defining = np.flatnonzero(clauses.hard & (clauses.lengths > 0))
        # The variable that each clause helps to define, or 0.
        self.defined = np.zeros(len(clauses), dtype=np.int64)
        self.defined[defining] = np.abs(clauses.literals[clauses.starts[defining + 1] - 1])
        order = defining[np.argsort(self.defined[defining], kind="stable")]
        self.clauses = clauses.take(order)
        # Where each variable's clauses start.
        self.firsts = np.searchsorted(self.defined[order], np.arange(cnf.variables + 2))

    def of(self, variable: int) -> Definition:
        firsts, starts, literals = self.firsts.data, self.clauses.starts.data, self.clauses.literals.data
        definition = Definition([], [])
        for clause in range(firsts[variable], firsts[variable + 1]):
            last = starts[clause + 1] - 1
            definition[literals[last] > 0].append(literals[starts[clause] : last].tolist())
        return definition
