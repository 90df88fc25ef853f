"""Networks from and to the objects of pgmpy and pyAgrum. Each library is imported only to make its objects."""

from __future__ import annotations

from dataclasses import replace
from importlib import import_module
from itertools import combinations
from typing import Any

import numpy as np

from relac.languages.inspection import whole_network
from relac.languages.model import Model, NetworkModel
from relac.languages.networks.assembly import Assembly
from relac.languages.tabulate import Tabulated, tabulated
from relac.support.arrays import Floats
from relac.support.errors import InputError
from relac.support.monitor import polled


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
    """The model of a pyAgrum `BayesNet`, `InfluenceDiagram` or `MarkovRandomField`."""
    assembly = Assembly()
    directed = hasattr(network, "cpt")
    if not (hasattr(network, "variable") and (directed or hasattr(network, "factors"))):
        raise assembly.error(
            f"from_pyagrum takes a BayesNet or MarkovRandomField, or an InfluenceDiagram, not {type(network).__name__}"
        )
    nodes = sorted(network.nodes())
    is_diagram = hasattr(network, "isChanceNode")
    utilities = {node for node in nodes if is_diagram and network.isUtilityNode(node)}
    for node in nodes:
        if node not in utilities:
            assembly.variable(network.variable(node).name(), tuple(network.variable(node).labels()))
    for node in nodes if directed else sorted(network.factors(), key=sorted):
        if is_diagram and network.isDecisionNode(node):
            scope = assembly.scope([network.variable(each).name() for each in [*sorted(network.parents(node)), node]])
            assembly.decision(scope[-1], scope[:-1])
            continue
        is_utility = directed and node in utilities
        table = (network.utility if is_utility else network.cpt if directed else network.factor)(node)
        # pyAgrum names a table's variables from the fastest, which in a family is the child.
        scope = assembly.scope(table.names[1:] if is_utility else table.names[::-1])
        assembly.check_room(assembly.shape(scope), f"the table of {table.names[0]}")
        # Noisy and aggregating nodes store no table, and `toarray` gives rubbish for them. A copy has the table.
        values = np.array(table.reorganize(list(table.names)).toarray(), dtype=np.float64)
        if is_utility:
            assembly.utility(table.names[0], scope, values.T)
        else:
            assembly.table(scope, values, directed)
    return assembly.model(undirected=not directed)


def to_pgmpy(model: Model) -> Any:
    """A pgmpy `DiscreteBayesianNetwork` or, with undirected factors, `DiscreteMarkovNetwork`.

    A relational model or a program is grounded whole, and its auxiliary nodes are called `aux_1`, `aux_2`, ...
    """
    models, factors = _library("pgmpy.models"), _library("pgmpy.factors.discrete")
    network = _tables(model)
    if set(network.kinds) - {"chance"}:
        raise InputError("pgmpy has no influence diagrams; use to_pyagrum")
    result = models.DiscreteBayesianNetwork() if network.directed else models.DiscreteMarkovNetwork()
    result.add_nodes_from(network.names)
    for scope, table in polled(network.tables):
        names = [network.names[variable] for variable in scope]
        states = {network.names[variable]: list(network.states[variable]) for variable in scope}
        if network.directed:
            result.add_edges_from([(parent, names[-1]) for parent in names[:-1]])
            columns = table.reshape(-1, table.shape[-1]).T
            given = (names[:-1], table.shape[:-1]) if names[:-1] else (None, None)
            result.add_cpds(factors.TabularCPD(names[-1], table.shape[-1], columns, *given, state_names=states))
        else:
            result.add_edges_from(list(combinations(names, 2)))
            result.add_factors(factors.DiscreteFactor(names, table.shape, table.ravel(), state_names=states))
    return result


def to_pyagrum(model: Model) -> Any:
    """A pyAgrum `BayesNet`, `InfluenceDiagram` or `MarkovRandomField`. A model is grounded as for `to_pgmpy`."""
    gum, network = _library("pyagrum"), _tables(model)
    is_diagram = bool(set(network.kinds) - {"chance"})
    result = (gum.InfluenceDiagram if is_diagram else gum.BayesNet if network.directed else gum.MarkovRandomField)()
    for name, label, states, kind in polled(
        zip(network.names, network.labels, network.states, network.kinds, strict=True)
    ):
        variable = gum.LabelizedVariable(name, label, ["0"] if kind == "utility" else list(states))
        (getattr(result, f"add{kind.title()}Node") if is_diagram else result.add)(variable)
    for scope, table in polled(network.tables):
        names = [network.names[variable] for variable in scope]
        if not network.directed:
            tensor = result.addFactor(names)
        else:
            for parent in names[:-1]:
                result.addArc(parent, names[-1])
            if (kind := network.kinds[scope[-1]]) == "decision":
                continue
            tensor = (result.utility if kind == "utility" else result.cpt)(names[-1])
            table = table[..., None] if kind == "utility" else table
        tensor.fillWith(table.transpose([names.index(name) for name in tensor.names[::-1]]).ravel().tolist())
    return result


def _library(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this conversion needs {module.partition('.')[0]}, which cannot be imported: {error}"
        ) from None


def _tables(model: Model) -> Tabulated:
    """Both libraries keep one undirected factor for a set of variables, and none for no variables."""
    network = tabulated(whole_network(model), model.annotations if isinstance(model, NetworkModel) else None)
    if network.directed:
        return network
    merged: dict[tuple[int, ...], Floats] = {}
    unused = set(range(len(network.names))).difference(*(scope for scope, _ in network.tables))
    for scope, table in polled([*network.tables, *(([v], np.ones(len(network.states[v]))) for v in sorted(unused))]):
        key = tuple(sorted(scope)) or (0,)
        factor = table.transpose(np.argsort(scope)) if scope else np.full(len(network.states[0]), table)
        merged[key] = merged.get(key, 1.0) * factor
    return replace(network, tables=[(list(scope), table) for scope, table in merged.items()])
