"""Decomposes ground .rbn formulas into families with at most three parents (Jaeger, 2001).

Under multilinear operations only the mean of a subformula matters, so a Boolean node that is true with the right
probability can stand for it. Such a node is random, and serves one occurrence only. Under any other function the
subformula's value is needed, so a deterministic node has a state for each value, and is shared.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from itertools import repeat
from math import prod

import numpy as np

from relac.languages.rbn.counting import MOST_UNCOUNTED, Counter, most_common_pair
from relac.languages.rbn.operations import FOLDS, MULTILINEAR, ONE, ZERO, Value, is_probability, softmax, value
from relac.languages.rbn.terms import MAX_PARENTS, Algebra, Compound, Fault, Form, Local, Term, align, scope_of
from relac.languages.rbn.values import ValueNodes
from relac.models.distributions import Table
from relac.models.expressions import Expression, Number, value_of
from relac.models.network import GroundNetworkBuilder
from relac.support.errors import InputError
from relac.support.monitor import check_limits, polled

# A chain whose values never coincide doubles at each link. From here on, it is cheaper to start another.
_CHAIN_VALUES = 64
# A subformula over so few joint states of its atoms can afford a row for each.
_PLAIN_ROWS = 4096
# Each use of a shared subformula needs random nodes of its own. Past this many, only sharing its value can work.
_MAX_DRAWN_SIZE = 10**6


class _Need(Enum):
    """What the table that replaces a subformula must keep of it."""

    MEAN = 0
    MEAN_AND_BOUNDS = 1
    VALUE = 2


class Decomposer:
    """Its errors say "its formula" and the like, and leave naming the atom to the caller."""

    def __init__(self, algebra: Algebra, network: GroundNetworkBuilder) -> None:
        self._algebra = algebra
        self._network = network
        self._values = ValueNodes(algebra, network)
        self._counter = Counter(algebra, self._values, lambda tables: self._chain("sum", tables, _Need.VALUE))
        self._tables: dict[Form, Table] = {}

    def define(self, variable: int, term: Term) -> None:
        """Make `term` the probability that `variable` is true."""
        term = self._multilinear(term, {})
        table = self._table(term, _Need.MEAN if is_probability(term.bounds) else _Need.VALUE)
        form = table.form if is_probability(table.bounds) else self._checked(table)
        self._network.family(variable, table.scope, self._boolean_table(form))

    def define_softmax(self, variable: int, terms: Sequence[Term]) -> None:
        logits = self._narrowed([self._table(term, _Need.VALUE) for term in terms], _Need.VALUE)
        scope = scope_of(logits)
        shape, columns = align(logits, scope)
        entries = [
            entry for row in polled(zip(*columns, strict=True)) for entry in softmax([logit for logit, _ in row])
        ]
        if not all(value_of(entry) >= 0 for entry in entries):
            raise InputError("a formula of its SOFTMAX is undefined or infinite")
        self._network.family(variable, scope, Table.of(entries, (*shape, len(terms))))

    def _multilinear(self, term: Term, done: dict[Compound, Term]) -> Term:
        """The term with tables in the place of the other functions, whose bounds are then known much better."""
        if not isinstance(term, Compound) or term.multilinear:
            return term
        if term.operation in MULTILINEAR:
            if term not in done:
                build = self._algebra.fold if term.operation in FOLDS else self._algebra.apply
                done[term] = build(term.operation, list(map(self._multilinear, term.operands, repeat(done))))
            return done[term]
        if term.operation == "esum" and (addends := _nonnegative_addends(term.operands[0])):
            # exp(-a - b) is exp(-a) exp(-b), a product of probabilities, which needs no partial sums.
            return self._algebra.fold("prod", [self._algebra.tabulate("esum", (each,)) for each in addends])
        return self._table(term, _Need.VALUE)

    def _table(self, term: Term, need: _Need) -> Local:
        if isinstance(term, Local):
            return term
        check_limits()
        if isinstance(term, Fault):
            raise InputError(term.cause)
        if term.crisp or term.size > _MAX_DRAWN_SIZE or (term.size > _PLAIN_ROWS and self._exact(term)):
            need = _Need.VALUE
        elif need is _Need.MEAN and not _keeps_probabilities(term):
            need = _Need.MEAN_AND_BOUNDS
        if need is _Need.VALUE and (exact := self._exact(term)):
            return exact
        tables = []
        for operand in term.operands:
            tables.append(self._table(operand, need))
        table = self._chain(term.operation, tables, need) if term.operation in FOLDS else None
        table = table or self._algebra.tabulate(term.operation, self._narrowed(tables, need))
        if need is _Need.VALUE:
            term.exact = table
        return table

    def _exact(self, term: Compound) -> Local | None:
        if not (term.exact or term.crisp):
            term.exact = self._entangled(term)
        return term.exact

    def _chain(self, operation: str, tables: list[Local], need: _Need) -> Local:
        if operation == "sum" and need is _Need.VALUE and len(tables) > MOST_UNCOUNTED:
            pair, equal, others = most_common_pair(tables)
            if len(equal) > MOST_UNCOUNTED:
                total = self._counter.total(pair, equal)
                rest = self._chain(operation, others or [self._algebra.zero], need)
                fewer, more = sorted((rest, total), key=self._values.count) if rest.scope else (rest, total)
                fewer = self._values.node(fewer) if len(fewer.scope) > 1 else fewer
                return self._algebra.tabulate(operation, self._narrowed([more, fewer], need))
        ends = [tables[0]]
        for table in tables[1:]:
            if need is _Need.VALUE and self._is_spreading(ends[-1]):
                ends.append(table)
            else:
                ends[-1] = self._algebra.tabulate(operation, self._narrowed([ends[-1], table], need))
        result = ends[0]
        for at, end in enumerate(ends[1:]):
            if at == 0 or not self._is_spreading(result):
                result = self._values.node(result)
            result = self._algebra.tabulate(operation, self._narrowed([result, self._values.node(end)], need))
        return result

    def _is_spreading(self, table: Local) -> bool:
        rows = len(table.form.values)
        return rows >= _CHAIN_VALUES and 4 * self._values.count(table) > 3 * rows

    def _entangled(self, term: Compound) -> Local | None:
        """One table over the atoms, if they are few and recur in the term.

        Chains would treat each occurrence as a variable of its own, and so grow much larger than that table.
        """
        sizes: dict[int, int] = {}
        occurrences = 0
        seen: set[Compound] = set()
        pending: list[Term] = [term]
        while pending and prod(sizes.values()) <= _PLAIN_ROWS:
            check_limits()
            match pending.pop():
                case Compound() as part if part in seen:
                    occurrences += len(sizes)
                case Compound() as part:
                    seen.add(part)
                    pending += part.operands
                case Local(scope, form):
                    sizes.update(zip(scope, form.shape, strict=True))
                    occurrences += len(scope)
        if prod(sizes.values()) > _PLAIN_ROWS or occurrences < 2 * len(sizes):
            return None
        return self._values.packed(self._multiplied_out(term, {}))

    def _multiplied_out(self, term: Term, done: dict[Compound, Local]) -> Local:
        if not isinstance(term, Compound):
            return self._table(term, _Need.VALUE)
        if term not in done:
            tables = []
            for operand in term.operands:
                tables.append(self._multiplied_out(operand, done))
            done[term] = self._algebra.multiply_out(term.operation, tables)
        return done[term]

    def _narrowed(self, tables: list[Local], need: _Need) -> list[Local]:
        """Gives the widest tables a node each, until they all fit one family."""
        while len(scope_of(tables)) > MAX_PARENTS:
            widest = max(range(len(tables)), key=lambda at: len(tables[at].scope))
            table = tables[widest]
            if len(table.scope) == 1:
                break
            tables[widest] = self._values.node(table) if need is _Need.VALUE or table.crisp else self._draw(table, need)
        return tables

    def _draw(self, table: Local, need: _Need) -> Local:
        """A fresh Boolean node, which picks between two ends so that the mean is the table's value."""
        form, ends = table.form, (ZERO, ONE)
        low, high = form.bounds
        if need is _Need.MEAN_AND_BOUNDS and low < high:
            shares = tuple([Value((x - low) / (high - low), (high - x) / (high - low)) for x, _ in form.values])
            form, ends = self._algebra.form(form.shape, shares, (0.0, 1.0)), (value(low), value(high))
        variable = self._network.variable()
        self._network.family(variable, table.scope, self._boolean_table(form))
        return Local((variable,), self._algebra.form((2,), ends))

    def _boolean_table(self, form: Form) -> Table:
        if form not in self._tables:
            self._tables[form] = Table.of(
                [entry for each in polled(form.values) for entry in _row(each)], (*form.shape, 2)
            )
        return self._tables[form]

    def _checked(self, table: Local) -> Form:
        """Refuses values that are not probabilities, except in rows that no state of the parent atoms leads to."""
        form = table.form
        valid = [is_probability((value_of(number),) * 2) for number, _ in form.values]
        if all(valid):
            return form
        possible = self._values.possible_rows(table)
        for states, (number, _), is_valid in zip(np.ndindex(form.shape), form.values, valid, strict=True):
            if is_valid or (possible is not None and states not in possible):
                continue
            if np.isnan(value_of(number)):
                raise InputError("its probability is undefined: ll-reg has a negative sum, or a value overflows")
            claim = "is" if not table.scope else "can be" if possible else "cannot be shown not to be"
            raise InputError(f"its probability {claim} {value_of(number):.12g}, which is outside [0, 1]")
        values = tuple([each if is_valid else ZERO for each, is_valid in zip(form.values, valid, strict=True)])
        return self._algebra.form(form.shape, values)


def needs_values(term: Term) -> bool:
    """Whether its cost grows with the number of its values, and not just with its length."""
    return isinstance(term, Compound) and not (term.multilinear and is_probability(term.bounds))


def _nonnegative_addends(term: Term) -> list[Local]:
    """The operands of a sum, if each is a table that is never negative."""
    operands = term.operands if isinstance(term, Compound) and term.operation == "sum" else ()
    tables = [each for each in operands if isinstance(each, Local) and each.bounds[0] >= 0]
    return tables if len(tables) == len(operands) else []


def _keeps_probabilities(term: Compound) -> bool:
    """Whether it stays a probability when its operands are replaced by any other probabilities."""
    return term.operation in ("convex", "n-or", "prod") and all(is_probability(x.bounds) for x in term.operands)


def _row(probability: Value) -> tuple[Number, Number]:
    """P(false) and P(true), without what rounding has added beyond 0 and 1."""
    true, false = probability
    if isinstance(true, Expression) or isinstance(false, Expression):
        return false - min(value_of(false), 0.0), true - min(value_of(true), 0.0)
    return (1.0, 0.0) if true <= 0 else (0.0, 1.0) if false <= 0 else (min(false, 1.0), min(true, 1.0))
