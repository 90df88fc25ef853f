"""Takes a clause apart into its annotated heads and its body."""

from __future__ import annotations

from typing import NamedTuple

from relac.languages.problog.arithmetic import is_arithmetic
from relac.languages.problog.model import Place
from relac.languages.problog.reading.syntax import Parser
from relac.languages.problog.terms import CONS, Term, Terms, Var, flatten, negated, operands, parts, subterms
from relac.support.errors import InputError, warn

# What cannot be a head, though it looks like an atom.
_NOT_HEADS = {
    "-->": "a grammar rule (-->)",
    "~": "a distributional clause (~)",
    "::": "a probability (::) inside a head",
    **dict.fromkeys((":-", "<-"), "a clause inside a clause"),
    CONS: "a list in place of a head",
}


class Head(NamedTuple):
    annotation: Term | None
    name: str
    arguments: Terms
    negated: bool


class Clause(NamedTuple):
    heads: tuple[Head, ...]
    body: Term
    place: Place
    # In the text: the clause, and each t(...) in it by identity.
    span: tuple[int, int] = (0, 0)
    spans: dict[int, tuple[int, int]] | None = None


def clause_of(term: Term, parser: Parser, place: Place) -> Clause:
    """The term is the latest that the parser has read."""
    head, body = operands(term, ":-", "<-") or (term, "true")
    heads = tuple(_head(each, body, parser, place) for each in flatten(head, ";"))
    if len(heads) > 1 and any(each.annotation is None for each in heads):
        raise InputError("every head of a disjunction needs a probability")
    return Clause(heads, body, place, parser.span, parser.spans or None)


def _head(term: Term, body: Term, parser: Parser, place: Place) -> Head:
    annotation: Term | None = None
    if pair := operands(term, "::"):
        annotation, term = pair
    if id(term) in parser.calls_of_not:
        warn("as in ProbLog, the head not(...) has no effect; write \\+ to inhibit the atom", place.file, place.line)
        return Head(annotation, *_atom(term), False)
    inner = negated(term)
    term = inner[0] if inner else term
    if annotation is None and (pair := operands(term, ":")) and _is_probability(pair[0], pair[1], body):
        term, annotation = pair
    if negated(term) or operands(term, ",", ";", "->"):
        raise InputError(f"{str(term)[:80]} cannot be the head of a clause")
    return Head(annotation, *_atom(term), bool(inner))


def _is_probability(left: Term, term: Term, body: Term) -> bool:
    """Tells the LPAD head `a:0.3` from `s:a`, which is the atom a of the scope s."""
    if isinstance(left, Var):
        return False
    if not isinstance(term, Var):
        return is_arithmetic(term)
    inside = list(subterms(body))
    goals = [*flatten(body, ","), *(pair[1] for each in inside if (pair := operands(each, ":")))]
    return term in inside and term not in goals


def _atom(term: Term) -> tuple[str, Terms]:
    found = parts(term)
    if found is None:
        raise InputError(f"expected an atom as the head, found {str(term)[:80]}")
    if found[0] in _NOT_HEADS:
        raise InputError(f"{_NOT_HEADS[found[0]]} is not supported")
    return found
