"""Unification, and finding the clauses that a goal may unify with."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any, Generic, TypeVar

import numpy as np

from relac.fobb.index import Index
from relac.languages.problog.terms import Compound, Term, Terms, Var, fold, is_ground, is_open, variables_of
from relac.support.arrays import Ints
from relac.support.bounds import MAX_OPEN_TERM_SIZE
from relac.support.errors import LimitError
from relac.support.monitor import polled

# A value may itself hold bound variables.
Bindings = dict[Var, Term]
Item = TypeVar("Item")

# With more rows than this, a list for each key takes too much time and room, and an index is a sorted array.
_MAX_GROUPED = 100_000

_STANDARD_VARIABLES = tuple(Var(f"X{at + 1}") for at in range(MAX_OPEN_TERM_SIZE))


def _value(term: Term, bindings: Bindings) -> Term:
    while type(term) is Var and term in bindings:
        term = bindings[term]
    return term


def resolve(terms: Terms, bindings: Bindings) -> Terms:
    """The terms with every bound variable replaced."""
    resolved = []
    for term in terms:
        while type(term) is Var and term in bindings:
            term = bindings[term]
        resolved.append(_resolve_compound(term, bindings) if type(term) is Compound and term.open else term)
    return tuple(resolved)


def _resolve_compound(compound: Compound, bindings: Bindings) -> Term:
    shallow = [_value(term, bindings) for term in compound.arguments]
    if not any(type(term) is Compound and term.open for term in shallow):
        return Compound(compound.functor, tuple(shallow))

    def visit(term: Term) -> Compound | list[Term]:
        term = _value(term, bindings)
        return term if type(term) is Compound and term.open else [term]

    return fold(compound, visit, lambda functor, arguments: Compound(functor, tuple(arguments)))


def unify(lefts: Terms, rights: Terms, bindings: Bindings) -> Bindings | None:
    """A copy of `bindings`, extended to make the terms equal, if any extension does."""
    bindings = bindings.copy()
    pairs = list(zip(lefts, rights, strict=True))
    while pairs:
        left, right = pairs.pop()
        if left is right:
            continue
        left, right = _value(left, bindings), _value(right, bindings)
        if type(right) is Var:
            left, right = right, left
        if type(left) is Var:
            if type(right) is Compound and right.open and left in variables_of(resolve((right,), bindings)):
                return None
            if left is not right:
                bindings[left] = right
        elif type(left) is Compound and type(right) is Compound and (left.open or right.open):
            if left.functor != right.functor or len(left.arguments) != len(right.arguments):
                return None
            pairs += zip(left.arguments, right.arguments, strict=True)
        elif left != right:
            return None
    return bindings


def standardise(terms: Terms) -> Terms:
    """Renames variables so that terms which differ only in their variables' names become equal."""
    if is_ground(terms):
        return terms
    if sum(term.open if type(term) is Compound else type(term) is Var for term in terms) > MAX_OPEN_TERM_SIZE:
        raise LimitError(
            f"a goal with unbound variables has more than {MAX_OPEN_TERM_SIZE:,} symbols, which is the limit"
        )
    # Some of the variables may be standard ones already, so they cannot be renamed in one step.
    apart = rename_apart(terms)
    return resolve(apart, dict(zip(variables_of(apart), _STANDARD_VARIABLES, strict=False)))


def rename_apart(terms: Terms) -> Terms:
    return terms if is_ground(terms) else resolve(terms, {variable: Var() for variable in variables_of(terms)})


def instance(left: Terms, right: Terms) -> Terms | None:
    """The most general common instance, standardised."""
    bindings = unify(left, rename_apart(right), {})
    return None if bindings is None else standardise(resolve(left, bindings))


class TermIndex(Generic[Item]):
    """Finds the items whose terms equal a goal's wherever both are ground."""

    def __init__(self, entries: Iterable[tuple[Terms, Item]] = ()) -> None:
        self._index: Index[Item] = Index()
        for terms, item in polled(entries):
            self.insert(terms, item)

    def insert(self, terms: Terms, item: Item) -> None:
        self._index.insert(_known(terms), item)

    def matching(self, terms: Terms) -> list[Item]:
        return self._index.agreeing(_known(terms))


class GroundIndex(Generic[Item]):
    """The same for very many items whose terms are all ground. They are found in their own order."""

    def __init__(self, rows: Sequence[Terms], items: Sequence[Item]) -> None:
        self._rows, self._items = rows, items
        self._groups: dict[tuple[int, ...], dict[object, list[Item]]] = {}
        # The hashes of the known terms in order, and the row of each.
        self._sorted: dict[tuple[int, ...], tuple[Ints, Ints]] = {}

    def matching(self, terms: Terms) -> list[Item]:
        positions = tuple([at for at, term in enumerate(terms) if not is_open(term)])
        if not positions:
            return list(self._items)
        key = itemgetter(*positions)
        if len(self._rows) > _MAX_GROUPED:
            if positions not in self._sorted:
                unsorted = np.fromiter(map(hash, map(key, self._rows)), np.int64, len(self._rows))
                self._sorted[positions] = np.sort(unsorted), unsorted.argsort()
            (hashes, order), wanted = self._sorted[positions], key(terms)
            found = order[hashes.searchsorted(hash(wanted)) : hashes.searchsorted(hash(wanted), "right")]
            return [self._items[at] for at in sorted(found.tolist()) if key(self._rows[at]) == wanted]
        if positions not in self._groups:
            groups = self._groups[positions] = defaultdict(list)
            for values, item in zip(map(key, self._rows), self._items, strict=True):
                groups[values].append(item)
        return self._groups[positions].get(key(terms), [])


def _known(terms: Terms) -> tuple[Any, ...]:
    return terms if is_ground(terms) else tuple([None if is_open(term) else term for term in terms])
