"""Runs the search under several plans, and keeps the one that does best."""

from __future__ import annotations

import math

from relac._monitor import Monitor
from relac.compile._plan import make_plan
from relac.compile._search import Search
from relac.encoders._cnf import WeightedCnf


def race(cnf: WeightedCnf, monitor: Monitor, budget: float = math.inf) -> Search | None:
    search = Search(cnf, make_plan(cnf).order, 1 << 30)
    monitor.stage("searching", "nodes")
    while not search.finished:
        if search.work > budget:
            return None
        search.advance(search.work + 5_000_000)
        monitor.poll(search.nodes)
    return search
