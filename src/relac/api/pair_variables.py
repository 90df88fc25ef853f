"""The marginals of a symmetric Markov network in which each pair of variables has a variable of its own.

Think of smokes(a), smokes(b) and friends(a, b). Counting needs the last to be summed out, and no small circuit can take
evidence on all of them, since that would make the graph arbitrary. But for one evidence set their marginals follow from
the others': P(z) is the sum of P(x, y) * P(z | x, y), and one pass with x set gives P(y | x) for every y.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from relac.api.circuit import Circuit, circuit_of
from relac.compile.route import compile_by_counting
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.models.variables import AUXILIARY
from relac.support.arrays import Floats
from relac.support.monitor import Monitor, polled

# With fewer, the model is narrow enough as it stands.
_MIN_PAIRS = 300


def posterior_by_counting(grounding: Grounding, monitor: Monitor) -> Grounding | None:
    """A network of independent variables with the marginals, P(e) and Z(e) of `grounding`, and nothing else of it.

    None unless the model is out of reach as it stands, and can be counted without the variables of its pairs.
    """
    network, roles = grounding.network, grounding.roles
    if network.directed.any() or roles.observed or roles.selectors or roles.utilities or roles.impossible:
        return None
    if np.count_nonzero(np.diff(network.scope_starts) == 3) < _MIN_PAIRS or not (pairs := _pairs(grounding)):
        return None
    names = network.variables.names
    hidden = replace(network.variables, names=[AUXILIARY if v in pairs else name for v, name in enumerate(names)])
    rest = replace(grounding, network=replace(network, variables=hidden), roles=replace(roles, queried=None))
    if (compiled := compile_by_counting(rest, monitor)) is None:
        return None
    circuit = circuit_of(compiled, monitor)
    (answer,) = circuit.evaluate_batch([{}])
    if answer.marginals is None:
        return replace(rest, roles=replace(roles, queried=frozenset(roles.given) & set(names)))
    monitor.stage("finding the marginals of the pairs' variables")
    marginals = {name: np.array(list(states.values())) for name, states in answer.marginals.items()}
    marginals |= _marginals_of_pairs(circuit, marginals, grounding, pairs)
    builder = GroundNetworkBuilder()
    for v, name in polled(enumerate(names)):
        if name:
            builder.factor([builder.variable(name, network.variables.states(v))], Table(marginals[name]))
    roles = replace(roles, log_scale=answer.log_partition or 0.0, log_given=answer.log_probability or 0.0)
    return replace(grounding, network=builder.build(), needed=None, roles=roles)


def _pairs(grounding: Grounding) -> dict[int, list[int]]:
    """For each variable that one plain table joins to two named others, its factors, with that one first."""
    network, roles = grounding.network, grounding.roles
    names, scopes = network.variables.names, network.scope_lists
    factors: defaultdict[int, list[int]] = defaultdict(list)
    for factor in polled(np.argsort(-np.diff(network.scope_starts), kind="stable").tolist()):
        for v in scopes[factor]:
            factors[v].append(factor)
    private = {v for v, own in factors.items() if all(len(scopes[factor]) == 1 for factor in own[1:])}
    plain = [isinstance(each, Table) and not each.wide for each in network.distributions]
    pairs = {
        v: own
        for v, own in polled(factors.items())
        if v in private and names[v] and names[v] not in roles.given and len(scopes[own[0]]) == 3
        if all(names[u] and u not in private for u in scopes[own[0]] if u != v)
        if all(plain[network.distribution_of[factor]] for factor in own)
    }
    wanted = sum(roles.queried is None or names[v] in roles.queried for v in pairs)
    return pairs if len(pairs) >= _MIN_PAIRS and wanted else {}


def _marginals_of_pairs(
    circuit: Circuit, marginals: dict[str, Floats], grounding: Grounding, pairs: dict[int, list[int]]
) -> dict[str, Floats]:
    network = grounding.network
    names, found = network.variables.names, {}
    firsts = dict(zip(circuit.variables, np.cumsum([0, *map(len, circuit.states.values())]).tolist(), strict=False))
    by_first: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for z, own in pairs.items():
        x, y = (v for v in network.scope_lists[own[0]] if v != z)
        by_first[x].append((y, z))
    for x, others in polled(by_first.items()):
        prior = marginals[names[x]]
        states = np.flatnonzero(prior)
        given = circuit.evaluate_batch([{names[x]: circuit.states[names[x]][state]} for state in states]).marginals
        joint = prior[states, None] * given
        for y, z in others:
            columns = joint[:, firsts[names[y]] :][:, : len(marginals[names[y]])]
            found[names[z]] = np.einsum("xy,xyz->z", columns, _conditional(grounding, pairs[z], (x, y, z))[states])
    return found


def _conditional(grounding: Grounding, factors: list[int], axes: tuple[int, int, int]) -> Floats:
    """P(z | x, y), which is 0 where x and y are impossible together."""
    tables = [each.values for each in map(grounding.network.distribution, factors) if isinstance(each, Table)]
    tables[0] = tables[0].transpose([grounding.network.scope_lists[factors[0]].index(v) for v in axes])
    with np.errstate(all="ignore"):
        logs = sum(map(np.log, tables), np.zeros(()))
        weights = np.exp(logs - logs.max(axis=2, keepdims=True))
        return np.where(np.isnan(weights), 0, weights / weights.sum(axis=2, keepdims=True))
