"""Tabled resolution, which finds the atoms that have a proof and the ground rules that prove them.

Prolog solves a goal anew each time it meets it, and loops on `path(X,Y) :- path(X,Z), edge(Z,Y)`. Here each goal has
one table, up to the names of its variables. A derivation that reaches a goal waits at its table as a consumer, and goes
on once for each answer, whether that was found before or comes later. So path(a,Y) waits at its own table, the other
clause answers path(a,b), and the consumer goes on with edge(b,Y).

A probabilistic choice is taken to succeed, and so is a negation that depends on one. So the answers are the atoms that
are true in some world, and perhaps others. Each derivation that ends leaves a ground body with its atom: the choice,
and the literals that are not certain. The invariant: in every world, an atom is true just if one of its bodies is.

A negation waits until nothing else is ready, lowest stratum first, by when the table that it reads is complete. Each
pair of a consumer and an answer is one step, so the cost is about the size of the ground program. Nothing recurses.
Chen and Warren, "Tabled evaluation with delaying for general logic programs" (1996).
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from relac.languages.problog.arithmetic import probabilities_of
from relac.languages.problog.model import Event, Goal, Procedure, Program, Rule
from relac.languages.problog.proving.builtins import solve_builtin
from relac.languages.problog.proving.theory import Theory
from relac.languages.problog.terms import Terms, is_ground, is_open, show_atom
from relac.languages.problog.unify import Bindings, rename_apart, resolve, standardise, unify
from relac.support.bounds import MAX_PROOF_DEPTH, MAX_PROOF_STEPS
from relac.support.errors import InputError, LimitError, RelacError, did_you_mean
from relac.support.monitor import Monitor, check_limits, polled

# The value of each atom, or None for one that is only known to be observed.
Evidence = Mapping[Procedure, Mapping[Terms, bool | None]]

_STEPS_PER_POLL = 4096


@dataclass(eq=False, slots=True)
class Choice:
    """A ground event, which picks at most one of its heads."""

    number: int
    probabilities: tuple[float, ...]
    event: Event | None = None
    values: Terms = ()
    # The conditions under which it has been found to happen.
    conditions: set[tuple[tuple[Atom, ...], tuple[Atom, ...]]] = field(default_factory=set)


class Body(NamedTuple):
    """A ground conjunction, without its literals that are known to hold."""

    positive: tuple[Atom, ...] = ()
    negative: tuple[Atom, ...] = ()
    choice: Choice | None = None
    outcome: int = 0


_EMPTY = Body()


@dataclass(eq=False, slots=True, repr=False)
class Atom:
    """It is true if one of its bodies is, so having a body is its proof mark. A variable in it stands for any term."""

    number: int
    procedure: Procedure
    arguments: Terms
    depth: int
    # Evidence stands in for its proofs, which are sought only when `Prover.complete` asks for them.
    assumed: bool
    value: bool | None
    bodies: dict[Body, None] = field(default_factory=dict)
    complete: bool = False

    @property
    def name(self) -> str:
        return show_atom(self.procedure.name, self.arguments)

    @property
    def certain(self) -> bool:
        return _EMPTY in self.bodies

    @property
    def parents(self) -> list[Atom]:
        return [atom for body in self.bodies for atom in (*body.positive, *body.negative)]


@dataclass(eq=False, slots=True)
class _Table:
    """A goal, its answers so far, and the derivations that go on from each answer."""

    procedure: Procedure
    depth: int
    # Derivations stop as soon as they turn out to be for one of these atoms.
    assumed: Mapping[Terms, bool | None]
    answers: dict[Atom, None] = field(default_factory=dict)
    consumers: list[tuple[_Derivation, Terms]] = field(default_factory=list)


# The goal, the rule, how many of its literals are done, the bindings, the atoms met, and the longest chain of them.
_Derivation = tuple[_Table, Rule, int, Bindings, tuple[Atom, ...], tuple[Atom, ...], int]


def undefined_predicate(program: Program, name: str, arity: int) -> str:
    known = (procedure.signature for procedure in program.named.values() if procedure.defined)
    return f"no clause defines {name}/{arity}{did_you_mean(f'{name}/{arity}', known)}"


class Prover:
    """Unusable once it has raised an error."""

    def __init__(self, theory: Theory, assumed: Evidence, monitor: Monitor, max_steps: int = MAX_PROOF_STEPS) -> None:
        self.atoms: list[Atom] = []
        self.choices: list[Choice] = []
        self.steps = 0
        # Whether evidence may have ended a derivation.
        self.refuted = False
        self._theory, self._assumed, self._monitor, self._max_steps = theory, assumed, monitor, max_steps
        self._atoms: dict[tuple[Procedure, Terms], Atom] = {}
        self._choices: dict[object, Choice] = {}
        self._probabilities: dict[Terms, tuple[float, ...]] = {}
        self._tables: dict[tuple[Procedure, Terms], _Table] = {}
        # Predicates that have had an answer with a variable in it.
        self._open: set[Procedure] = set()
        self._ready: list[_Derivation] = []
        # Derivations at a negation, lowest stratum first: when nothing else is ready, what they negate is decided.
        self._waiting: list[tuple[int, int, _Derivation, Atom]] = []

    def atom(self, procedure: Procedure, arguments: Terms, depth: int = 0) -> Atom:
        atom = self._atoms.get((procedure, arguments))
        if atom is None:
            assumed = self._assumed.get(procedure, {})
            atom = Atom(len(self.atoms), procedure, arguments, depth, arguments in assumed, assumed.get(arguments))
            self._atoms[procedure, arguments] = atom
            self.atoms.append(atom)
        return atom

    def solve(self, procedure: Procedure, arguments: Terms) -> list[Atom]:
        """The instances of a goal that have a proof or are assumed."""
        table = self._table(procedure, standardise(arguments), 0)
        self._run()
        return list(table.answers)

    def complete(self, atom: Atom) -> None:
        """Find all the bodies of an answer or an assumed atom. They stay as they are from then on."""
        if atom.assumed and not atom.complete:
            self._start(_Table(atom.procedure, 0, {}), atom.arguments)
            self._run()
        elif atom.procedure in self._open:
            # Some of its proofs may have been filed under a more general answer.
            self.solve(atom.procedure, atom.arguments)
        atom.complete = True

    def _run(self) -> None:
        while self._ready or self._waiting:
            if not self._ready:
                self._resume_negation()
                continue
            derivation = self._ready.pop()
            check_limits()
            if not self.steps % _STEPS_PER_POLL:
                self._monitor.poll(len(self.atoms))
            try:
                self._spend(1, derivation[0].procedure)
                self._advance(*derivation)
            except RelacError as error:
                raise type(error)(error.cause, self._theory.program.file, derivation[1].line) from None

    def _spend(self, steps: int, procedure: Procedure) -> None:
        self.steps += steps
        if self.steps + len(self._ready) > self._max_steps:
            raise _endless(f"more than {self._max_steps:,} steps", procedure)

    def _table(self, procedure: Procedure, arguments: Terms, depth: int) -> _Table:
        table = self._tables.get((procedure, arguments))
        if table is None:
            if not procedure.defined:
                raise InputError(undefined_predicate(self._theory.program, procedure.name, procedure.arity))
            if depth > MAX_PROOF_DEPTH:
                raise _endless(f"a chain of more than {MAX_PROOF_DEPTH:,} goals", procedure)
            table = self._tables[procedure, arguments] = _Table(procedure, depth, self._assumed.get(procedure, {}))
            if procedure in self._assumed and is_ground(arguments):
                # It is listed even if it has no proof, for evidence on it to be checked.
                self.atom(procedure, arguments)
            if arguments in table.assumed:
                self._answer(table, arguments, _EMPTY, 0)
            else:
                self._start(table, arguments)
        return table

    def _start(self, table: _Table, arguments: Terms) -> None:
        ground, facts = is_ground(arguments), self._theory.facts(table.procedure, arguments)
        self._spend(len(facts), table.procedure)
        for fact in polled(facts):
            if ground or unify(arguments, fact.head, {}) is not None:
                body = _EMPTY
                if fact.probability is not None and fact.probability < 1:
                    # Two equal facts are two events.
                    choice = self._choices.get(id(fact)) or self._new_choice(id(fact), (fact.probability,))
                    body = Body((), (), choice)
                self._answer(table, fact.head, body, 0)
        for rule in reversed(self._theory.rules(table.procedure, arguments)):
            if (bindings := unify(rule.head, arguments, {})) is not None:
                self._ready.append((table, rule, 0, bindings, (), (), 0))

    def _advance(
        self,
        table: _Table,
        rule: Rule,
        position: int,
        bindings: Bindings,
        positive: tuple[Atom, ...],
        negative: tuple[Atom, ...],
        depth: int,
    ) -> None:
        if table.assumed and (head := resolve(rule.head, bindings)) in table.assumed:
            self._answer(table, head, _EMPTY, depth)
            return
        if position == len(rule.body):
            choice = self._choose(rule.event, bindings, table.procedure) if rule.event else None
            if choice:
                choice.conditions.add((positive, negative))
            head = standardise(resolve(rule.head, bindings))
            self._answer(table, head, Body(positive, negative, choice, rule.outcome), depth + 1)
            return
        goal = rule.body[position]
        callee, arguments = goal.callee, resolve(goal.arguments, bindings)
        if callee == "\\==" and not is_ground(arguments) and (later := _postponed(rule, position)):
            self._ready.append((table, later, position, bindings, positive, negative, depth))
            return
        if goal.negated and not is_ground(arguments):
            raise InputError("a negation (\\+) of a goal with an unbound variable is not supported; bind it first")
        if isinstance(callee, str) or callee in self._theory.relations:
            for solution in reversed(solve_directly(self._theory, goal, arguments, bindings)):
                self._ready.append((table, rule, position + 1, solution, positive, negative, depth))
            return
        rest = (table, rule, position + 1, bindings, positive, negative, depth)
        called = self._table(callee, standardise(arguments), table.depth + 1)
        if goal.negated:
            stratum = self._theory.stratum[table.procedure]
            heapq.heappush(self._waiting, (stratum, -self.steps, rest, self.atom(callee, arguments)))
        else:
            called.consumers.append((rest, arguments))
            for atom in reversed(called.answers):
                self._consume(rest, arguments, atom)

    def _consume(self, derivation: _Derivation, arguments: Terms, atom: Atom) -> None:
        if atom.value is False:
            self.refuted = True
            return
        table, rule, position, bindings, positive, negative, depth = derivation
        answer = rename_apart(atom.arguments) if atom.procedure in self._open else atom.arguments
        extended = bindings if answer == arguments else unify(arguments, answer, bindings)
        assert extended is not None, "an answer is an instance of its goal"
        positive = positive if atom.value else (*positive, atom)
        self._ready.append((table, rule, position, extended, positive, negative, max(depth, atom.depth)))

    def _resume_negation(self) -> None:
        stratum, _, (table, rule, position, bindings, positive, negative, depth), atom = heapq.heappop(self._waiting)
        if atom.value:
            self.refuted |= any(self._assumed.values())
            return
        decided = self._theory.stratum[atom.procedure] < stratum and not atom.assumed
        if atom.value is None and (atom.bodies or not decided):
            negative = (*negative, atom)
        self._ready.append((table, rule, position, bindings, positive, negative, depth))

    def _answer(self, table: _Table, arguments: Terms, body: Body, depth: int) -> None:
        if depth > MAX_PROOF_DEPTH:
            raise _endless(f"a chain of more than {MAX_PROOF_DEPTH:,} answers", table.procedure)
        atom = self.atom(table.procedure, arguments, depth)
        if not (atom.complete or arguments in table.assumed or atom.certain):
            if body == _EMPTY:
                atom.bodies.clear()
                atom.value = atom.value if atom.assumed else True
            atom.bodies[body] = None
        if atom not in table.answers:
            table.answers[atom] = None
            if not is_ground(arguments):
                self._open.add(table.procedure)
            for derivation, goal in table.consumers:
                self._consume(derivation, goal, atom)

    def _choose(self, event: Event, bindings: Bindings, procedure: Procedure) -> Choice | None:
        """None if the event is sure to cause its only head."""
        values = resolve(event.variables, bindings)
        if choice := self._choices.get((event, values)):
            return choice
        annotations = resolve(event.probabilities, bindings)
        if annotations not in self._probabilities:
            self._probabilities[annotations] = probabilities_of(annotations)
        probabilities = self._probabilities[annotations]
        if probabilities == (1,):
            return None
        if not is_ground(values):
            name = next(each.name for each, value in zip(event.variables, values, strict=True) if is_open(value))
            raise InputError(
                f"{name} is unbound in a probabilistic clause for {procedure.signature};"
                " give it a domain in the body, or name the atoms that are wanted in full"
            )
        choice = self._new_choice((event, values), probabilities)
        choice.event, choice.values = event, values
        return choice

    def _new_choice(self, key: object, probabilities: tuple[float, ...]) -> Choice:
        choice = self._choices[key] = Choice(len(self.choices), probabilities)
        self.choices.append(choice)
        return choice


def solve_directly(theory: Theory, goal: Goal, arguments: Terms, bindings: Bindings) -> list[Bindings]:
    """The solutions of a builtin, or those that facts give. The arguments are already resolved."""
    if isinstance(goal.callee, str):
        solutions = solve_builtin(goal.callee, arguments, bindings)
    else:
        matches = (unify(arguments, fact.head, bindings) for fact in polled(theory.facts(goal.callee, arguments)))
        solutions = [each for each in matches if each is not None]
    return solutions if not goal.negated else [] if solutions else [bindings]


def _postponed(rule: Rule, position: int) -> Rule | None:
    """The rule with its test at `position` moved behind the next goal that may bind a variable, if there is one."""
    body = rule.body
    for at in range(position + 1, len(body)):
        if body[at].callee != "\\==":
            return rule._replace(body=(*body[:position], body[at], *body[position:at], *body[at + 1 :]))
    return None


def _endless(reached: str, procedure: Procedure) -> LimitError:
    where = procedure.name if procedure.auxiliary else procedure.signature
    return LimitError(f"the grounding may never end: it reached the limit with {reached}, at {where}")
