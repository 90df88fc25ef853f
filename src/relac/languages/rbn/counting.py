"""Adds up many equal terms of an .rbn formula by counting them in two digits.

One node for each partial count of n terms needs n^3 table entries in all. Two digits need about n^2, and all the
blocks share their tables.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from relac.languages.rbn.operations import Value, value
from relac.languages.rbn.terms import Algebra, Local
from relac.languages.rbn.values import ValueNodes
from relac.models.expressions import value_of

# Up to this many terms, a node for each partial sum is small, and there are fewer nodes than with digits.
MOST_UNCOUNTED = 48


def most_common_pair(tables: Sequence[Local]) -> tuple[tuple[Value, ...], list[Local], list[Local]]:
    """The two values that the most tables take, with no third; those tables; and the others."""
    pairs = [frozenset(table.form.values) for table in tables]
    groups: dict[frozenset[Value], list[Local]] = {}
    for pair, table in zip(pairs, tables, strict=True):
        if len(pair) == 2:
            groups.setdefault(pair, []).append(table)
    pair = max(groups, key=lambda pair: len(groups[pair]), default=frozenset())
    others = [table for own, table in zip(pairs, tables, strict=True) if own != pair]
    return tuple(dict.fromkeys(groups[pair][0].form.values)) if pair else (), groups.get(pair, []), others


class Counter:
    def __init__(self, algebra: Algebra, values: ValueNodes, add: Callable[[list[Local]], Local]) -> None:
        """`add` gives the sum of a few tables."""
        self._algebra, self._values, self._add = algebra, values, add

    def total(self, pair: Sequence[Value], tables: Sequence[Local]) -> Local:
        """The sum of tables whose every value is one of `pair`, as a table over the two digits."""
        first, second = pair
        count, base = len(tables), min(math.isqrt(len(tables)), MOST_UNCOUNTED)
        bits = [self._mapped(table, lambda each: value(float(each == second))) for table in tables]
        low = high = self._algebra.zero
        for start in range(0, count, base):
            both = self._add([low, self._node(self._add(bits[start : start + base]))])
            carry = self._node(self._mapped(both, lambda each: value(value_of(each[0]) // base)))
            low = self._node(self._mapped(both, lambda each: value(value_of(each[0]) % base)))
            high = self._node(self._add([high, carry]))
        seconds = self._add([self._mapped(high, lambda each: value(value_of(each[0]) * base)), low])

        def summed(each: Value) -> Value:
            # The digits can spell a number past `count`, but only in rows that cannot occur.
            times = min(value_of(each[0]), float(count))
            return value(first[0] * (count - times) + second[0] * times)

        bounds = sum(table.bounds[0] for table in tables), sum(table.bounds[1] for table in tables)
        return Local(
            seconds.scope, self._algebra.form(seconds.form.shape, tuple(map(summed, seconds.form.values)), bounds)
        )

    def _mapped(self, table: Local, function: Callable[[Value], Value]) -> Local:
        return Local(table.scope, self._algebra.form(table.form.shape, tuple(map(function, table.form.values))))

    def _node(self, table: Local) -> Local:
        constant = len(set(table.form.values)) == 1
        return self._algebra.constant(value_of(table.form.values[0][0])) if constant else self._values.node(table)
