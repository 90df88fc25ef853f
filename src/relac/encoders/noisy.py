"""Decomposes noisy-max and noisy-min families into chains, so that their size is linear in the parents."""

from __future__ import annotations

import numpy as np

from relac.models.distributions import Noisy, Table, with_entries
from relac.models.network import GroundNetwork, GroundNetworkBuilder
from relac.models.variables import AUXILIARY
from relac.models.wide import SMALLEST, times
from relac.support.arrays import Floats
from relac.support.monitor import polled


def decompose_noisy(network: GroundNetwork) -> GroundNetwork:
    """Each link holds the combination of the leak and the draws so far; the last link is the child."""
    if not any(isinstance(distribution, Noisy) for distribution in network.distributions):
        return network
    builder = GroundNetworkBuilder()
    for variable, name in enumerate(polled(network.variables.names)):
        builder.variable(name, network.variables.states(variable))
    for factor, scope in enumerate(polled(network.scope_lists)):
        noisy = network.distribution(factor)
        if not isinstance(noisy, Noisy):
            builder.factor(scope, noisy, bool(network.directed[factor]))
            continue
        *parents, child = scope
        if not parents:
            builder.family(child, [], Table(noisy.leak))
        previous: list[int] = []
        for parent, effect in polled(zip(parents, noisy.effects, strict=True)):
            link = child if parent == parents[-1] else builder.variable(AUXILIARY, builder.states[child])
            step = _step(effect, noisy.operator)
            builder.family(link, [*previous, parent], Table(step) if previous else _first_link(noisy.leak, step))
            previous = [link]
    return builder.build()


def _first_link(leak: Floats, step: Floats) -> Table:
    """The step with the leak summed in."""
    table = Table(np.tensordot(leak, step, 1))
    terms = step.reshape(len(leak), -1)
    lost = np.flatnonzero((table.values.ravel() < SMALLEST) & terms[leak > 0].any(axis=0))
    return with_entries(table, {at: sum(map(times, leak.tolist(), terms[:, at].tolist())) for at in lost.tolist()})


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
