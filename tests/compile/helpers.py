"""Models, and evaluation without relac's engines, for the tests of the back ends."""

import math
import random

import numpy as np

from relac.compile.trace import edges_of
from relac.encoders.leaves import polynomial_of
from relac.models.compiled import SUM
from relac.models.distributions import Rules, Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.support.monitor import Monitor


def polynomial(builder):
    return polynomial_of(Grounding(builder.build()))


def edges(graph):
    return edges_of(graph, Monitor())


def node_values(graph, polynomial, evidence=()):
    """`evidence` holds pairs of a variable's and a state's number."""
    indicators = np.ones(polynomial.leaves - len(polynomial.parameters.values))
    for variable, state in evidence:
        first, size = polynomial.indicators[variable], polynomial.network.variables.cardinalities[variable]
        indicators[first : first + size] = np.arange(size) == state
    values = [*indicators.tolist(), *polynomial.parameters.values.tolist()]
    starts, children = graph.starts.tolist(), graph.children.tolist()
    for at, operation in enumerate(graph.operations.tolist()):
        below = [values[child] for child in children[starts[at] : starts[at + 1]]]
        values.append(sum(below) if operation == SUM else math.prod(below))
    return values


def probability(graph, polynomial, evidence=()):
    return node_values(graph, polynomial, evidence)[graph.root]


def chances(*probabilities):
    return np.array([[1 - p, p] for p in probabilities])


def coin(builder, name, p):
    variable = builder.variable(name)
    builder.family(variable, [], Table(chances(p)[0]))
    return variable


def decision_list(probabilities):
    """The first true parent decides, and the last probability applies if there is none."""
    count = len(probabilities) - 1
    contexts = [(*((j, 0) for j in range(i)), (i, 1)) for i in range(count)] + [tuple((j, 0) for j in range(count))]
    return Rules(tuple(contexts), tuple(range(count + 1)), chances(*probabilities))


def grid(side, states=2, deterministic=0.0):
    """Each variable depends on those above it and to its left; the given share are functions of them."""
    rng, numbers, builder = random.Random(0), np.random.default_rng(0), GroundNetworkBuilder()
    for at in range(side * side):
        builder.variable(f"v{at}", tuple(map(str, range(states))))
        parents = [at - side] * (at >= side) + [at - 1] * (at % side > 0)
        if parents and rng.random() < deterministic:
            table = np.eye(states)[np.indices([states] * len(parents)).min(0)]
        else:
            table = numbers.dirichlet(np.ones(states), [states] * len(parents))
        builder.family(at, parents, Table(table))
    return builder
