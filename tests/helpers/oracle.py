"""Plain enumeration of a ground network, against which every back end and engine is tested."""

from itertools import product

import numpy as np

from relac.models.distributions import Rules, Table


def full_table(network, factor):
    """A factor as a table over its scope, straight from the definition of its kind."""
    distribution = network.distribution(factor)
    shape = tuple(network.variables.cardinalities[network.scope(factor)])
    if isinstance(distribution, Table):
        return distribution.values
    directed = network.directed[factor]
    table = np.zeros(shape)
    for states in np.ndindex(shape[:-1] if directed else shape):
        if isinstance(distribution, Rules):
            (row,) = (
                distribution.values[row]
                for context, row in zip(distribution.contexts, distribution.rows, strict=True)
                if all(states[position] == state for position, state in context)
            )
            table[states] = row if directed else row[0]
        else:
            rows = [distribution.leak, *(effect[s] for effect, s in zip(distribution.effects, states, strict=True))]
            combine = max if distribution.operator == "max" else min
            for draws in product(range(shape[-1]), repeat=len(rows)):
                table[(*states, combine(draws))] += np.prod([row[d] for row, d in zip(rows, draws, strict=True)])
    return table


def joint(network, evidence=None):
    """The weight of every world, one axis a variable. `evidence` maps variable numbers to state numbers."""
    weights = np.ones(tuple(network.variables.cardinalities))
    worlds = np.indices(weights.shape, sparse=True)
    for factor, scope in enumerate(network.scope_lists):
        weights = weights * full_table(network, factor)[tuple(worlds[v] for v in scope)]
    for variable, state in (evidence or {}).items():
        weights = weights * (worlds[variable] == state)
    return weights


def sum_to(weights, variables):
    return np.einsum(weights, range(weights.ndim), list(variables))


def enumerate_answer(network, evidence):
    """P(e) and {atom: {state: probability}} for evidence by name; the marginals are None if P(e) is 0."""
    variables = network.variables
    numbered = {variables.names.index(atom): state for atom, state in evidence.items()}
    weights = joint(network, {v: variables.states(v).index(state) for v, state in numbered.items()})
    total = weights.sum()
    if total == 0:
        return 0.0, None
    marginals = {
        name: dict(zip(variables.states(v), sum_to(weights, [v]) / total, strict=True))
        for v, name in enumerate(variables.names)
        if name
    }
    return total / joint(network).sum(), marginals
