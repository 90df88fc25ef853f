"""Small circuits, made by a back end or by hand."""

import random
from dataclasses import replace

import numpy as np

from relac.api.circuit import circuit_of
from relac.compile.route import compile_grounding
from relac.models.atoms import BOOLEAN
from relac.models.compiled import PRODUCT, SUM, Compiled, Families, Graph, Parameters
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.models.roles import Roles
from relac.models.variables import Variables
from relac.support.arrays import starts_of
from relac.support.monitor import Monitor
from tests.helpers.networks import random_evidence, random_network

ENGINES = ("native", "numpy")


def circuit_for(network, *, families=False, backend="eliminate", **roles):
    grounding = Grounding(network, Roles(**roles))
    return circuit_of(compile_grounding(grounding, backend, "auto", families, Monitor()), Monitor())


def random_case(seed, *, sets=5, families=False, **options):
    """A network (every third one undirected), its circuit, and evidence sets."""
    network = random_network(seed, factors=2 * (seed % 3 == 0), **options)
    rng = random.Random(seed)
    return network, circuit_for(network, families=families), [random_evidence(rng, network) for _ in range(sets)]


def numbered(network, evidence):
    variables = network.variables
    return {v: variables.states(v).index(evidence[name]) for v, name in enumerate(variables.names) if name in evidence}


def network_of(**families):
    """Boolean variables, each given as (parents, P(true) for each assignment of them)."""
    builder = GroundNetworkBuilder()
    for name, (parents, chances) in families.items():
        entries = [entry for chance in chances for entry in (1 - chance, chance)]
        scope = [builder.names.index(parent) for parent in parents]
        builder.family(builder.variable(name), scope, Table.of(entries, [2] * (len(parents) + 1)))
    return builder.build()


def weather(rain=0.2, leak=0.1):
    """The grass is wet for certain in rain, and the path is slippery exactly when it is wet."""
    return network_of(rain=([], [rain]), wet=(["rain"], [leak, 1.0]), slippery=(["wet"], [0.0, 1.0]))


class HandMade:
    """Builds a graph over Boolean variables x0, x1, ...: leaves 2i and 2i + 1 are the indicators of xi."""

    def __init__(self, variables, values):
        self.variables, self.values = variables, np.array(values, dtype=float)
        self.leaves = 2 * variables + len(values)
        self.operations, self.children = [], []

    def parameter(self, position):
        return 2 * self.variables + position

    def node(self, operation, children):
        self.operations.append(operation)
        self.children.append(children)
        return self.leaves + len(self.operations) - 1

    def sum(self, *children):
        return self.node(SUM, children)

    def product(self, *children):
        return self.node(PRODUCT, children)

    def graph(self, root):
        edges = np.array([child for children in self.children for child in children], dtype=np.uint32)
        return Graph(
            self.leaves, np.array(self.operations, np.uint8), starts_of([*map(len, self.children)]), edges, root
        )

    def circuit(self, root, **changes):
        count, none = self.variables, np.zeros(0, dtype=int)
        variables = Variables.of([f"x{v}" for v in range(count)], [BOOLEAN] * count)
        families = Families(np.zeros(count, bool), np.zeros(count + 1, int), none, np.zeros(count + 1, int), none)
        parts = (self.graph(root), variables, Parameters(self.values), families, Roles())
        return circuit_of(replace(Compiled(*parts, "ddnnf", "", count, False, False), **changes), Monitor())


def markov_chain(length, change=0.1):
    """x0 is a fair coin, and each later variable differs from the one before it with probability `change`."""
    made = HandMade(length, [0.5, 1 - change, change])
    half, stay, flip = map(made.parameter, range(3))
    ends = [made.product(half, state) for state in (0, 1)]
    for v in range(1, length):
        arrivals = [made.sum(made.product(stay, ends[s]), made.product(flip, ends[1 - s])) for s in (0, 1)]
        ends = [made.product(2 * v + s, arrivals[s]) for s in (0, 1)]
    return made.circuit(made.sum(*ends))
