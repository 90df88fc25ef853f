"""The clauses and factors of a .pbn file."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Context as Precision
from decimal import Decimal
from functools import partial

import numpy as np

from relac.languages.pbn.declarations import Declarations, declared, individual
from relac.languages.pbn.tokens import Statement, is_integer, is_number, is_variable
from relac.models.atoms import BOOLEAN, spell
from relac.models.clauses import COMPARISONS, Clause
from relac.models.contexts import ContextFault, complete_contexts
from relac.models.distributions import Context, Rules
from relac.models.intset import IntSet
from relac.models.relational import (
    EQUAL,
    UNEQUAL,
    And,
    Atom,
    Condition,
    Domain,
    Gap,
    Holds,
    Member,
    Not,
    Predicate,
    Term,
)
from relac.models.wide import SMALLEST
from relac.support.bounds import MAX_LOGICAL_VARIABLES
from relac.support.errors import LimitError, did_you_mean


class ClauseReader:
    """Reads one statement. Logical variables take their types from the places where they stand."""

    def __init__(self, statement: Statement, declarations: Declarations) -> None:
        self.statement = statement
        self.declarations = declarations
        self.variables: dict[str, Domain] = {}
        self.body: dict[Atom, int] = {}
        self.compared: list[tuple[str, str]] = []
        self.spans: list[tuple[tuple[int, int], ...]] = []
        self._row_spans: list[tuple[int, int]] = []

    def read(self) -> Clause:
        statement = self.statement
        head = None if statement.accept("factor") else self._atom()
        if head:
            statement.expect("~")
        rules = self._rules(partial(self._distribution, head.predicate) if head else lambda: [float(self._number())])
        condition = self._where() if statement.accept("where") else And(())
        if len(self.variables) > MAX_LOGICAL_VARIABLES:
            raise statement.error(f"a clause may have at most {MAX_LOGICAL_VARIABLES} logical variables")
        return Clause(head, tuple(self.body), rules, self.variables, condition, statement.line, tuple(self.spans))

    def _atom(self) -> Atom:
        if self.statement.token in self.declarations.relations:
            raise self.statement.error(f"{self.statement.take()} is a known relation, so it belongs after `where`")
        predicate = declared(self.statement, self.declarations.predicates, "random predicate")
        return Atom(predicate, self._arguments(predicate.name, predicate.domains))

    def _arguments(self, name: str, domains: tuple[Domain, ...]) -> tuple[Term, ...]:
        statement = self.statement
        words = statement.listed("()", lambda: statement.word("an argument")) if statement.token == "(" else []
        if len(words) != len(domains):
            raise statement.error(f"{name} takes {len(domains)} arguments, not {len(words)}")
        return tuple(map(self._argument, words, domains))

    def _argument(self, word: str, domain: Domain) -> Term:
        if not is_variable(word):
            return individual(self.statement, domain, word)
        name = f"_#{len(self.variables) + 1}" if word == "_" else word
        if self.variables.setdefault(name, domain) is not domain:
            raise self.statement.error(f"{name} is in both domains {self.variables[name].name} and {domain.name}")
        return name

    def _rules(self, row: Callable[[], list[float]]) -> Rules:
        def rule(context: Context | None) -> tuple[Context | None, list[float], tuple[tuple[int, int], ...]]:
            self._row_spans = []
            return context, row(), tuple(self._row_spans)

        braced = self.statement.token == "{"
        rules = self.statement.listed("{}", lambda: rule(self._context())) if braced else [rule(())]
        written = [context for context, _, _ in rules if context is not None]
        if len(rules) > len(written) + 1:
            raise self.statement.error("there is more than one `else`")
        cardinalities = [len(atom.predicate.states) for atom in self.body]
        try:
            contexts, rows = complete_contexts(written, cardinalities, len(rules) > len(written))
        except ContextFault as fault:
            raise self.statement.error(self._describe(fault)) from None
        except LimitError as error:
            raise LimitError(error.cause, self.statement.file, self.statement.line) from None
        rules.sort(key=lambda rule: rule[0] is None)
        self.spans = [spans for _, _, spans in rules]
        return Rules(contexts, rows, np.array([values for _, values, _ in rules]))

    def _describe(self, fault: ContextFault) -> str:
        body = list(self.body)
        tests = [f"{self._spell(body[at])} = {body[at].predicate.states[state]}" for at, state in fault.assignment]
        case = " & ".join(tests) or "any case"
        if fault.overlapping is None:
            return f"the contexts leave a gap: none covers {case}; add it, or an `else`"
        first, second = fault.overlapping
        return f"contexts {first + 1} and {second + 1} overlap: both cover {case}"

    def _spell(self, atom: Atom) -> str:
        pairs = zip(atom.predicate.domains, atom.arguments, strict=True)
        words = [term if isinstance(term, str) else domain.label(term) for domain, term in pairs]
        return spell(atom.predicate.name, words) if words else atom.predicate.name

    def _context(self) -> Context | None:
        if self.statement.accept("else"):
            self.statement.expect(":")
            return None
        tests: dict[int, int] = {}
        while not tests or self.statement.accept("&"):
            atom, state = self._test()
            if tests.setdefault(self.body.setdefault(atom, len(self.body)), state) != state:
                raise self.statement.error(f"this context gives {self._spell(atom)} two states, so it never holds")
        if not self.statement.accept(":"):
            raise self.statement.unexpected("'&' or ':'")
        return tuple(sorted(tests.items()))

    def _test(self) -> tuple[Atom, int]:
        statement = self.statement
        negated = statement.accept("not")
        atom = self._atom()
        name, states = atom.predicate.name, atom.predicate.states
        if not statement.accept("="):
            if sorted(states) != list(BOOLEAN):
                raise statement.error(f"{name} is not Boolean; write {self._spell(atom)} = {states[0]}")
            return atom, states.index(BOOLEAN[not negated])
        state = statement.word("a state")
        if negated:
            raise statement.error("`not` cannot negate `atom = state`; list the other states, or use `else`")
        if state not in states:
            raise statement.error(f"{name} has no state {state!r}{did_you_mean(state, states)}")
        return atom, states.index(state)

    def _distribution(self, predicate: Predicate) -> list[float]:
        statement, states = self.statement, predicate.states
        if statement.token == "[":
            row = statement.listed("[]", self._number)
            if len(row) != len(states):
                raise statement.error(f"{predicate.name} has {len(states)} states, but this list has {len(row)}")
            return list(map(float, row))
        true = self._number()
        if sorted(states) != list(BOOLEAN):
            raise statement.error(f"{predicate.name} is not Boolean, so it needs a list of {len(states)} numbers")
        if true > 1:
            raise statement.error(f"the probability {true:.20g} is greater than 1")
        # In decimal, the complement of 0.999999999 keeps all its digits.
        false = Precision().subtract(1, true)
        if 0 < false < SMALLEST:
            raise statement.error("this probability is nearer to 1 than a double can tell")
        return [float(false), float(true)] if states == BOOLEAN else [float(true), float(false)]

    def _number(self) -> Decimal:
        if not is_number(self.statement.token):
            raise self.statement.unexpected("a number")
        self._row_spans.append(self.statement.span)
        text = self.statement.take()
        if not text.lower().partition("e")[0].strip("+-0."):
            return Decimal(0)
        if text[0] == "-":
            raise self.statement.error(f"{text[:40]} is negative")
        if not 0 < float(text) < math.inf:
            raise self.statement.error(f"{text[:40]} is beyond the range of a double")
        if float(text) < SMALLEST:
            self.statement.warn(f"{text[:40]} is so small that a double holds only some of its digits")
        return Decimal(text)

    def _where(self) -> Condition:
        """Comparisons are built last, since a later relation may be what gives a variable its type."""
        literals = [self._literal()]
        while self.statement.accept(","):
            literals.append(self._literal())
        for _ in range(MAX_LOGICAL_VARIABLES):
            for typed, other in self.compared:
                if typed in self.variables and is_variable(other):
                    self.variables.setdefault(other, self.variables[typed])
        return And(tuple(Not(build()) if negated else build() for negated, build in literals))

    def _literal(self) -> tuple[bool, Callable[[], Condition]]:
        statement = self.statement
        negated = statement.accept("not")
        if statement.token in self.declarations.predicates and statement.after_next() in ("(", ",", ""):
            raise statement.error(f"{statement.take()} is random, so it belongs in a context and not after `where`")
        if statement.after_next() in ("(", ",", "") and not is_variable(statement.token):
            relation, domains = declared(statement, self.declarations.relations, "relation")
            holds = Holds(relation, self._arguments(relation.name, domains))
            return negated, lambda: holds
        left = statement.word("a comparison or a known relation")
        if statement.accept("in"):
            return negated, partial(self._member, left, statement.listed("{}", self._span))
        if statement.token not in COMPARISONS:
            raise statement.unexpected(f"{', '.join(COMPARISONS)} or `in`")
        gaps, right = COMPARISONS[statement.take()], statement.word("a variable or an individual")
        self.compared += (left, right), (right, left)
        return negated, partial(self._comparison, left, right, gaps)

    def _span(self) -> tuple[str, str]:
        first = self.statement.word("an individual")
        return first, self.statement.word("the end of the range") if self.statement.accept("..") else first

    def _member(self, variable: str, spans: list[tuple[str, str]]) -> Condition:
        domain = self._type(variable)
        intervals = [(self._value(first, domain), self._value(last, domain) + 1) for first, last in spans]
        for (first, last), (start, stop) in zip(spans, intervals, strict=True):
            if start >= stop:
                self.statement.warn(f"the range {first}..{last} is empty, since {last} comes before {first}")
            elif not domain.members & IntSet.range(start, stop):
                written = first if first == last else f"{first}..{last}"
                self.statement.warn(f"{written} is outside domain {domain.name}, so {variable} is never in it")
        return Member(variable, IntSet.of_intervals(intervals))

    def _comparison(self, left: str, right: str, gaps: IntSet) -> Condition:
        if not is_variable(left):
            left, right, gaps = right, left, gaps.negated()
        domain = self._type(left)
        if not is_variable(right):
            value = self._value(right, domain)
            if gaps in (EQUAL, UNEQUAL) and value not in domain.members:
                self.statement.warn(f"{right} is outside domain {domain.name}, so {left} never equals it")
            return Member(left, gaps.negated().shifted(value))
        other = self._type(right)
        if other is not domain and not (domain.labels is None and other.labels is None):
            raise self.statement.error(
                f"{left} is in {domain.name} and {right} in {other.name}, so they do not compare"
            )
        return Gap(left, right, gaps)

    def _type(self, variable: str) -> Domain:
        if not is_variable(variable):
            raise self.statement.error(f"expected a logical variable, which starts with a capital, not {variable!r}")
        if variable not in self.variables:
            raise self.statement.error(f"{variable} has no domain, since it is in no atom or relation of this clause")
        return self.variables[variable]

    def _value(self, label: str, domain: Domain) -> int:
        """A number that is compared with a range need not be in it."""
        if domain.labels is None and is_integer(label) and len(label) < 19:
            return int(label)
        return individual(self.statement, domain, label)
