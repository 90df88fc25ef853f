"""Variable elimination whose trace is the circuit."""

from __future__ import annotations

import math

import numpy as np

from relac._monitor import Monitor
from relac.compile._factors import Factor, joins_of, sparse
from relac.compile._order import Order, Orders
from relac.compile._tables import factors_of
from relac.compile._trace import Trace
from relac.encoders._leaves import Polynomial
from relac.models._compiled import ONE, ZERO, Graph


def compile_eliminate(polynomial: Polynomial, monitor: Monitor) -> Graph:
    monitor.stage("eliminating variables", "edges", "try --backend ddnnf, or narrow the job with --query")
    factors, sizes = factors_of(polynomial, monitor)
    factors.append(Factor((), *sparse(np.array(ONE))))
    orders = Orders(factors, sizes, monitor)
    order = orders.greedy(0, 0)
    if math.isinf(order.edges):
        raise monitor.error("the network is too wide")
    order = orders.annealed(order, min(1000, 2_000_000 // len(factors)), 1, 0)
    return _traced(factors, order, polynomial.leaves, monitor)


def _traced(factors: list[Factor], order: Order, leaves: int, monitor: Monitor) -> Graph:
    steps = order.steps.reshape(-1, 2).tolist()
    joins = joins_of(factors, steps, monitor)[::-1]
    trace, live = Trace(leaves, monitor), {number: factor.entries for number, factor in enumerate(factors)}
    for number, (left, right) in enumerate(steps, len(factors)):
        join = joins.pop()
        live[number] = trace.sums_of_products(live.pop(left)[join.left], live.pop(right)[join.right], join.starts)
    (roots,) = live.values()
    return trace.graph(int(roots[0]) if len(roots) else ZERO)
