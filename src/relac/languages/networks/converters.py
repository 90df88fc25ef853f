"""Networks from the objects of pgmpy and pyAgrum. Neither library is imported."""

from __future__ import annotations

from typing import Any

import numpy as np

from relac.languages.model import Model
from relac.languages.networks.assembly import Assembly


def from_pgmpy(network: Any) -> Model:
    """The model of a pgmpy discrete Bayesian network, Markov network or factor graph. Names and states become text."""
    assembly = Assembly()
    directed = hasattr(network, "get_cpds")
    if hasattr(network, "get_inter_edges") or not (directed or hasattr(network, "get_factors")):
        raise assembly.error(f"from_pgmpy takes a Bayesian or Markov network, not {type(network).__name__}")
    factors = list(network.get_cpds() if directed else network.get_factors())
    states: dict[object, tuple[str, ...]] = {}
    for factor in factors:
        if not hasattr(factor, "state_names"):
            raise assembly.unsupported(str(getattr(factor, "variable", "a factor")), f"a {type(factor).__name__}")
        for node in factor.variables[:1] if directed else factor.variables:
            states.setdefault(node, tuple(map(str, factor.state_names[node])))
    for node in _pgmpy_variables(network):
        if node not in states:
            raise assembly.error(f"{node} has no table")
        assembly.variable(str(node), states[node])
    for factor in factors:
        if directed and set(factor.variables[1:]) != set(network.get_parents(factor.variables[0])):
            raise assembly.error(f"the table of {factor.variables[0]} is not over its parents in the graph")
        _add_pgmpy_factor(assembly, factor, directed)
    return assembly.model()


def _pgmpy_variables(network: Any) -> list[object]:
    """The nodes of a factor graph include its factors."""
    return [node for node in network.nodes() if not hasattr(node, "state_names")]


def _add_pgmpy_factor(assembly: Assembly, factor: Any, directed: bool) -> None:
    scope = assembly.scope([str(node) for node in factor.variables])
    values = np.array(factor.values, dtype=np.float64)
    # Each factor has its own order of a variable's states.
    for axis, (node, variable) in enumerate(zip(factor.variables, scope, strict=True)):
        positions = [assembly.state(variable, str(state)) for state in factor.state_names[node]]
        if sorted(positions) != list(range(len(assembly.states[variable]))):
            raise assembly.error(f"the tables disagree on the states of {node}")
        values = values.take(np.argsort(positions), axis=axis)
    if directed:
        scope, values = scope[1:] + scope[:1], np.moveaxis(values, 0, -1)
    assembly.table(scope, values.ravel(), directed)


def from_pyagrum(network: Any) -> Model:
    """The model of a pyAgrum `BayesNet` or `MarkovRandomField`."""
    assembly = Assembly()
    directed = hasattr(network, "cpt")
    if not (hasattr(network, "variable") and (directed or hasattr(network, "factors"))):
        raise assembly.error(f"from_pyagrum takes a BayesNet or MarkovRandomField, not {type(network).__name__}")
    nodes = sorted(network.nodes())
    for node in nodes:
        variable = network.variable(node)
        if hasattr(network, "isChanceNode") and not network.isChanceNode(node):
            raise assembly.unsupported(variable.name(), "a decision or utility node")
        assembly.variable(variable.name(), tuple(variable.labels()))
    tables = map(network.cpt, nodes) if directed else map(network.factor, sorted(network.factors(), key=sorted))
    for table in tables:
        # pyAgrum names a table's variables from the fastest, which in a family is the child.
        scope = assembly.scope(table.names[::-1])
        assembly.check_room(assembly.shape(scope), assembly.title(scope, directed))
        # Noisy and aggregating nodes store no table, and `toarray` gives rubbish for them. A copy has the table.
        stored = table.reorganize(list(table.names))
        assembly.table(scope, np.array(stored.toarray(), dtype=np.float64), directed)
    return assembly.model(undirected=not directed)
