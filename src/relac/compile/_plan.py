"""Plans: orders in which to decide variables, made from tree decompositions of the CNF."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relac import _core
from relac.encoders._cnf import WeightedCnf
from relac.models._arrays import Ints, ranges, starts_of


@dataclass(frozen=True, eq=False)
class Plan:
    """A forest over the variables in which those of each clause lie on one path from a root.

    So once a variable and its ancestors are decided, the subtrees of its children are independent.
    """

    # The variables in preorder.
    order: Ints
    # By variable, its parent, or 0 for a root. Entry 0 is unused.
    parents: Ints


def primal_edges(cnf: WeightedCnf) -> Ints:
    """Each pair of variables that share a clause, once, the lower first."""
    clauses = cnf.clauses
    variables = np.abs(clauses.literals).astype(np.int64)
    positions = np.arange(len(variables))
    later = clauses.starts[1:][clauses.owners] - positions - 1
    ones, others = np.repeat(variables, later), variables[ranges(positions + 1, later)]
    keys = np.sort(np.minimum(ones, others) << 32 | np.maximum(ones, others))
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def decompose(variables: int, edges: Ints, **options: object) -> Ints:
    import goatd

    graph = goatd.Graph(variables + 1, list(zip(*edges.T.tolist(), strict=True)))
    decomposition = goatd.decompose(graph, **options)
    bags = decomposition.bags
    members = np.array([variable for bag in bags for variable in bag], dtype=np.int32)
    links = np.array(decomposition.edges, dtype=np.int32).ravel()
    return _core.order_bags(variables, starts_of([len(bag) for bag in bags]), members, links)


def plan_of(variables: int, edges: Ints, order: Ints) -> Plan:
    return Plan(*_core.elimination_tree(order.astype(np.int32), edges.astype(np.int32).ravel()))


def make_plan(cnf: WeightedCnf) -> Plan:
    edges = primal_edges(cnf)
    return plan_of(cnf.variables, edges, decompose(cnf.variables, edges, order="minfill"))
