"""The atoms that a user can name in a program."""

from __future__ import annotations

from collections import ChainMap
from typing import NamedTuple

from relac.languages.problog.model import Procedure, Program
from relac.languages.problog.names import callee_of, undefined_predicate
from relac.languages.problog.proving.atoms import FirstOrder
from relac.languages.problog.proving.prover import Prover
from relac.languages.problog.reading.syntax import Constants, read_term
from relac.languages.problog.terms import Term, Terms, applied, is_ground, negated, operands, parts, show_atom
from relac.languages.problog.unify import standardise
from relac.support.errors import InputError


class Literal(NamedTuple):
    procedure: Procedure
    arguments: Terms
    negated: bool = False

    @property
    def name(self) -> str:
        return "\\+" * self.negated + show_atom(self.procedure.name, self.arguments)


class Vocabulary:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._constants = Constants(ChainMap({}, program.spellings), keep_quotes=not program.has_tables)

    def atom(self, name: str, arguments: Terms) -> FirstOrder:
        """A builtin or a conjunction is the argument of `Program.any_goal`."""
        program = self._program
        callee = callee_of(program, program.main, name, len(arguments))
        for module in program.modules:
            # A directive may name what is private to the module that it stands in.
            if isinstance(callee, Procedure) and not (callee.defined or module.library):
                callee = module.own.get((name, len(arguments)), callee)
        if isinstance(callee, Procedure) and callee is not program.meta:
            if callee.defined:
                return callee, arguments
            if callee.refusal or not (program.unknown_fails or operands(applied(name, arguments), ",", ";")):
                raise InputError(callee.refusal or undefined_predicate(program, name, len(arguments)))
        return program.any_goal, (applied(name, arguments),)

    def literal(self, term: Term) -> Literal:
        inner = negated(term)
        atom = parts(inner[0] if inner else term)
        if atom is None:
            raise InputError(f"expected an atom, found {str(term)[:80]}")
        if inner and not is_ground(atom[1]):
            raise InputError(f"a negated query or evidence must be ground, and {str(term)[:80]} is not")
        return Literal(*self.atom(atom[0], standardise(atom[1])), bool(inner))

    def parse(self, text: str) -> Literal:
        try:
            return self.literal(read_term(text, self._constants))
        except InputError as error:
            raise InputError(f"{text[:80]!r}: {error.cause}") from None

    def find(self, text: str) -> FirstOrder:
        procedure, arguments, is_negated = self.parse(text)
        if is_negated:
            raise InputError(f"{text[:80]!r}: only a query can be negated; name the atom, and give it the value false")
        return procedure, arguments


def instances(prover: Prover, procedure: Procedure, arguments: Terms) -> list[Terms]:
    """A ground atom itself, or the instances of a pattern that have a proof."""
    if is_ground(arguments):
        return [arguments]
    answers = prover.solve(procedure, arguments)
    for atom in answers:
        if not is_ground(atom.arguments):
            raise InputError(f"{atom.name[:80]} holds for any term, so its atoms cannot be listed; name them in full")
    return [atom.arguments for atom in answers]


def matches(prover: Prover, procedure: Procedure, arguments: Terms) -> list[Terms]:
    if found := instances(prover, procedure, arguments):
        return found
    raise InputError(f"{show_atom(procedure.name, arguments)} matches no atom that has a proof")
