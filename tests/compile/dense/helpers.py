"""Models whose circuits have block nodes, though they are small enough to enumerate."""

import itertools
from unittest import mock

import numpy as np

from relac.compile.dense import mixing
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from tests.circuits.helpers import circuit_for


def dense_circuit(network, traced=0, **options):
    """Only products of at most `traced` terms may become edges."""
    with mock.patch.object(mixing, "_MAX_TRACED", traced):
        return circuit_for(network, backend="dense", **options)


def pairwise(sizes, pairs, seed=0):
    """A Markov network with a random table for each variable and each pair."""
    numbers, builder = np.random.default_rng(seed), GroundNetworkBuilder()
    for v, size in enumerate(sizes):
        builder.factor([builder.variable(f"v{v}", tuple(map(str, range(size))))], Table(numbers.random(size) + 0.1))
    for x, y in pairs:
        builder.factor([x, y], Table(numbers.random((sizes[x], sizes[y])) + 0.1))
    return builder.build()


def clique(sizes):
    return pairwise(sizes, itertools.combinations(range(len(sizes)), 2))


def lattice(rows, columns, states=2):
    count = rows * columns
    across = [(v, v + 1) for v in range(count) if (v + 1) % columns]
    return pairwise([states] * count, across + [(v, v + columns) for v in range(count - columns)])
