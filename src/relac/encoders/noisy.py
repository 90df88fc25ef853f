"""Decomposes noisy-max and noisy-min families into chains, so that their size is linear in the parents."""

from __future__ import annotations

import numpy as np

from relac.models.distributions import Noisy, Table
from relac.models.network import GroundNetwork, GroundNetworkBuilder
from relac.models.variables import AUXILIARY
from relac.support.arrays import Floats


def decompose_noisy(network: GroundNetwork) -> GroundNetwork:
    """Each link holds the combination of the leak and the draws so far; the last link is the child."""
    if not any(isinstance(distribution, Noisy) for distribution in network.distributions):
        return network
    builder = GroundNetworkBuilder()
    for variable, name in enumerate(network.variables.names):
        builder.variable(name, network.variables.states(variable))
    for factor, scope in enumerate(network.scope_lists):
        noisy = network.distribution(factor)
        if not isinstance(noisy, Noisy):
            builder.factor(scope, noisy, bool(network.directed[factor]))
            continue
        *parents, child = scope
        if not parents:
            builder.family(child, [], Table(noisy.leak))
        previous: list[int] = []
        for parent, effect in zip(parents, noisy.effects, strict=True):
            link = child if parent == parents[-1] else builder.variable(AUXILIARY, builder.states[child])
            step = _step(effect, noisy.operator)
            builder.family(link, [*previous, parent], Table(step if previous else np.tensordot(noisy.leak, step, 1)))
            previous = [link]
    return builder.build()


def _step(effect: Floats, operator: str) -> Floats:
    """P(next link | link, parent). It uses sums alone, so that zeros stay exact."""
    if operator == "min":
        return np.ascontiguousarray(_step(effect[:, ::-1], "max")[::-1, :, ::-1])
    size = effect.shape[1]
    step = np.zeros((size, *effect.shape))
    for state in range(size):
        above = effect[:, state + 1 :]
        step[state, :, state + 1 :] = above
        step[state, :, state] = np.where(above.any(axis=1), effect[:, : state + 1].sum(axis=1), 1.0)
    return step
