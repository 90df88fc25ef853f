"""Plans: orders in which to decide variables, made from tree decompositions of the CNF."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from relac import _core
from relac.encoders.cnf import Clauses, WeightedCnf
from relac.support.arrays import Bools, Ints, ranges, starts_of
from relac.support.monitor import polled

Method = Literal["topological", "minfill", "flowcutter"]

# A longer clause is shown to the decomposer as a band and not a clique, which keeps the graph linear in size.
_MAX_CLIQUE = 24
# Hubs have at least this many times the neighbours of any other variable, and are at most this share of all.
_HUB_GAP = 1.5
_MAX_HUB_SHARE = 0.25
# Below this product of vertices and edges, FlowCutter's rounds count as no step at all and it runs for long.
_MIN_FLOWCUTTER_SIZE = 10_000
_LITERALS_AT_ONCE = 2**16
_POLL_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class Plan:
    """A forest over the variables in which those of each clause lie on one path from a root.

    So once a variable and its ancestors are decided, the subtrees of its children are independent.
    """

    # The variables in preorder.
    order: Ints
    # By variable, its parent, or 0 for a root. Entry 0 is unused.
    parents: Ints


def make_plan(
    cnf: WeightedCnf,
    method: Method = "minfill",
    first: Bools | None = None,
    eager: bool = False,
    poll: Callable[[], None] = lambda: None,
) -> Plan:
    """The variables marked in `first` are decided before the others, parents first. `method` orders the rest.

    An `eager` plan breaks ties in another way, and halves long paths even where their separators are wide.
    """
    first = np.zeros(cnf.variables + 1, dtype=bool) if first is None else first
    order: Ints = np.arange(1, cnf.variables + 1)
    if method != "topological" and cnf.variables:
        order = _polling(lambda: _decompose(cnf, first, method, eager), poll)
    return _plan_of(cnf.clauses, np.concatenate([np.flatnonzero(first[1:]) + 1, order[~first[order]]]))


def hubs_of(cnf: WeightedCnf) -> Bools | None:
    """Marks the few variables that have far more neighbours than the rest, if there are such.

    Width overrates them, since they tend to be the random choices of a model and to exclude one another.
    """
    degrees = np.bincount(_primal_edges(cnf.clauses).ravel(), minlength=cnf.variables + 1)
    highest = np.sort(degrees)[::-1][: int(cnf.variables * _MAX_HUB_SHARE)]
    gaps = highest[:-1] / np.maximum(highest[1:], 1)
    return degrees >= highest[np.argmax(gaps)] if gaps.max(initial=0) >= _HUB_GAP else None


def components_of(cnf: WeightedCnf, inside: Bools) -> Ints:
    """Numbers from 1 the parts into which the marked variables fall without the others, which get 0."""
    clauses = cnf.clauses
    kept = inside[np.abs(clauses.literals)]
    lengths = np.bincount(clauses.owners[kept], minlength=len(clauses))
    plan = _plan_of(Clauses.of(lengths, clauses.literals[kept]), np.arange(1, cnf.variables + 1))
    parts = np.zeros(cnf.variables + 1, dtype=np.int64)
    parts[plan.order] = np.cumsum((plan.parents[plan.order] == 0) & inside[plan.order])
    return parts * inside


def _plan_of(clauses: Clauses, order: Ints) -> Plan:
    return Plan(*_core.elimination_tree(order.astype(np.int32), clauses.starts, clauses.literals))


def _primal_edges(clauses: Clauses) -> Ints:
    """Each pair of variables that share a clause, once."""
    variables = np.abs(clauses.literals).astype(np.int64)
    later = np.minimum(clauses.starts[1:][clauses.owners] - np.arange(len(variables)), _MAX_CLIQUE) - 1
    found: list[Ints] = [np.zeros(0, dtype=np.int64)]
    # The clauses of one table repeat the same pairs, so taking them all at once would need far more memory.
    for first in polled(range(0, len(variables), _LITERALS_AT_ONCE)):
        at = np.arange(first, min(first + _LITERALS_AT_ONCE, len(variables)))
        ones, others = np.repeat(variables[at], later[at]), variables[ranges(at + 1, later[at])]
        found.append(_distinct(np.minimum(ones, others) << 32 | np.maximum(ones, others)))
    keys = _distinct(np.concatenate(found))
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def _distinct(keys: Ints) -> Ints:
    """Quicker than np.unique, which hashes."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) != 0]


def _decompose(cnf: WeightedCnf, left_out: Bools, method: Method, eager: bool) -> Ints:
    import goatd

    variables, edges = cnf.variables, _primal_edges(cnf.clauses)
    edges = edges[~left_out[edges].any(axis=1)]
    graph = goatd.Graph(variables + 1, list(zip(*edges.T.tolist(), strict=True)))
    if variables * len(edges) < _MIN_FLOWCUTTER_SIZE:
        method = "minfill"
    # FlowCutter runs for a count of steps, never by the clock, so that plans repeat.
    options: dict[str, Any] = {"steps": 1} if method == "flowcutter" else {"seed": int(eager)}
    decomposition = goatd.decompose(graph, order=method, **options)
    bags = decomposition.bags
    members = np.array([variable for bag in bags for variable in bag], dtype=np.int32)
    links = np.array(decomposition.edges, dtype=np.int32).ravel()
    return _core.order_bags(variables, starts_of([len(bag) for bag in bags]), members, links, eager)


def _polling(call: Callable[[], Ints], poll: Callable[[], None]) -> Ints:
    """goatd cannot be interrupted, so it runs in a thread that is left behind if `poll` raises."""
    outcome: list[Ints | BaseException] = []

    def run() -> None:
        try:
            outcome.append(call())
        except BaseException as error:
            outcome.append(error)

    thread = threading.Thread(target=run, name="relac-plan", daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(_POLL_SECONDS)
        poll()
    if isinstance(outcome[0], BaseException):
        raise outcome[0]
    return outcome[0]
