"""Splits entries that one double cannot hold into several factors, so that every back end gets plain leaves.

A table (1e-400, 0.5) becomes the product of two over the same scope: (1e-400 * 2^1000, 0.5) and the layer
(2^-1000, 1). Powers of two do not round, and the passes multiply with an exponent of their own, so nothing is lost.
A long product of named parameters is split into its factors in the same way, since new values may make it underflow.

Merged constants need no more layers than there were constants, so the network is no larger than without merging.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby, zip_longest

import numpy as np

from relac.models.distributions import Noisy, Rules, Table, with_entries
from relac.models.expressions import Expression, Number, exact_value
from relac.models.network import GroundNetwork
from relac.models.wide import Real, Wide, times
from relac.support.arrays import ranges, starts_of
from relac.support.errors import LimitError, warn
from relac.support.monitor import current_monitor, polled

_BITS_PER_LAYER = 1000
# Only an exponential, such as that of l-reg{1e9}, or a macro that squares itself, gets past this.
_MAX_LAYERS = 2**16
_TOO_MANY_DIGITS = round(_MAX_LAYERS * _BITS_PER_LAYER * math.log10(2), -6)
# A product of this many parameters stays one leaf, which holds it for any values down to 1e-38.
_MAX_DEGREE = 8
_BYTES_PER_SCOPE_ENTRY = 100


def with_layers(network: GroundNetwork) -> GroundNetwork:
    """The same product. Factors keep their numbers, and the layers follow them as undirected factors."""
    splitter = _Splitter()
    split = {
        number: (distribution, products)
        for number, distribution in enumerate(polled(network.distributions))
        if not isinstance(distribution, Noisy) and (products := splitter.products(distribution))
    }
    if not split:
        return network
    users = defaultdict(list)
    for factor, number in enumerate(network.distribution_of.tolist()):
        users[number].append(factor)
    distributions = list(network.distributions)
    owners, numbers = list(range(network.factor_count)), network.distribution_of.tolist()
    for number, (distribution, products) in polled(split.items()):
        distributions[number] = with_entries(distribution, {at: factors[0] for at, factors in products.items()})
        if not (factors := users[number]):
            continue
        last = len(network.scope(factors[0])) - 1
        size = max(map(len, products.values())) * len(factors) * (last + 2)
        current_monitor().reserve(_BYTES_PER_SCOPE_ENTRY * size, "the factors of very small numbers")
        ones = _ones(distribution, last if network.directed[factors[0]] else None)
        for entries, run in groupby(zip_longest(*(each[1:] for each in products.values()), fillvalue=1.0)):
            copies = factors * len(list(run))
            owners += copies
            numbers += [len(distributions)] * len(copies)
            distributions.append(with_entries(ones, dict(zip(products, entries, strict=True))))
    lengths = np.diff(network.scope_starts)[owners]
    return replace(
        network,
        scope_starts=starts_of(lengths),
        scopes=network.scopes[ranges(network.scope_starts[owners], lengths)],
        directed=np.pad(network.directed, (0, len(owners) - network.factor_count)),
        distribution_of=np.array(numbers, dtype=np.int32),
        distributions=tuple(distributions),
    )


def _ones(distribution: Table | Rules, child: int | None) -> Table | Rules:
    """An undirected factor whose entries are all 1, at the same flat indices."""
    if isinstance(distribution, Table):
        return Table(np.ones(distribution.values.shape))
    ones = np.ones((distribution.values.size, 1))
    if child is None:
        return Rules(distribution.contexts, distribution.rows, ones)
    states = range(distribution.values.shape[1])
    contexts = tuple((*context, (child, state)) for context in distribution.contexts for state in states)
    return Rules(contexts, tuple(row * len(states) + state for row in distribution.rows for state in states), ones)


class _Splitter:
    def __init__(self) -> None:
        self._warned: set[str] = set()

    def products(self, distribution: Table | Rules) -> Mapping[int, list[Number]]:
        """By flat index, the factors of each entry that needs splitting."""
        products = {at: self._constant(number) for at, number in distribution.wide.items()}
        for at, expression in distribution.expressions.items():
            if expression.degree > _MAX_DEGREE or _underflows(expression):
                products[at] = self._symbolic(expression)
        return products

    def _constant(self, number: Real) -> list[Number]:
        if not isinstance(number, Wide):
            return [number]
        layers = abs(number.exponent) // _BITS_PER_LAYER
        if layers <= _MAX_LAYERS:
            bits = int(math.copysign(_BITS_PER_LAYER, number.exponent))
            return [math.ldexp(number.mantissa, number.exponent - layers * bits), *[2.0**bits] * layers]
        if number.exponent > 0:
            raise LimitError(f"a weight has more digits than the limit of about {_TOO_MANY_DIGITS:,.0f}")
        self._warn(f"a number with over {_TOO_MANY_DIGITS:,.0f} zeros after its point is taken as 0")
        return [0.0]

    def _symbolic(self, expression: Expression) -> list[Number]:
        if expression.degree > 2**8 * _MAX_LAYERS:
            raise LimitError(f"a product has more named parameters than the limit of {2**8 * _MAX_LAYERS:,}")
        constant: Real = 1.0
        factors: list[Number] = []
        pending: list[Number] = [expression]
        while pending:
            number = pending.pop()
            if not isinstance(number, Expression):
                constant = times(constant, number)
                continue
            operands = [each for each in number.operands if not isinstance(each, str)]
            if number.operation == "multiply" and all(exact_value(each) >= 0 for each in operands):
                pending += operands
                continue
            factors.append(number)
            if _underflows(number):
                self._warn(
                    "a probability that depends on named parameters is below 1e-308, and is taken as 0; "
                    "write their values into the model to keep it"
                )
        return factors if constant == 1 else factors + self._constant(constant)

    def _warn(self, cause: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            warn(cause)


def _underflows(expression: Expression) -> bool:
    """Also where only a part of it leaves the range of doubles."""
    return isinstance(expression.exact, Wide) or not math.isclose(expression.exact, expression.value)
