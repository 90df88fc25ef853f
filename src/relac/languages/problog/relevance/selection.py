"""Combines a program's directives with a request."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from relac.languages.problog.model import Fact, Procedure, Program
from relac.languages.problog.proving.prover import Prover, undefined_predicate
from relac.languages.problog.proving.theory import Theory
from relac.languages.problog.reading.syntax import Constants, read_term
from relac.languages.problog.relevance.forward import FirstOrder
from relac.languages.problog.terms import Term, Terms, Var, is_ground, is_open, operands, parts, show_atom, variables_of
from relac.languages.problog.unify import standardise
from relac.models.atoms import BOOLEAN, find_state
from relac.models.request import Request
from relac.support.errors import InputError, RelacError
from relac.support.monitor import Monitor, check_limits

# The atoms of an --observe or --optional pattern are listed if this many steps find them all. Otherwise the pattern
# is wide, and only those of its atoms that a ball reaches are proved.
LISTING_STEPS = 30_000

_VALUES: dict[Term, bool | None] = {"true": True, "false": False, "none": None, "'none'": None}


class Literal(NamedTuple):
    procedure: Procedure
    arguments: Terms
    negated: bool = False

    @property
    def name(self) -> str:
        return "\\+" * self.negated + show_atom(self.procedure.name, self.arguments)


class Vocabulary:
    """The atoms that a user can name in a program."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._constants = Constants(dict(program.spellings))

    def procedure(self, name: str, arity: int) -> Procedure:
        procedure = self._program.named.get((name, arity))
        if procedure is None or not procedure.defined:
            raise InputError(undefined_predicate(self._program, name, arity))
        return procedure

    def literal(self, term: Term) -> Literal:
        inner = operands(term, "\\+", "not", arity=1)
        atom = parts(inner[0] if inner else term)
        if atom is None:
            raise InputError(f"expected an atom, found {str(term)[:80]}")
        name, arguments = atom
        if inner and not is_ground(arguments):
            raise InputError(f"a negated query or evidence must be ground, and {str(term)[:80]} is not")
        return Literal(self.procedure(name, len(arguments)), standardise(arguments), bool(inner))

    def parse(self, text: str) -> Literal:
        try:
            return self.literal(read_term(text, self._constants))
        except InputError as error:
            raise InputError(f"{text[:80]!r}: {error.cause}") from None

    def find(self, text: str) -> FirstOrder:
        procedure, arguments, negated = self.parse(text)
        if negated:
            raise InputError(f"{text[:80]!r}: only a query can be negated; name the atom, and give it the value false")
        return procedure, arguments


class Selection:
    """What is asked of a program, and what is known or will be."""

    def __init__(self, theory: Theory, request: Request, monitor: Monitor) -> None:
        self._theory, self._monitor = theory, monitor
        self._vocabulary = Vocabulary(theory.program)
        self._prover = Prover(theory, {}, monitor)
        self.has_queries = bool(request.query) or any(each.name == "query" for each in theory.program.directives)
        self.whole = request.whole or not self.has_queries
        self.likelihood = request.likelihood or self.whole
        self.queries: list[Literal] = []
        # None for an atom that is observed, but not given.
        self.evidence: dict[Procedure, dict[Terms, bool | None]] = {}
        self.wide_observed: list[FirstOrder] = []
        self.wide_optional: list[FirstOrder] = []
        for key, facts in theory.program.evidence.items():
            self._read_plain_evidence(*key, facts)
        for directive in theory.program.directives:
            self._read_directive(directive)
        self.queries += map(self._vocabulary.parse, request.query)
        self._read_given(request.given)
        for procedure, arguments in self._listed(request.observe, self.wide_observed):
            self.evidence.setdefault(procedure, {}).setdefault(arguments, None)
        self.optional = list(self._listed(request.optional, self.wide_optional))

    def _read_plain_evidence(self, name: str, arity: int, truth: bool, facts: list[Fact]) -> None:
        fact = facts[0]
        try:
            procedure = self._vocabulary.procedure(name, arity)
            for fact in facts:
                self._give(procedure, fact.head, truth)
        except InputError as error:
            raise InputError(error.cause, self._theory.program.file, fact.line) from None

    def _read_directive(self, directive: Procedure) -> None:
        stated: list[tuple[Terms, int | None]] = [(fact.head, fact.line) for fact in directive.facts]
        stated += [(rule.head, rule.line) for rule in directive.rules if not rule.body]
        if lines := [rule.line for rule in directive.rules if rule.body]:
            known = {head for head, _ in stated}
            answers = self._prover.solve(directive, tuple(Var() for _ in range(directive.arity)))
            line = lines[0] if len(lines) == 1 else None
            stated += [(atom.arguments, line) for atom in answers if atom.arguments not in known]
        for (term, *value), line in sorted(stated, key=lambda each: each[1] or math.inf):
            try:
                literal = self._vocabulary.literal(term)
                if directive.name == "query":
                    self.queries.append(literal)
                elif value and value[0] not in _VALUES:
                    raise InputError(f"evidence is true or false, not {str(value[0])[:80]}")
                elif (truth := _VALUES[value[0]] if value else True) is not None:
                    for arguments in instances(self._prover, literal.procedure, literal.arguments):
                        self._give(literal.procedure, arguments, truth != literal.negated)
            except RelacError as error:
                raise type(error)(error.cause, self._theory.program.file, error.line or line) from None

    def _read_given(self, given: Mapping[str, object]) -> None:
        """A pattern gives its value to each atom that has none of its own."""
        stated = [
            (*self._vocabulary.find(text), bool(find_state(text, BOOLEAN, value)))
            for text, value in given.items()
            if value is not None
        ]
        for procedure, arguments, truth in stated:
            if is_ground(arguments):
                self._give(procedure, arguments, truth)
        by_pattern = [
            (procedure, each, truth)
            for procedure, arguments, truth in stated
            if not is_ground(arguments)
            for each in self._matches(procedure, arguments)
            if each not in self.evidence.get(procedure, ())
        ]
        for atom in by_pattern:
            self._give(*atom)

    def _give(self, procedure: Procedure, arguments: Terms, truth: bool) -> None:
        check_limits()
        if self.evidence.setdefault(procedure, {}).setdefault(arguments, truth) != truth:
            raise InputError(f"{show_atom(procedure.name, arguments)} is given two different values")

    def few_instances(self, procedure: Procedure, arguments: Terms) -> list[Terms] | None:
        """Those that have a proof when no evidence is known, or None if they cannot be listed in a few steps."""
        try:
            return instances(Prover(self._theory, {}, self._monitor, LISTING_STEPS), procedure, arguments)
        except RelacError:
            self._monitor.poll()
            return None

    def _listed(self, texts: tuple[str, ...], wide: list[FirstOrder]) -> Iterator[FirstOrder]:
        for procedure, arguments in map(self._vocabulary.find, texts):
            listed: list[Terms] | None
            if is_ground(arguments) or self.likelihood or not _is_flat(arguments):
                listed = self._matches(procedure, arguments)
            elif (listed := self.few_instances(procedure, arguments)) is None:
                wide.append((procedure, arguments))
                continue
            yield from ((procedure, each) for each in listed or self._matches(procedure, arguments))

    def _matches(self, procedure: Procedure, arguments: Terms) -> list[Terms]:
        if found := instances(self._prover, procedure, arguments):
            return found
        raise InputError(f"{show_atom(procedure.name, arguments)} matches no atom that has a proof")


def instances(prover: Prover, procedure: Procedure, arguments: Terms) -> list[Terms]:
    """A ground atom itself, or the instances of a pattern that have a proof."""
    if is_ground(arguments):
        return [arguments]
    answers = prover.solve(procedure, arguments)
    for atom in answers:
        if not is_ground(atom.arguments):
            raise InputError(f"{atom.name[:80]} holds for any term, so its atoms cannot be listed; name them in full")
    return [atom.arguments for atom in answers]


def _is_flat(arguments: Terms) -> bool:
    """Whether each argument is ground or a variable of its own, which is all that a circuit's patterns can say."""
    opened = [term for term in arguments if is_open(term)]
    return opened == variables_of(arguments)
