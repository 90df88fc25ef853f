"""A CP-logic theory, as normal rules: each has one head, and a body that is a conjunction of literals."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from relac.languages.model import Model
from relac.languages.problog.terms import Terms, Var

# The predicates that the prover computes.
_BINARY = r"= \= == \== @< @=< @> @>= is =:= =\= < =< > >= length"
BUILTINS = {*((name, 2) for name in _BINARY.split()), ("between", 3), ("true", 0), ("fail", 0), ("false", 0)}
DIRECTIVES = {("query", 1), ("evidence", 1), ("evidence", 2)}


@dataclass(frozen=True, eq=False)
class Event:
    """What the heads of one probabilistic clause share. Each grounding of `variables` causes at most one of them."""

    probabilities: Terms
    variables: tuple[Var, ...]


class Goal(NamedTuple):
    """A literal of a body. A builtin is called by its name, and a negated goal is ground when it is reached."""

    callee: Procedure | str
    arguments: Terms
    negated: bool = False


class Rule(NamedTuple):
    head: Terms
    body: tuple[Goal, ...]
    line: int
    event: Event | None = None
    # Which of the event's heads this is.
    outcome: int = 0


class Fact(NamedTuple):
    head: Terms
    probability: float | None
    line: int


@dataclass(eq=False, repr=False)
class Procedure:
    """The clauses of one predicate. An auxiliary one stands for a part of a clause, and users cannot name it."""

    name: str
    arity: int
    auxiliary: bool = False
    # Some clause has it as a head.
    defined: bool = False
    facts: list[Fact] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)

    @property
    def signature(self) -> str:
        return f"{self.name}/{self.arity}"


@dataclass(frozen=True, eq=False, repr=False)
class Program(Model):
    _language = "problog"

    file: str
    named: dict[tuple[str, int], Procedure]
    auxiliary: list[Procedure]
    # Each gives the arguments of query/1, evidence/1 or evidence/2.
    directives: list[Procedure]
    # The plain evidence directives apart, since there may be very many: by name, arity and value.
    evidence: dict[tuple[str, int, bool], list[Fact]]
    # How each symbol is spelled, by its text without needless quotes.
    spellings: dict[str, str]

    @property
    def procedures(self) -> list[Procedure]:
        return [*self.named.values(), *self.auxiliary, *self.directives]

    def _summary(self) -> dict[str, object]:
        procedures = [*self.named.values(), *self.auxiliary]
        directives = [(each.name, len(each.facts) + len(each.rules)) for each in self.directives]
        directives += [("evidence", len(facts)) for facts in self.evidence.values()]
        return {
            "kind": "ProbLog program",
            "predicates": sum(each.defined for each in self.named.values()),
            "facts": sum(len(each.facts) for each in procedures),
            "rules": sum(len(each.rules) for each in procedures),
            "queries": sum(count for name, count in directives if name == "query"),
            "evidence": sum(count for name, count in directives if name == "evidence"),
        }
