"""Parametrized Bayesian networks, as a .pbn file states them."""

from __future__ import annotations

from dataclasses import dataclass

from relac.languages.clause_models import ClauseModel
from relac.languages.model import Model
from relac.models.relational import Domain
from relac.support.text import Source


@dataclass(frozen=True, eq=False, repr=False)
class ParametrizedModel(ClauseModel, Model):
    _language = "pbn"

    domains: tuple[Domain, ...]
    # Its text has composed accents, as the clauses' spans count it.
    source: Source

    def _summary(self) -> dict[str, object]:
        return {
            "kind": "parametrized Bayesian network",
            "domains": [f"{each.name}: {each.members.size:,} ({each.named.size:,} named)" for each in self.domains],
            "predicates": len(self.predicates),
            "clauses": sum(clause.head is not None for clause in self.clauses),
            "factors": sum(clause.head is None for clause in self.clauses),
        }
