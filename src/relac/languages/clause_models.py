"""The requisite clauses of a parametrized model, for the lifted back end."""

from __future__ import annotations

from relac.fobb.constraints import Constraint
from relac.fobb.first_order import FirstOrderNetwork, all_substitutions, substitutions_for
from relac.fobb.requisite import Requisite
from relac.languages.pbn.model import ParametrizedModel
from relac.models.clauses import Clause


def first_order_network(model: ParametrizedModel, requisite: Requisite) -> FirstOrderNetwork:
    def substitutions(clause: Clause) -> Constraint:
        """The marks on a clause say the same, but in the pieces in which the balls came."""
        if clause.head:
            return substitutions_for(clause, clause.head, requisite.top(clause.head.predicate))
        marked, every = requisite.top(clause.node), all_substitutions(clause)
        return every if every.count() == marked.count() else marked

    combined = {predicate: requisite.top(predicate) for predicate in model.operators}
    requisite_substitutions = {each: substitutions(each) for each in model.clauses}
    undirected = not all(clause.head for clause in model.clauses)
    return FirstOrderNetwork(requisite_substitutions, model.operators, combined, {}, undirected)
