"""Seeded random ground networks, with the local structure that back ends exploit."""

import random

import numpy as np

from relac.models.atoms import BOOLEAN
from relac.models.distributions import Noisy, Rules, Table
from relac.models.network import GroundNetworkBuilder
from relac.models.variables import AUXILIARY


def random_row(rng, size):
    """Often deterministic, often with zeros and equal entries."""
    kind = rng.random()
    if kind < 0.3:
        return np.eye(size)[rng.randrange(size)]
    row = np.array([rng.choice([0, 1, 1, 2]) if kind < 0.65 else rng.random() for _ in range(size)], dtype=float)
    row[rng.randrange(size)] += 1
    return row / row.sum()


def random_contexts(rng, sizes, context=()):
    """The leaves of a random decision tree."""
    free = [position for position in range(len(sizes)) if position not in dict(context)]
    if not free or rng.random() < 0.3:
        return [tuple(sorted(context))]
    position = rng.choice(free)
    return [leaf for s in range(sizes[position]) for leaf in random_contexts(rng, sizes, (*context, (position, s)))]


def random_distribution(rng, kind, sizes, size):
    if kind == "rules":
        contexts = random_contexts(rng, sizes)
        rows = tuple(rng.randrange(len(contexts)) for _ in contexts)
        return Rules(tuple(contexts), rows, np.array([random_row(rng, size) for _ in contexts]))
    if kind == "noisy":
        effects = tuple(np.array([random_row(rng, size) for _ in range(states)]) for states in sizes)
        return Noisy(rng.choice(["max", "min"]), effects, random_row(rng, size))
    count = int(np.prod(sizes))
    pool = [random_row(rng, size) for _ in range(rng.choice([2, count]))]
    if rng.random() < 0.25:
        pool = list(np.eye(size))
    return Table(np.array([rng.choice(pool) for _ in range(count)]).reshape(*sizes, size))


def random_network(seed, *, variables=7, max_states=3, kinds=("table", "rules"), auxiliary=0.0, factors=0):
    """`auxiliary` is the share of unnamed variables, and `factors` the number of undirected factors."""
    rng = random.Random(seed)
    builder = GroundNetworkBuilder()
    count = rng.randint(max(1, variables - 3), variables)
    sizes = [rng.choice([2, rng.randint(2 if max_states == 2 else 1, max_states)]) for _ in range(count)]
    for v, size in enumerate(sizes):
        name = AUXILIARY if v and rng.random() < auxiliary else f"v{v}"
        builder.variable(name, BOOLEAN if size == 2 else tuple(f"s{s}" for s in range(size)))
    order = rng.sample(range(count), count)
    for v in range(count):
        earlier = order[: order.index(v)]
        parents = rng.sample(earlier, rng.randint(0, min(3, len(earlier))))
        builder.family(v, parents, random_distribution(rng, rng.choice(kinds), [sizes[p] for p in parents], sizes[v]))
    for _ in range(factors):
        scope = rng.sample(range(count), rng.randint(1, min(3, count)))
        shape = [sizes[v] for v in scope]
        if "rules" in kinds and rng.random() < 0.5:
            contexts = random_contexts(rng, shape)
            weights = np.array([[rng.choice([0.5, 1.0, 3.0])] for _ in contexts])
            builder.factor(scope, Rules(tuple(contexts), tuple(range(len(contexts))), weights))
        else:
            weights = [rng.choice([0.0, 1.0, 1.0, 2.0, 2.0, rng.random()]) for _ in range(int(np.prod(shape)))]
            builder.factor(scope, Table(np.array(weights).reshape(shape)))
    return builder.build()


def random_evidence(rng, network, share=0.3):
    """{atom: state}; it may be impossible."""
    variables = network.variables
    return {
        name: rng.choice(variables.states(v)) for v, name in enumerate(variables.names) if name and rng.random() < share
    }
