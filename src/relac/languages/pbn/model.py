"""Parametrized Bayesian networks, as a .pbn file states them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from relac.languages.model import Model
from relac.models.clauses import Clause, Operator
from relac.models.relational import Domain, Predicate, Schema


@dataclass(frozen=True, eq=False, repr=False)
class ParametrizedModel(Model):
    _language = "pbn"

    file: str
    domains: tuple[Domain, ...]
    # The line that declares each predicate.
    predicates: Mapping[Predicate, int]
    operators: Mapping[Predicate, Operator]
    clauses: tuple[Clause, ...]

    @cached_property
    def schema(self) -> Schema:
        return Schema(
            (*self.predicates, *(clause.node for clause in self.clauses)),
            tuple(dependency for clause in self.clauses for dependency in clause.dependencies()),
            tuple(clause.node for clause in self.clauses if clause.head is None),
        )

    def _summary(self) -> dict[str, object]:
        return {
            "kind": "parametrized Bayesian network",
            "domains": [f"{each.name}: {each.members.size:,} ({each.named.size:,} named)" for each in self.domains],
            "predicates": len(self.predicates),
            "clauses": sum(clause.head is not None for clause in self.clauses),
            "factors": sum(clause.head is None for clause in self.clauses),
        }
