"""The dense back end: compiling is planning, and the circuit holds the tables and the plan."""

from __future__ import annotations

import math

import numpy as np

from relac.compile.dense.mixing import mixed
from relac.compile.dense.planner import Planner
from relac.compile.eliminate.factors import Factor, sparse
from relac.compile.eliminate.tables import factors_of
from relac.compile.trace import Trace
from relac.encoders.leaves import Polynomial
from relac.models.compiled import MAX_BLOCK_SECONDS, ONE, PRICE_PER_SECOND, Blocks, Graph
from relac.support.monitor import Monitor

_ADVICE = "try --backend ddnnf, or narrow the job with --query"
# Planning may take as long as this many upward passes. One evidence set takes three or four.
_EFFORT_ONCE = 0.7
_EFFORT = 1.5
# Annealing has not been seen to lower a rough price this many times.
_MAX_GAIN = 1000
_MAX_PRICE = MAX_BLOCK_SECONDS * PRICE_PER_SECOND / 3


def compile_dense(polynomial: Polynomial, once: bool, monitor: Monitor) -> tuple[Graph, Blocks | None]:
    return Contraction(polynomial, monitor).circuit(once)


class Contraction:
    def __init__(self, polynomial: Polynomial, monitor: Monitor) -> None:
        monitor.stage("planning the products of blocks", advice=_ADVICE)
        self._leaves, self._monitor = polynomial.leaves, monitor
        factors, self._sizes = factors_of(polynomial, monitor)
        # Axes are summed out in products, so even a lone factor needs another.
        self._factors = [*factors, Factor((), *sparse(np.array(ONE)))]
        self._planner = Planner([factor.scope for factor in self._factors], self._sizes, monitor)

    @property
    def estimate(self) -> float:
        """The price of an upward pass, after a little planning."""
        return self._planner.rough_price

    def circuit(self, once: bool) -> tuple[Graph, Blocks | None]:
        self._monitor.stage("planning the products of blocks", advice=_ADVICE)
        self._refuse_over(self.estimate, _MAX_GAIN * _MAX_PRICE)
        plan = self._planner.best(_EFFORT_ONCE if once else _EFFORT)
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
