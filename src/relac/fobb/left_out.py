"""Finds what pruning left out that could still make the given evidence impossible.

Bayes-ball drops evidence that is independent of the query, which assumes that it is possible. Only zeros can make it
otherwise. So a ball goes up from each given atom that the requisite network does not explain, and stops at any atom
that can take every state whatever its parents are. With `lamp` false whenever `fuse` is, evidence on `lamp` reaches
`fuse` and stops there. A predicate is judged as a whole, so a model without zeros costs nothing at any size.
"""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import replace

from relac.fobb.bayes_ball import Marks
from relac.fobb.constraints import Constraint
from relac.fobb.requisite import Requisite, atoms_of
from relac.models.relational import Predicate
from relac.models.request import Request
from relac.support.monitor import check_limits

# The states that each atom of a predicate can take, whatever its parents are. All of them for a factor without zeros.
AlwaysPossible = Callable[[Predicate], Container[int]]


class TooLargeToCheck(Exception):
    """What could make the evidence impossible is more than its budget."""


def find_left_out(requisite: Requisite, always_possible: AlwaysPossible, most: float) -> Requisite | None:
    """Those atoms, as the marks of a network to ground. Raises TooLargeToCheck past `most` of them."""

    def is_free(predicate: Predicate) -> bool:
        return all(state in always_possible(predicate) for state in range(len(predicate.states)))

    given = atoms_of(requisite.given)
    doubtful = atoms_of(atom for atom, state in requisite.given.items() if state not in always_possible(atom[0]))
    hard = {predicate: atoms for predicate, atoms in requisite.factors.items() if not is_free(predicate)}
    pending = [(p, atoms - requisite.top(p)) for p, atoms in (*doubtful.items(), *hard.items())]
    pending = [(p, atoms - requisite.fixed.get(p, Constraint())) for p, atoms in pending]
    marks = Marks()
    while pending:
        check_limits()
        predicate, atoms = pending.pop()
        if not (new := marks.top[predicate].add(atoms)):
            continue
        if (most := most - new.count()) < 0:
            raise TooLargeToCheck
        for parent, reached in requisite.structure.parents(predicate, new):
            # A given atom is checked on its own account, here or in the circuit.
            ends = reached & given.get(parent, Constraint())
            # A switched atom may be set to any state.
            ends |= reached & requisite.switched.get(parent, Constraint())
            if not parent.auxiliary and is_free(parent):
                ends = reached
            most -= marks.evidence[parent].add(ends).count()
            pending.append((parent, reached - ends))
    if most < 0:
        raise TooLargeToCheck
    if not any(marks.top.values()):
        return None
    return replace(requisite, request=Request(), marks=marks, query={}, observed={}, fixed={}, switched={})
