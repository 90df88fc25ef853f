"""Counts interchangeable variables, where one table joins every variable of a group to the same neighbours.

If x1, ..., xn each meet y through the table f, then y sees only how many of them are in each state: the product is
f(0, y)^(n - k) * f(1, y)^k when k of them are true. So a chain of partial counts c1 = x1, c2 = c1 + x2, ... takes the
place of those tables, and y meets just the last count. The same holds for a group in which every pair meets through f.
A complete bipartite graph, which no order can eliminate, becomes a chain and a star, of about n^2 edges.

Each count is a function of the variables, so no world is counted twice, and each variable keeps its indicators and
its other tables. Milch and others, *Lifted Probabilistic Inference with Counting Formulas* (2008), count in this way
on first-order models; here the groups are found in the ground one.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from relac.compile.dense.mixing import Table, table_of, traced_product
from relac.compile.eliminate.factors import Factor, Support, sparse
from relac.compile.trace import Trace
from relac.models.compiled import ONE
from relac.models.network import GroundNetwork
from relac.models.request import Grounding
from relac.models.variables import AUXILIARY
from relac.support.arrays import Ints
from relac.support.monitor import polled

# A smaller group is as cheap to eliminate as to count.
_MIN_GROUP = 7
# The values of one count.
_MAX_HISTOGRAMS = 4000


def could_count(network: GroundNetwork) -> bool:
    """A quick test: whether many variables each have many factors, of a distribution that is often repeated."""
    lengths = np.diff(network.scope_starts)
    repeated = (np.bincount(network.distribution_of)[network.distribution_of] >= _MIN_GROUP**2 // 2) & (lengths > 1)
    degrees = np.bincount(network.scopes[np.repeat(repeated, lengths)])
    return int((degrees >= _MIN_GROUP - 1).sum()) >= _MIN_GROUP


def without_private_names(grounding: Grounding) -> Grounding | None:
    """Makes auxiliary each variable that the request does not name and that only one table joins to others.

    Evidence on such a variable would set its neighbours apart from their likes, so they could not be counted.
    """
    network, needed = grounding.network, grounding.needed
    if needed is None:
        return None
    lengths, variables = np.diff(network.scope_starts), network.variables
    private = np.bincount(network.scopes[np.repeat(lengths > 1, lengths)], minlength=len(variables)) == 1
    kept = {*needed, *grounding.roles.given, *grounding.roles.utilities}
    names = tuple(
        AUXILIARY if alone and name not in kept else name for name, alone in zip(variables.names, private, strict=True)
    )
    if names == tuple(variables.names):
        return None
    return replace(grounding, network=replace(network, variables=replace(variables, names=names)))


def counted(factors: list[Factor], sizes: list[int], trace: Trace) -> tuple[list[Factor], list[int]] | None:
    """Equivalent factors over these variables and some counts, or None if no group was found."""
    kinds: defaultdict[tuple[bytes, int, int], list[tuple[int, int]]] = defaultdict(list)
    tables: dict[tuple[bytes, int], Ints] = {}
    others, repeats = [], Counter[object]()
    for factor in polled(_without_private(factors, sizes, trace)):
        if len(factor.scope) != 2:
            others.append(factor)
            continue
        # A table and its transpose are one kind.
        entries = table_of(factor).entries
        x, y = factor.scope
        key, pair, entries = min(
            ((entries.tobytes(), sizes[x]), (x, y), entries), ((entries.T.tobytes(), sizes[y]), (y, x), entries.T)
        )
        tables[key] = entries
        repeats[key, pair] += 1
        kinds[*key, repeats[key, pair]].append(pair)
    counter = _Counter(sizes, trace)
    for kind, pairs in polled(kinds.items()):
        support, entries = sparse(tables[kind[:2]])
        others += [Factor(pair, support, entries) for pair in counter.count(tables[kind[:2]], pairs)]
    return ([*others, *counter.factors], counter.sizes) if counter.factors else None


def _without_private(factors: list[Factor], sizes: list[int], trace: Trace) -> list[Factor]:
    """Sums out each variable that only one table joins to two others, where that has the same result many times."""
    joins = Counter(v for factor in factors if len(factor.scope) > 1 for v in factor.scope)
    own: defaultdict[int, list[Factor]] = defaultdict(list)
    for factor in factors:
        if len(factor.scope) == 1 and joins[factor.scope[0]] == 1:
            own[factor.scope[0]].append(factor)
    alike: defaultdict[object, list[Factor]] = defaultdict(list)
    for factor in polled(factors):
        if len(factor.scope) > 2 and sum(joins[v] > 1 for v in factor.scope) == 2:
            parts = tuple(tuple(map(_contents, own.get(v, ()))) if joins[v] == 1 else None for v in factor.scope)
            alike[_contents(factor), parts].append(factor)
    gone: set[int] = set()
    made = []
    for first, *rest in polled(group for group in alike.values() if len(group) >= _MIN_GROUP):
        kept = [at for at, v in enumerate(first.scope) if joins[v] > 1]
        table, private = table_of(first), tuple(v for v in first.scope if joins[v] == 1)
        for unary in (each for v in private for each in own[v]):
            table = traced_product(table, table_of(unary), first.scope, (), sizes, trace)
        pair, one = tuple(first.scope[at] for at in kept), Table((), np.array(ONE, dtype=np.int32))
        support, entries = sparse(traced_product(table, one, pair, private, sizes, trace).entries)
        for factor in (first, *rest):
            gone.update(v for v in factor.scope if joins[v] == 1)
            made.append(Factor(tuple(factor.scope[at] for at in kept), support, entries))
    return [factor for factor in factors if gone.isdisjoint(factor.scope)] + made


def _contents(factor: Factor) -> object:
    return factor.support.shape, factor.support.keys.tobytes(), factor.entries.tobytes()


class _Counter:
    def __init__(self, sizes: list[int], trace: Trace) -> None:
        self.sizes, self._trace = sizes.copy(), trace
        self.factors: list[Factor] = []
        # For each group, its last count, and how many of the group are in each state at each value of that.
        self._counts: dict[tuple[int, ...], tuple[int, Ints]] = {}
        self._links: dict[tuple[int, int], tuple[Support, Ints, Ints]] = {}

    def count(self, table: Ints, pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """Replaces what it can of the factors that apply `table` to these pairs, and returns the other pairs."""
        if len(pairs) < _MIN_GROUP:
            return pairs
        symmetric = np.array_equal(table, table.T)
        left = {*pairs, *((y, x) for x, y in pairs if symmetric)}
        # A clique is a group whose members have the same neighbours once each is its own.
        for group, _ in self._groups({*left, *((x, x) for x, _ in left)}) if len(table) == len(table.T) else ():
            left.difference_update((x, y) for x in group for y in group)
            count, histograms = self._count_of(group)
            times = histograms[:, :, None] * (histograms[:, None] - np.eye(len(table), dtype=int))
            if symmetric:
                times = np.triu(times) // (1 + np.eye(len(table), dtype=int))
            self.factors.append(Factor((count,), *sparse(self._powers(table.ravel(), times.reshape(len(times), -1)))))
        sides = [(*each, False) for each in self._groups(left)]
        sides += [(*each, True) for each in self._groups({(y, x) for x, y in left}) if not symmetric]
        for group, neighbours, turned in sorted(sides, key=lambda side: (-len(side[0]) * len(side[1]), len(side[0]))):
            met = [y for y in neighbours if all(((y, x) if turned else (x, y)) in left for x in group)]
            if len(met) < _MIN_GROUP:
                continue
            left.difference_update((y, x) if turned else (x, y) for x in group for y in met)
            left.difference_update((y, x) for x in group for y in met if symmetric)
            count, histograms = self._count_of(group)
            columns = [self._powers(column, histograms) for column in (table if turned else table.T)]
            support, entries = sparse(np.stack(columns, axis=1))
            self.factors += [Factor((count, y), support, entries) for y in met]
        return [pair for pair in pairs if pair in left]

    def _groups(self, pairs: set[tuple[int, int]]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """The first variables that have the same second ones, and those."""
        neighbours: defaultdict[int, list[int]] = defaultdict(list)
        for x, y in polled(sorted(pairs)):
            neighbours[x].append(y)
        groups: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
        for x, around in neighbours.items():
            groups[tuple(around)].append(x)
        return [(tuple(group), around) for around, group in groups.items() if self._is_countable(group)]

    def _is_countable(self, group: list[int]) -> bool:
        members, states = len(group), self.sizes[group[0]]
        return members >= _MIN_GROUP and math.comb(members + states - 1, members) <= _MAX_HISTOGRAMS

    def _count_of(self, group: tuple[int, ...]) -> tuple[int, Ints]:
        if group not in self._counts:
            states = self.sizes[group[0]]
            count = group[0]
            histograms: Ints = np.eye(states, dtype=np.int64)
            for members, variable in polled(enumerate(group[1:], 2)):
                if (states, members) not in self._links:
                    self._links[states, members] = _link(histograms)
                support, entries, histograms = self._links[states, members]
                self.factors.append(Factor((count, variable, len(self.sizes)), support, entries))
                count = len(self.sizes)
                self.sizes.append(len(histograms))
            self._counts[group] = count, histograms
        return self._counts[group]

    def _powers(self, bases: Ints, exponents: Ints) -> Ints:
        """For each row of `exponents`, the product of the bases to those powers, by repeated squaring."""
        result: Ints = np.full(len(exponents), ONE, dtype=np.int32)
        for base, column in zip(np.ascontiguousarray(bases)[:, None], exponents.T, strict=True):
            for bit in range(int(column.max()).bit_length()):
                result = self._trace.products(result, np.where(column >> bit & 1, base, np.int32(ONE)))
                base = self._trace.products(base, base)
        return result


def _link(histograms: Ints) -> tuple[Support, Ints, Ints]:
    """The table of (a count, one more variable, the next count), and the next count's histograms."""
    states = histograms.shape[1]
    grown = (histograms[:, None] + np.eye(states, dtype=np.int64)).reshape(-1, states)
    following, numbers = np.unique(grown, axis=0, return_inverse=True)
    keys = np.arange(len(grown)) * len(following) + numbers.ravel()
    return Support((len(histograms), states, len(following)), keys), np.full(len(keys), ONE, np.int32), following
