"""The SDD back end: PySDD conjoins the clauses along a vtree made from our plan, and the result is smoothed.

An SDD node is a sum of products of two nodes, over the left and the right half of its vtree node. It leaves out the
variables that make no difference, but their indicators must still be in every term. So each child is multiplied by
the sum over all states of the variables that it skips. Those products are shared, one for each pair of vtree nodes.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from relac.compile.sdd.process import TRUE, Sdd, conjoin
from relac.compile.sdd.vtree import Vtree, vtree_of
from relac.compile.search.plans import make_plan
from relac.compile.search.simplify import simplify
from relac.compile.trace import Trace
from relac.encoders.cnf import WeightedCnf, with_parameter_variables
from relac.encoders.encode import encode
from relac.encoders.leaves import Polynomial
from relac.models.compiled import ONE, ZERO, Graph
from relac.support.arrays import Ints, ranges, starts_of
from relac.support.monitor import Monitor, polled


def compile_sdd(polynomial: Polynomial, encoding: str, monitor: Monitor) -> Graph:
    cnf = with_parameter_variables(simplify(encode(polynomial, encoding, monitor), monitor))
    trace = Trace(cnf.leaves, monitor)
    if not cnf.variables:
        return trace.graph(ZERO if len(cnf.clauses) else ONE)
    monitor.stage("planning")
    vtree = vtree_of(make_plan(cnf))
    monitor.stage("compiling the SDD", advice="try --backend auto, or narrow the job with --query")
    sdd = conjoin(cnf.clauses.take(cnf.clauses.hard).lists(), vtree, monitor)
    monitor.stage("smoothing the SDD")
    return trace.graph(_Smoother(cnf, vtree, sdd, trace).root())


class _Smoother:
    """Gives each SDD node a circuit node over all the variables of its vtree node, children first."""

    def __init__(self, cnf: WeightedCnf, vtree: Vtree, sdd: Sdd, trace: Trace) -> None:
        self._vtree, self._sdd, self._trace = vtree, sdd, trace
        self._weights: dict[int, list[int]] = {}
        soft = cnf.clauses.take(~cnf.clauses.hard)
        for literal, leaf in zip(soft.literals.tolist(), soft.weights.tolist(), strict=True):
            self._weights.setdefault(-literal, []).append(leaf)
        self._entries = np.full(len(sdd.places), ZERO, dtype=np.int32)
        self._entries[TRUE] = ONE
        # For each vtree node, the sum over all assignments to its variables.
        self._free: dict[int, int] = {}
        self._gaps: dict[tuple[int, int], int] = {}

    def root(self) -> int:
        sdd, vtree = self._sdd, self._vtree
        by_place = np.argsort(sdd.places, kind="stable")
        firsts = np.searchsorted(sdd.places[by_place], np.arange(len(vtree.postorder) + 1))
        for place in polled(vtree.postorder):
            nodes = by_place[firsts[place] : firsts[place + 1]]
            if place in vtree.children:
                self._add_decisions(place, nodes)
            else:
                self._add_literals(place, nodes)
        return int(self._smoothed(np.array([sdd.root]), vtree.postorder[-1])[0])

    def _add_literals(self, place: int, nodes: Ints) -> None:
        variable = self._vtree.variable(place)
        both = np.array([self._product(*self._weights.get(each, ())) for each in (-variable, variable)], dtype=np.int32)
        self._entries[nodes] = both[(self._sdd.literals[nodes] > 0).astype(int)]
        self._free[place] = self._trace.sums_of_products(both, np.full_like(both, ONE), np.array([0, 2]))[0]

    def _add_decisions(self, place: int, nodes: Ints) -> None:
        left, right = self._vtree.children[place]
        self._free[place] = self._product(self._free[left], self._free[right])
        if len(nodes):
            sizes = self._sdd.starts[nodes + 1] - self._sdd.starts[nodes]
            primes, subs = self._sdd.elements[ranges(self._sdd.starts[nodes], sizes)].T
            terms = self._smoothed(primes, left), self._smoothed(subs, right)
            self._entries[nodes] = self._trace.sums_of_products(*terms, starts_of(sizes))

    def _smoothed(self, nodes: Ints, top: int) -> Ints:
        """Each node times the variables under `top` that it leaves free."""
        places, which = np.unique(self._sdd.places[nodes], return_inverse=True)
        gaps = np.array([self._gap(place, top) for place in places.tolist()], dtype=np.int32)
        return self._trace.products(self._entries[nodes], gaps[which])

    def _gap(self, place: int, top: int) -> int:
        if place < 0:
            return self._free[top]
        path = []
        while top != place and (place, top) not in self._gaps:
            left, right = self._vtree.children[top]
            below, beside = (left, right) if place < top else (right, left)
            path.append((top, beside))
            top = below
        gap = self._gaps.get((place, top), ONE)
        for top, beside in reversed(path):
            gap = self._gaps[place, top] = self._product(gap, self._free[beside])
        return gap

    def _product(self, *entries: int) -> int:
        return reduce(self._trace.products, np.array([*entries, ONE], dtype=np.int32)[:, None])[0]
