"""Turns a polynomial into sparse factors, without impossible states and without variables that make no difference."""

from __future__ import annotations

from collections import deque
from functools import cache

import numpy as np

from relac.compile.eliminate.factors import Factor, Support, sparse
from relac.compile.eliminate.selectors import Part, Placed, parts_of
from relac.encoders.leaves import Polynomial
from relac.models.compiled import ONE, ZERO
from relac.support.arrays import Ints
from relac.support.monitor import Monitor, check_limits, polled

# One byte a state, 1 if it is possible. Hashable, so that work on a table is done once for all its factors.
_Domain = bytes


def factors_of(polynomial: Polynomial, monitor: Monitor) -> tuple[list[Factor], list[int]]:
    """Factors whose product sums to the polynomial, and the number of states left to each variable."""
    placed, sizes = parts_of(polynomial, monitor)
    domains = [b"\1" * size for size in sizes]
    for v in np.flatnonzero(polynomial.given >= 0).tolist():
        domains[v] = (np.arange(sizes[v]) == polynomial.given[v]).tobytes()
    if not _make_arc_consistent(placed, domains):
        return [Factor((), *sparse(np.array(ZERO)))], []

    reduced, factors = cache(_reduced), []
    for scope, table in polled(placed):
        axes, support, entries = reduced(table, *[domains[v] for v in scope])
        if axes or entries[0] != ONE:
            factors.append(Factor(tuple([scope[axis] for axis in axes]), support, entries))
    factors += _indicator_factors(polynomial, domains, {v for factor in factors for v in factor.scope})
    return factors, [domain.count(1) for domain in domains]


def _indicator_factors(polynomial: Polynomial, domains: list[_Domain], mentioned: set[int]) -> list[Factor]:
    @cache
    def states_of(domain: _Domain) -> tuple[Support, Ints]:
        return sparse(_states(domain).squeeze())

    factors, firsts = [], polynomial.indicators.tolist()
    for v, domain in polled(enumerate(domains)):
        support, states = states_of(domain)
        if v < len(firsts) and firsts[v] >= 0:
            factors.append(Factor((v,) if support.shape else (), support, states + firsts[v]))
        elif support.shape and v not in mentioned:
            # It has no indicators, but each of its states still counts.
            factors.append(Factor((v,), support, np.full_like(states, ONE)))
    return factors


def _make_arc_consistent(placed: list[Placed], domains: list[_Domain]) -> bool:
    """Removes the states in which some table is always zero. False if no world is possible."""
    has_zeros = cache(lambda table: bool((table.entries == ZERO).any()))
    queue = deque(factor for factor, (_, table) in enumerate(placed) if has_zeros(table))
    waiting, supported = set(queue), cache(_supported)
    factors_with: list[list[int]] = [[] for _ in domains]
    for factor in queue:
        for v in placed[factor][0]:
            factors_with[v].append(factor)
    while queue:
        check_limits()
        factor = queue.popleft()
        scope, table = placed[factor]
        narrowed = supported(table, *[domains[v] for v in scope])
        if narrowed is None:
            return False
        for v, domain in zip(scope, narrowed, strict=True):
            if domain != domains[v]:
                domains[v] = domain
                queue.extend(other for other in factors_with[v] if other not in waiting)
                waiting.update(factors_with[v])
        waiting.remove(factor)
    return True


def _states(domain: _Domain) -> Ints:
    return np.flatnonzero(np.frombuffer(domain, dtype=bool))


def _within(table: Part, domains: tuple[_Domain, ...]) -> Ints:
    entries = table.entries
    for axis, domain in enumerate(domains):
        if 0 in domain:
            entries = entries.take(_states(domain), axis)
    return entries


def _supported(table: Part, *domains: _Domain) -> list[_Domain] | None:
    possible = _within(table, domains) != ZERO
    if not possible.any():
        return None
    narrowed = []
    for axis, domain in enumerate(domains):
        states = np.frombuffer(domain, dtype=bool).copy()
        states[states] = possible.any(tuple(other for other in range(len(domains)) if other != axis))
        narrowed.append(states.tobytes())
    return narrowed


def _reduced(table: Part, *domains: _Domain) -> tuple[list[int], Support, Ints]:
    """The axes along which the entries differ, and the table over those."""
    entries, axes = _within(table, domains), []
    for axis in range(len(domains)):
        first = entries.take([0], axis)
        if (entries == first).all():
            entries = first
        else:
            axes.append(axis)
    return axes, *sparse(entries.squeeze())
