"""Which states the clauses of a parametrized model can never rule out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relac.models.clauses import Clause, Operator
from relac.models.relational import TRUE, Predicate


def always_possible(clauses: Sequence[Clause], operator: Operator | None, predicate: Predicate) -> set[int]:
    """The states that each atom of `predicate` can take whatever its parents are, or all for a factor without zeros."""
    every = set(range(len(predicate.states)))
    if predicate.auxiliary:
        weighs = any(each.node is predicate and not each.head and each.rules.values.all() for each in clauses)
        return every if weighs else set()
    own = [each for each in clauses if each.head and each.head.predicate is predicate]
    drawn = {each: set(np.flatnonzero(each.rules.values.all(axis=0)).tolist()) for each in own}
    if not operator:
        return every.intersection(*drawn.values())
    if not all(operator.neutral in states for states in drawn.values()):
        return set()
    # All the draws can be neutral, except one that is sure to be made: a leak.
    return {operator.neutral}.union(*(states for each, states in drawn.items() if _draws_for_every_atom(each)))


def _draws_for_every_atom(clause: Clause) -> bool:
    assert clause.head
    arguments = clause.head.arguments
    distinct = len(set(arguments)) == len(arguments) and all(isinstance(term, str) for term in arguments)
    return distinct and clause.condition == TRUE and all(clause.ranges.values())
