"""The d-DNNF back end: encode, simplify, plan, search and extract.

The search tries both values of a variable, propagates, and splits what is left into parts that share no variable.
Its trace is the circuit: a sum for each decision, and a product for each split. A part that was seen before comes from
a cache, which turns the tree into a graph. native/search/search.hpp has an example and the invariant.
"""

from __future__ import annotations

import math

import numpy as np

from relac.compile.search.race import race
from relac.compile.search.simplify import simplify
from relac.encoders.encode import encode
from relac.encoders.leaves import Polynomial
from relac.models.compiled import Graph
from relac.support.monitor import Monitor

# About what encoding and simplifying cost, for each entry of each factor.
_WORK_PER_ENTRY = 100


def compile_ddnnf(polynomial: Polynomial, encoding: str, monitor: Monitor) -> Graph:
    graph = try_ddnnf(polynomial, encoding, monitor, math.inf)
    assert graph is not None
    return graph


def try_ddnnf(polynomial: Polynomial, encoding: str, monitor: Monitor, budget: float) -> Graph | None:
    """None if no plan finishes within `budget` units of counted work, of which a core does some 10^8 a second."""
    sizes = np.array([entries.size for entries in polynomial.entries], dtype=np.int64)
    if _WORK_PER_ENTRY * sizes[polynomial.network.distribution_of].sum() > budget:
        return None
    advice = f"{advice_for(polynomial)}, or try --backend eliminate or dense"
    result = race(simplify(encode(polynomial, encoding, monitor), monitor), monitor, budget, advice=advice)
    return result[0] if result else None


def advice_for(polynomial: Polynomial) -> str:
    """How to make a search smaller. An undirected model takes its evidence only when it is evaluated."""
    unconditioned = polynomial.network.directed.all() and (polynomial.given < 0).all()
    return "compile the evidence in with --evidence, " * bool(unconditioned) + "narrow the job with --query"
