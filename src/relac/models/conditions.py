"""Builds conditions in negation normal form, with constants folded away."""

from __future__ import annotations

from collections.abc import Iterable

from relac.models.relational import FALSE, TRUE, And, Condition, Gap, Holds, Member, Not, Or, Term


def all_of(conditions: Iterable[Condition]) -> Condition:
    parts = dict.fromkeys(part for each in conditions for part in (each.operands if isinstance(each, And) else [each]))
    return FALSE if FALSE in parts else next(iter(parts)) if len(parts) == 1 else And(tuple(parts))


def any_of(conditions: Iterable[Condition]) -> Condition:
    parts = dict.fromkeys(part for each in conditions for part in (each.operands if isinstance(each, Or) else [each]))
    return TRUE if TRUE in parts else next(iter(parts)) if len(parts) == 1 else Or(tuple(parts))


def negation(condition: Condition) -> Condition:
    match condition:
        case And(operands):
            return any_of(list(map(negation, operands)))
        case Or(operands):
            return all_of(list(map(negation, operands)))
        case Not(operand):
            return operand
        case Member(term, values):
            return Member(term, ~values)
        case Gap(left, right, gaps):
            return Gap(left, right, ~gaps)
    return Not(condition)


def terms_of(condition: Condition) -> list[Term]:
    """In the order written, with repeats."""
    found: list[Term] = []
    pending = [condition]
    while pending:
        match pending.pop():
            case And(operands) | Or(operands):
                pending += reversed(operands)
            case Not(operand):
                pending.append(operand)
            case Member(term):
                found.append(term)
            case Gap(left, right):
                found += left, right
            case Holds(_, arguments):
                found += arguments
    return found


def variables_of(condition: Condition) -> set[str]:
    return {term for term in terms_of(condition) if isinstance(term, str)}
