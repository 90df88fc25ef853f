import math
import random
from collections import Counter
from dataclasses import replace

import numpy as np
from pysat.solvers import Minisat22

from relac.encoders.cnf import Clauses, WeightedCnf
from relac.encoders.leaves import polynomial_of
from relac.models.compiled import SUM, ZERO
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.models.variables import AUXILIARY
from tests.helpers.networks import random_distribution, random_network


def random_polynomial(seed, max_states=3):
    """With or without auxiliary nodes, undirected factors, evidence (maybe impossible) and kept families."""
    rng = random.Random(seed)
    network = random_network(
        seed,
        variables=7 if max_states > 2 else 9,
        max_states=max_states,
        auxiliary=rng.choice([0, 0.5]),
        factors=rng.choice([0, 0, 2]),
    )
    polynomial = polynomial_of(Grounding(network), keep_families=seed % 5 == 0)
    share = rng.choice([0, 0.25])
    given = [rng.randrange(size) if rng.random() < share else -1 for size in network.variables.cardinalities]
    return replace(polynomial, given=np.array(given))


def models_of(variables, clauses):
    if [] in clauses:
        return []
    with Minisat22(bootstrap_with=[*clauses, [variables + 1]]) as solver:
        return [set(model[:variables]) for model in solver.enum_models()]


def terms_of_cnf(cnf):
    weighted = list(zip(cnf.clauses.lists(), cnf.clauses.weights.tolist(), strict=True))
    models = models_of(cnf.variables, [clause for clause, weight in weighted if weight == ZERO])
    return Counter(tuple(sorted(leaf for clause, leaf in weighted if model.isdisjoint(clause))) for model in models)


def plate_network(seed, *, copies=3, max_states=2):
    """Shared variables, and one or two random parts that are each repeated, in a shuffled order of variables."""
    rng = random.Random(seed)
    shared = rng.randint(0, 2)
    sizes, families = [], []

    def add(size, parents, distribution):
        sizes.append(size)
        families.append((parents, distribution))
        return len(sizes) - 1

    def draw(parent_sizes):
        size = rng.randint(2, max_states)
        return size, random_distribution(rng, rng.choice(["table", "rules"]), parent_sizes, size)

    for variable in range(shared):
        size, distribution = draw(sizes[:variable])
        add(size, list(range(variable)), distribution)
    unnamed = set()
    for length in rng.choice([[2], [3], [1, 2]]):
        parts = [list(range(shared)) for _ in range(copies)]
        for _ in range(length):
            positions = rng.sample(range(len(parts[0])), rng.randint(0, min(3, len(parts[0]))))
            size, distribution = draw([sizes[parts[0][at]] for at in positions])
            auxiliary = rng.random() < 0.3
            for part in parts:
                part.append(add(size, [part[at] for at in positions], distribution))
                unnamed.update(part[-1:] * auxiliary)
    unnamed.update(variable for variable in range(shared) if rng.random() < 0.3)
    builder, numbers = GroundNetworkBuilder(), {}
    for variable in rng.sample(range(len(sizes)), len(sizes)):
        states = tuple(map(str, range(sizes[variable])))
        numbers[variable] = builder.variable(AUXILIARY if variable in unnamed else f"v{variable}", states)
    for variable, (parents, distribution) in enumerate(families):
        builder.family(numbers[variable], [numbers[parent] for parent in parents], distribution)
    return builder.build()


def random_cnf(seed, variables=11):
    """Near the threshold of satisfiability, in two loosely tied halves, so that conflicts and components both occur."""
    rng = random.Random(seed)
    halves = [range(1, variables // 2 + 3), range(variables // 2, variables + 1)]

    def clause(length):
        return [v * rng.choice([1, -1]) for v in sorted(rng.sample(rng.choice(halves), length))]

    hard = [clause(rng.choice([2, 3, 3, 3, 3, 4, 5, 6])) for _ in range(rng.randint(variables, 4 * variables))]
    soft = [clause(rng.choice([0, 1, 1, 1, 2, 3, 5])) for _ in range(2 * variables)]
    weights = [ZERO] * len(hard) + [rng.randrange(12) for _ in soft]
    return cnf_of(variables, hard + soft, weights, 12)


def cnf_of(variables, clauses, weights=ZERO, leaves=0):
    literals = [literal for clause in clauses for literal in clause]
    return WeightedCnf(variables, Clauses.of([len(clause) for clause in clauses], literals, weights), leaves)


def value_of(graph, leaves, modulus=2**61 - 1):
    """Exact, so that on random leaves two graphs agree only if they are one polynomial."""
    values = list(leaves)
    starts, children = graph.starts.tolist(), graph.children.tolist()
    for at, operation in enumerate(graph.operations.tolist()):
        operands = [values[child] for child in children[starts[at] : starts[at + 1]]]
        values.append((sum(operands) if operation == SUM else math.prod(operands)) % modulus)
    return values[graph.root]
