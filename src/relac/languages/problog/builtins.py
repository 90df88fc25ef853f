"""The built-in predicates that depend on nothing but their arguments, and what is known of all without running them."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from relac.languages.problog.arithmetic import evaluate, number_term
from relac.languages.problog.model import Key
from relac.languages.problog.terms import (
    CONS,
    NIL,
    Compound,
    Real,
    Term,
    Terms,
    Var,
    applied,
    is_open,
    items_of,
    list_of,
    standard_order,
    unquoted,
)
from relac.languages.problog.unify import Bindings, instance, standardise, unify
from relac.support.bounds import MAX_PROOF_STEPS, MAX_TERM_SIZE
from relac.support.errors import InputError, LimitError
from relac.support.monitor import polled

# Whether it holds, or for each solution the terms that the arguments must unify with.
Solutions = bool | Iterable[Terms]
_DOT = "'.'"


class Builtin(NamedTuple):
    # None for those that need the program, which the prover runs.
    solve: Callable[..., Solutions] | None
    # Pairs: if the first arguments are ground before it succeeds, then the second are afterwards.
    grounds: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...] = ()
    # Binding a variable earlier or later changes nothing, unless it turns an error into an answer.
    pure: bool = True
    # If it holds, it still does once more is bound.
    monotone: bool = True


def solve_builtin(name: str, arguments: Terms, bindings: Bindings) -> list[Bindings]:
    """Every solution. The arguments are already resolved."""
    solve = BUILTINS[name, len(arguments)].solve
    assert solve
    return unified(solve(*arguments), arguments, bindings)


def unified(solutions: Solutions, arguments: Terms, bindings: Bindings) -> list[Bindings]:
    if isinstance(solutions, bool):
        return [bindings] if solutions else []
    return [each for terms in solutions if (each := unify(arguments, terms, bindings)) is not None]


def _misused(name: str, needs: str, *arguments: Term) -> InputError:
    return InputError(f"{name}/{len(arguments)} needs {needs}, not {str(Compound(name, arguments))[:80]}")


def proper_list(term: Term, name: str) -> list[Term]:
    items, tail = items_of(term)
    if tail != NIL:
        raise InputError(f"{name} needs a list whose length is known, not {str(term)[:80]}")
    return items


def _fresh(count: int) -> Terms:
    if count > MAX_TERM_SIZE:
        raise LimitError(f"a term has more than {MAX_TERM_SIZE:,} symbols, which is the limit")
    return tuple([Var() for _ in range(count)])


def _length(term: Term, length: Term) -> Solutions:
    items, tail = items_of(term)
    if tail == NIL:
        return [(term, len(items))]
    if not (isinstance(tail, Var) and isinstance(length, int)):
        raise _misused("length", "a list whose length is known, or the length", term, length)
    return length >= len(items) and [(list_of([*items, *_fresh(length - len(items))]), length)]


def _between(low: Term, high: Term, value: Term) -> Solutions:
    if not (isinstance(low, int) and isinstance(high, int) and isinstance(value, int | Var)):
        raise _misused("between", "integers", low, high, value)
    if isinstance(value, int):
        return low <= value <= high
    if high - low >= MAX_PROOF_STEPS:
        raise LimitError(f"between/3 has more than {MAX_PROOF_STEPS:,} solutions, which is the limit")
    return ((low, high, each) for each in polled(range(low, high + 1)))


def _plus(left: Term, right: Term, total: Term) -> Solutions:
    if isinstance(left, int) and isinstance(right, int):
        return [(left, right, number_term(left + right))]
    if isinstance(total, int) and isinstance(left, int):
        return [(left, total - left, total)]
    if isinstance(total, int) and isinstance(right, int):
        return [(total - right, right, total)]
    raise _misused("plus", "two integers", left, right, total)


def _succ(number: Term, following: Term) -> Solutions:
    if isinstance(number, int):
        return [(number, number + 1)]
    if isinstance(following, int):
        return [(following - 1, following)]
    raise _misused("succ", "an integer", number, following)


def _taken_apart(term: Term) -> tuple[Term, Terms]:
    return (_DOT if term.functor == CONS else term.functor, term.arguments) if type(term) is Compound else (term, ())


def _put_together(name: Term, arguments: Terms) -> Term:
    if isinstance(name, Var | Compound) or (arguments and not isinstance(name, str)):
        raise InputError(f"the name of a term must be a symbol, not {str(name)[:80]}")
    return applied(CONS if name == _DOT and len(arguments) == 2 else name, arguments) if isinstance(name, str) else name


def _univ(term: Term, listed: Term) -> Solutions:
    if not isinstance(term, Var):
        name, arguments = _taken_apart(term)
        return [(term, list_of([name, *arguments]))]
    items = proper_list(listed, "=..")
    return bool(items) and [(_put_together(items[0], tuple(items[1:])), listed)]


def _functor(term: Term, name: Term, arity: Term) -> Solutions:
    if not isinstance(term, Var):
        own, arguments = _taken_apart(term)
        return [(term, own, len(arguments))]
    if not isinstance(arity, int):
        raise _misused("functor", "a term, or its name and arity", term, name, arity)
    return arity >= 0 and [(_put_together(name, _fresh(arity)), name, arity)]


def _arg(position: Term, term: Term, argument: Term) -> Solutions:
    if isinstance(term, Var):
        raise _misused("arg", "a term", position, term, argument)
    return [(at, term, each) for at, each in enumerate(_taken_apart(term)[1], 1)]


def sorted_set(items: Iterable[Term]) -> list[Term]:
    return sorted(dict.fromkeys(items), key=standard_order)


def _atom_number(symbol: Term, number: Term) -> Solutions:
    if isinstance(symbol, Var):
        if not isinstance(number, int | Real):
            raise _misused("atom_number", "a symbol or a number", symbol, number)
        return [(f"'{number}'", number)]
    text = unquoted(symbol) if isinstance(symbol, str) else ""
    match = re.fullmatch(r"-?[0-9]{1,1000}(\.[0-9]+)?", text)
    return bool(match) and [(symbol, number_term(float(text) if match and match[1] else int(text)))]


def _members(item: Term, listed: Term) -> Solutions:
    items, tail = items_of(listed)
    if isinstance(tail, Var):
        raise InputError("member/2 needs a list whose length is known, or it has no end of solutions")
    return ((each, listed) for each in polled(items))


def _first_member(item: Term, listed: Term) -> Solutions:
    items, tail = items_of(listed)
    for each in polled(items):
        if unify((item,), (each,), {}) is not None:
            return [(each, listed)]
    return isinstance(tail, Var) and [(item, list_of([*items, item], Var()))]


def _reversed_onto(listed: Term, tail: Term, _: Term) -> Solutions:
    return [(listed, tail, list_of(proper_list(listed, "reverse/2")[::-1], tail))]


def _is_atom(term: Term) -> bool:
    return isinstance(term, str) and term[0] != '"'


def _subsumes(general: Term, specific: Term) -> bool:
    return instance((specific,), (general,)) == standardise((specific,))


def _numbers(test: Callable[[Any, Any], bool]) -> Builtin:
    return Builtin(lambda left, right: test(evaluate(left), evaluate(right)), (((), (0, 1)),))


def _order(test: Callable[[Any, Any], bool]) -> Builtin:
    return _test(lambda left, right: test(standard_order(left), standard_order(right)), monotone=False)


def _test(test: Callable[..., bool], monotone: bool = True) -> Builtin:
    return Builtin(test, pure=False, monotone=monotone)


_EITHER_WAY = (((0,), (1,)), ((1,), (0,)))
_FROM_THE_LIST = (((1,), (0,)),)
OUTPUT = ("write", "writeln", "writenl", "print", "debugprint", "error")

BUILTINS: dict[Key, Builtin] = {
    ("true", 0): Builtin(lambda: True),
    ("fail", 0): Builtin(lambda: False),
    ("false", 0): Builtin(lambda: False),
    ("=", 2): Builtin(lambda left, _: [(left, left)], _EITHER_WAY),
    ("\\=", 2): _test(lambda left, right: unify((left,), (right,), {}) is None),
    ("==", 2): _test(operator.eq),
    ("\\==", 2): _test(operator.ne, monotone=False),
    ("@<", 2): _order(operator.lt),
    ("@=<", 2): _order(operator.le),
    ("@>", 2): _order(operator.gt),
    ("@>=", 2): _order(operator.ge),
    ("is", 2): Builtin(lambda _, right: [(number_term(evaluate(right)), right)], (((), (0, 1)),)),
    ("<", 2): _numbers(operator.lt),
    ("=<", 2): _numbers(operator.le),
    (">", 2): _numbers(operator.gt),
    (">=", 2): _numbers(operator.ge),
    ("=:=", 2): _numbers(operator.eq),
    ("=\\=", 2): _numbers(operator.ne),
    ("between", 3): Builtin(_between, (((), (0, 1, 2)),)),
    ("length", 2): Builtin(_length, (((), (1,)),)),
}
# A program may define any other for itself.
RESERVED = set(BUILTINS)
BUILTINS |= {
    ("succ", 2): Builtin(_succ, (((), (0, 1)),)),
    ("plus", 3): Builtin(_plus, (((), (0, 1, 2)),)),
    ("var", 1): _test(lambda term: isinstance(term, Var), monotone=False),
    ("nonvar", 1): _test(lambda term: not isinstance(term, Var)),
    ("ground", 1): _test(lambda term: not is_open(term)),
    ("atom", 1): _test(_is_atom),
    ("string", 1): _test(lambda term: isinstance(term, str) and not _is_atom(term)),
    ("number", 1): _test(lambda term: isinstance(term, int | Real)),
    ("integer", 1): _test(lambda term: isinstance(term, int)),
    ("float", 1): _test(lambda term: isinstance(term, Real)),
    ("rational", 1): Builtin(lambda _: False),
    ("dbreference", 1): Builtin(lambda _: False),
    ("atomic", 1): _test(lambda term: _is_atom(term) or isinstance(term, int | Real)),
    ("primitive", 1): _test(lambda term: not isinstance(term, Var | Compound)),
    ("simple", 1): _test(lambda term: not isinstance(term, Compound), monotone=False),
    ("compound", 1): _test(lambda term: isinstance(term, Compound)),
    ("callable", 1): _test(lambda term: _is_atom(term) or isinstance(term, Compound)),
    ("is_list", 1): _test(lambda t: (tail := items_of(t)[1]) == NIL or (tail is not t and type(tail) is Var), False),
    ("subsumes_term", 2): _test(_subsumes, monotone=False),
    ("subsumes_chk", 2): _test(_subsumes, monotone=False),
    ("=@=", 2): _test(lambda left, right: standardise((left,)) == standardise((right,)), monotone=False),
    ("\\=@=", 2): _test(lambda left, right: standardise((left,)) != standardise((right,)), monotone=False),
    ("=..", 2): Builtin(_univ, _EITHER_WAY),
    ("functor", 3): Builtin(_functor, (((), (1, 2)),)),
    ("arg", 3): Builtin(_arg, (((1,), (0, 2)),)),
    ("atom_number", 2): Builtin(_atom_number, (((), (0, 1)),), monotone=False),
    ("sort", 2): Builtin(
        lambda items, _: [(items, list_of(sorted_set(proper_list(items, "sort/2"))))], _EITHER_WAY, False, False
    ),
    ("nocache", 2): Builtin(lambda *_: True),
    ("$member", 2): Builtin(_members, _FROM_THE_LIST),
    ("$memberchk", 2): Builtin(_first_member, _FROM_THE_LIST, pure=False, monotone=False),
    ("$onto", 3): Builtin(_reversed_onto, (((0, 1), (2,)),)),
    ("$prefixed", 3): Builtin(None, (((), (0, 1, 2)),)),
    ("nl", 0): Builtin(None),
    **{(name, arity): Builtin(None) for name in OUTPUT for arity in range(1, 10)},
    **{("clause", arity): Builtin(None) for arity in (2, 3)},
    **{("subquery", arity): Builtin(None, (((), (1,)),), pure=False) for arity in (2, 3, 5)},
}
