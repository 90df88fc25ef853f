"""What can be known about a program before any of it is grounded."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from relac.grounding._problog._components import components
from relac.grounding._problog._unify import TermIndex
from relac.models._program import Event, Fact, Goal, Procedure, Program, Rule
from relac.models._terms import Terms


def calls(procedure: Procedure) -> Iterator[tuple[Rule, Goal, Procedure]]:
    for rule in procedure.rules:
        for goal in rule.body:
            if isinstance(goal.callee, Procedure):
                yield rule, goal, goal.callee


class Theory:
    """A program with its dependency graph, and indexes that are made on demand."""

    def __init__(self, program: Program) -> None:
        self.program = program
        # Predicates that call each other have the same stratum, and those they call besides have a lower one.
        self.stratum: dict[Procedure, int] = {}
        self.recursive: set[Procedure] = set()
        # Recursive through a negation.
        self.unstratified: set[Procedure] = set()
        # Those whose atoms the prover cannot simply decide.
        self.random: set[Procedure] = set()
        # Those given by facts without probabilities, and nothing else.
        self.relations: set[Procedure] = set()
        self.heads: dict[Event, list[tuple[Procedure, Terms]]] = defaultdict(list)
        self._facts: dict[Procedure, TermIndex[Fact]] = {}
        self._rules: dict[Procedure, TermIndex[Rule]] = {}
        strata = components(program.procedures, lambda procedure: [callee for _, _, callee in calls(procedure)])
        for stratum, members in enumerate(strata):
            self.stratum.update(dict.fromkeys(members, stratum))
            self._classify(members, stratum)

    def _classify(self, members: list[Procedure], stratum: int) -> None:
        made = [(goal, callee) for member in members for _, goal, callee in calls(member)]
        inner = [goal for goal, callee in made if self.stratum[callee] == stratum]
        events = [(rule.event, member, rule.head) for member in members for rule in member.rules if rule.event]
        for event, member, head in events:
            self.heads[event].append((member, head))
        if inner:
            self.recursive.update(members)
        if any(goal.negated for goal in inner):
            self.unstratified.update(members)
        if (
            events
            or members[0] in self.unstratified
            or any(callee in self.random for _, callee in made)
            or any(fact.probability is not None for member in members for fact in member.facts)
        ):
            self.random.update(members)
        elif members[0].defined and not members[0].rules:
            self.relations.add(members[0])

    def facts(self, procedure: Procedure, arguments: Terms) -> list[Fact]:
        """At least those that unify."""
        if not procedure.facts:
            return []
        if procedure not in self._facts:
            self._facts[procedure] = TermIndex((fact.head, fact) for fact in procedure.facts)
        return self._facts[procedure].matching(arguments)

    def rules(self, procedure: Procedure, arguments: Terms) -> list[Rule]:
        """At least those whose heads unify."""
        if len(procedure.rules) <= 2:
            return procedure.rules
        if procedure not in self._rules:
            self._rules[procedure] = TermIndex((rule.head, rule) for rule in procedure.rules)
        return self._rules[procedure].matching(arguments)

    def can_assume(self, procedure: Procedure, value: bool | None) -> bool:
        """Whether evidence can stand in for an atom's proofs. None is a value that is not known yet.

        On a positive cycle it cannot, since a true atom would then support itself. A false one supports nothing.
        """
        cyclic = self.unstratified if value is False else self.recursive
        return procedure in self.random and procedure not in cyclic
