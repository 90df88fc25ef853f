"""The built-in predicates. One whose result would depend on a later binding refuses to run."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from relac.languages.problog.arithmetic import evaluate, number_term
from relac.languages.problog.terms import NIL, Compound, Real, Term, Terms, Var, is_ground, items_of
from relac.languages.problog.unify import Bindings, unify
from relac.support.bounds import MAX_PROOF_STEPS
from relac.support.errors import InputError, LimitError
from relac.support.monitor import polled

_Test = Callable[[Any, Any], bool]
_COMPARISONS: dict[str, _Test] = {
    "<": operator.lt,
    "=<": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=:=": operator.eq,
    "=\\=": operator.ne,
}
_ORDERS: dict[str, _Test] = {"@<": operator.lt, "@=<": operator.le, "@>": operator.gt, "@>=": operator.ge}


def solve_builtin(name: str, arguments: Terms, bindings: Bindings) -> list[Bindings]:
    """Every solution. The arguments are already resolved."""
    if name in ("=", "is", "length"):
        left, right = arguments
        if name == "is":
            right = number_term(evaluate(right))
        elif name == "length":
            left = _length(left)
        unified = unify((left,), (right,), bindings)
        return [] if unified is None else [unified]
    if name == "between":
        return _between(*arguments, bindings)  # type: ignore[call-arg, arg-type]
    return [bindings] if _holds(name, arguments) else []


def _holds(name: str, arguments: Terms) -> bool:
    if not arguments:
        return name == "true"
    left, right = arguments
    if name in _COMPARISONS:
        return _COMPARISONS[name](evaluate(left), evaluate(right))
    if not is_ground(arguments) and (name in _ORDERS or unify((left,), (right,), {})):
        raise InputError(f"{name} on an unbound variable is not supported; put it after the goals that bind its terms")
    if name in _ORDERS:
        return _ORDERS[name](_standard_order(left), _standard_order(right))
    return (left == right) == (name == "==")


def _standard_order(term: Term) -> list[tuple[Any, ...]]:
    """A key that puts numbers before symbols, and those before compounds by arity, functor and arguments."""
    key: list[tuple[Any, ...]] = []
    pending = [term]
    while pending:
        term = pending.pop()
        if isinstance(term, Compound):
            key.append((2, len(term.arguments), term.functor.strip("'")))
            pending += reversed(term.arguments)
        elif isinstance(term, str):
            key.append((1, term.strip("'")))
        else:
            key.append((0, term.value, 0) if isinstance(term, Real) else (0, term, 1))
    return key


def _length(term: Term) -> int:
    items, tail = items_of(term)
    if tail != NIL:
        raise InputError("length/2 is supported only on a list whose length is known")
    return len(items)


def _between(low: Term, high: Term, value: Term, bindings: Bindings) -> list[Bindings]:
    if not (isinstance(low, int) and isinstance(high, int) and isinstance(value, int | Var)):
        raise InputError(f"between/3 needs integers, not {str(Compound('between', (low, high, value)))[:80]}")
    if isinstance(value, int):
        return [bindings] if low <= value <= high else []
    if high - low >= MAX_PROOF_STEPS:
        raise LimitError(f"between/3 has more than {MAX_PROOF_STEPS:,} solutions, which is the limit")
    return [{**bindings, value: each} for each in polled(range(low, high + 1))]
