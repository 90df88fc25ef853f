"""The dense back end: compiling is planning, and the circuit holds the tables and the plan."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from relac.compile.dense.counting import could_count, counted
from relac.compile.dense.mixing import mixed
from relac.compile.dense.planner import Planner
from relac.compile.eliminate.backend import Elimination, traced
from relac.compile.eliminate.factors import Factor, Joiner, sparse
from relac.compile.eliminate.order import Orders, fits_dense_tables
from relac.compile.eliminate.tables import factors_of
from relac.compile.trace import Trace
from relac.encoders.leaves import Polynomial
from relac.models.compiled import MAX_BLOCK_SECONDS, ONE, PRICE_PER_SECOND, Blocks, Graph
from relac.support.monitor import Monitor

_STAGE = "planning the products of blocks"
_ADVICE = "try --backend ddnnf, which gains from zeros, or narrow the job with --query"
# Annealing has not been seen to lower a rough price this many times.
_MAX_GAIN = 1000
_MAX_PRICE = MAX_BLOCK_SECONDS * PRICE_PER_SECOND / 3
# Estimates in edges. That of a chain of counts is several times too high.
_MAX_COUNTED_EDGES = 2e9
_MIN_COUNTING_GAIN = 4
_ROUGHNESS = 10
_OUT_OF_REACH = 1e10
_MAX_NARROW_TABLE = 2**26
# Axes are summed out in products, so even a lone factor needs another.
_UNIT = Factor((), *sparse(np.array(ONE)))


def compile_dense(polynomial: Polynomial, once: bool, monitor: Monitor) -> tuple[Graph, Blocks | None]:
    monitor.stage(_STAGE, advice=_ADVICE)
    factors, sizes = factors_of(polynomial, monitor)
    return Contraction(polynomial.leaves, [*factors, _UNIT], sizes, monitor).circuit(once)


def compile_counted(
    polynomial: Polynomial, elimination: Elimination, reduced: Callable[[], Polynomial | None], monitor: Monitor
) -> tuple[Polynomial, Graph] | None:
    """A circuit that counts interchangeable variables, if that beats elimination's estimate by far.

    `reduced` gives a polynomial with fewer named variables, which is tried only where the whole is out of reach.
    """
    if not could_count(polynomial.network):
        return None
    monitor.stage("counting interchangeable variables", advice=_ADVICE)
    limit = min(_MAX_COUNTED_EDGES, elimination.estimate / _MIN_COUNTING_GAIN)
    if graph := _counted_graph(polynomial.leaves, *elimination.factors, limit, monitor):
        return polynomial, graph
    if elimination.estimate < _OUT_OF_REACH or (smaller := reduced()) is None:
        return None
    return (smaller, graph) if (graph := counted_if_wide(smaller, monitor)) else None


def counted_if_wide(polynomial: Polynomial, monitor: Monitor) -> Graph | None:
    """A circuit that counts interchangeable variables, if there are any and blocks would be too large."""
    if not could_count(polynomial.network) or fits_dense_tables(polynomial, _MAX_NARROW_TABLE, monitor):
        return None
    monitor.stage("counting interchangeable variables", advice=_ADVICE)
    return _counted_graph(polynomial.leaves, *factors_of(polynomial, monitor), _MAX_COUNTED_EDGES, monitor)


def _counted_graph(
    leaves: int, factors: list[Factor], sizes: list[int], limit: float, monitor: Monitor
) -> Graph | None:
    trace = Trace(leaves, monitor)
    if (found := counted(factors, sizes, trace)) is None:
        return None
    factors, sizes = [*found[0], _UNIT], found[1]
    orders = Orders(factors, sizes, monitor)
    if orders.rough.edges > _ROUGHNESS * limit or (order := orders.best()).edges > limit:
        return None
    return traced(factors, order, Joiner(factors, monitor), trace)


class Contraction:
    """Plans the product of some factors, of which one has no axes."""

    def __init__(self, leaves: int, factors: list[Factor], sizes: list[int], monitor: Monitor) -> None:
        monitor.stage(_STAGE, advice=_ADVICE)
        self._leaves, self._factors, self._sizes, self._monitor = leaves, factors, sizes, monitor
        self._planner = Planner([factor.scope for factor in factors], sizes, monitor)

    @property
    def is_feasible(self) -> bool:
        return self.estimate <= _MAX_PRICE

    @property
    def estimate(self) -> float:
        """The price of an upward pass, after a little planning."""
        return self._planner.rough_price

    def circuit(self, once: bool) -> tuple[Graph, Blocks | None]:
        self._monitor.stage(_STAGE, advice=_ADVICE)
        self._refuse_over(self.estimate, _MAX_GAIN * _MAX_PRICE)
        plan = self._planner.best(once)
        self._refuse_over(plan.price, _MAX_PRICE)
        return mixed(self._factors, self._sizes, plan.steps, Trace(self._leaves, self._monitor), self._monitor)

    def _refuse_over(self, price: float, limit: float) -> None:
        if math.isinf(price):
            raise self._monitor.error("found no plan whose blocks stay under 10^18 entries")
        if price > limit:
            days = 3 * price / PRICE_PER_SECOND / 86400
            raise self._monitor.error(
                f"the best plan found would take about {days:,.0f} days of one core for one evidence set"
            )
