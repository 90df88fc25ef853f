"""Checks a back end's graph, structure and value, without relac's own engines."""

from collections import Counter
from itertools import product

import numpy as np

from relac.models.compiled import ONE, SUM, ZERO
from relac.models.distributions import Table


def terms_of_graph(graph):
    """Every complete subcircuit, as the sorted tuple of its leaves."""
    terms = {leaf: Counter([(leaf,)]) for leaf in range(graph.leaves)}
    for node, operation, children in reached_nodes(graph):
        result = Counter() if operation == SUM else Counter([()])
        for child in children:
            if operation == SUM:
                result.update(terms[child])
                continue
            pairs, result = product(result.items(), terms[child].items()), Counter()
            for (left, m), (right, n) in pairs:
                result[tuple(sorted(left + right))] += m * n
        terms[node] = result
    return terms[graph.root]


def reached_nodes(graph):
    """(node, operation, children) for each operation under the root, children first."""
    reached, nodes = {graph.root}, []
    for at in reversed(range(len(graph.operations))):
        if graph.leaves + at in reached:
            children = graph.children[graph.starts[at] : graph.starts[at + 1]].tolist()
            assert all(child < graph.leaves + at for child in children)
            reached.update(children)
            nodes.append((graph.leaves + at, graph.operations[at], children))
    return nodes[::-1]


def terms_of_polynomial(polynomial):
    network, terms = polynomial.network, Counter()
    for world in np.ndindex(tuple(network.variables.cardinalities)):
        if any(given not in (-1, state) for given, state in zip(polynomial.given, world, strict=True)):
            continue
        leaves = [first + state for first, state in zip(polynomial.indicators, world, strict=True) if first >= 0]
        for factor, scope in enumerate(network.scope_lists):
            states = tuple(world[v] for v in scope)
            distribution, entries = network.distribution(factor), polynomial.entries[network.distribution_of[factor]]
            if isinstance(distribution, Table):
                leaves.append(entries[states])
                continue
            for context, row in zip(distribution.contexts, distribution.rows, strict=True):
                if all(states[position] == state for position, state in context):
                    leaves.append(entries[row, states[-1] if network.directed[factor] else 0])
        if ZERO not in leaves:
            terms[tuple(sorted(int(leaf) for leaf in leaves if leaf != ONE))] += 1
    return terms


def structure_faults(graph, cardinalities):
    """Products that share a variable and sums that are not smooth. `cardinalities` are the named variables'."""
    owners = np.repeat(np.arange(len(cardinalities)), cardinalities).tolist()
    scopes = {leaf: frozenset(owners[leaf : leaf + 1]) for leaf in range(graph.leaves)}
    faults = []
    for node, operation, children in reached_nodes(graph):
        scopes[node] = frozenset().union(*(scopes[child] for child in children))
        if operation == SUM and any(scopes[child] != scopes[node] for child in children):
            faults.append(f"sum {node} is not smooth")
        if operation != SUM and sum(len(scopes[child]) for child in children) != len(scopes[node]):
            faults.append(f"product {node} is not decomposable")
    return faults


def assert_graph_is_polynomial(graph, polynomial):
    """One subcircuit for each world, with that world's leaves. That implies determinism as well as the value."""
    variables = polynomial.network.variables
    assert graph.leaves == polynomial.leaves
    assert structure_faults(graph, variables.cardinalities[variables.named]) == []
    assert terms_of_graph(graph) == terms_of_polynomial(polynomial)
