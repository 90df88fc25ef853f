"""Data for small networks, and what enumeration makes of it."""

import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from relac import RelacWarning
from relac.models.distributions import Table
from tests.helpers.oracle import joint, sum_to


def sampled(network, count, seed, missing=0.3, hidden=()):
    """Rows as dicts, drawn from the network's joint table."""
    rng, weights, variables = np.random.default_rng(seed), joint(network), network.variables
    worlds = np.unravel_index(rng.choice(weights.size, count, p=weights.ravel() / weights.sum()), weights.shape)
    return [
        {
            name: variables.states(v)[worlds[v][row]]
            for v, name in enumerate(variables.names)
            if name and name not in hidden and rng.random() >= missing
        }
        for row in range(count)
    ]


def worlds_of(network, rows):
    """For each row, the probability of each world that agrees with it."""
    variables, weights = network.variables, joint(network)
    grid = np.indices(weights.shape, sparse=True)
    for row in rows:
        agreeing = weights / weights.sum()
        for name, state in row.items():
            v = variables.names.index(name)
            agreeing = agreeing * np.isin(grid[v], [variables.states(v).index(each) for each in state.split("|")])
        yield agreeing


def log_likelihood(network, rows):
    return sum(np.log(worlds.sum()) for worlds in worlds_of(network, rows))


def textbook_step(network, rows, prior=0.0):
    """One step of EM on plain tables. Zeros stay, and so do rows without counts."""
    posterior = sum(worlds / worlds.sum() for worlds in worlds_of(network, rows))
    tables = []
    for factor, scope in enumerate(network.scope_lists):
        old = network.distribution(factor).values
        counts = sum_to(posterior, scope) + prior * (old > 0)
        sums = counts.sum(axis=-1, keepdims=True)
        tables.append(Table(np.where(sums > 0, counts / np.where(sums > 0, sums, 1), old)))
    return replace(network, distributions=tuple(tables), distribution_of=np.arange(len(tables), dtype=np.int32))


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RelacWarning)
        yield


def never_falls(fit):
    return (np.diff(fit.history) >= 0).all()
