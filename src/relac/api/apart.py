"""Answers one evidence set from several circuits, each for a group of the queries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from relac.api.circuit import Circuit
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.models.wide import Real, exp, times


def posterior_of(
    whole: Grounding, groups: Sequence[Grounding], compile_one: Callable[[Grounding], Circuit]
) -> Grounding:
    """A network of independent variables with the marginals and the P(e) of `whole`, and nothing else of it.

    Its circuit takes the answer to every output format. If the evidence is impossible, it is a group that shows so.
    """
    marginals: dict[str, dict[str, float]] = {}
    probability: Real = 1.0
    for group in groups:
        (answer,) = compile_one(group).evaluate_batch([{}])
        if answer.marginals is None:
            return group
        marginals |= answer.marginals
        if answer.log_probability is not None and answer.probability is not None:
            probability = answer.probability if answer.probability > 1e-300 else exp(answer.log_probability)
    builder = GroundNetworkBuilder()
    for name in filter(marginals.__contains__, whole.network.variables.names):
        row: list[Real] = list(marginals[name].values())
        if name in whole.roles.given:
            row, probability = [times(each, probability) for each in row], 1.0
        builder.family(builder.variable(name, tuple(marginals[name])), [], Table.of(row, [len(row)]))
    return replace(whole, network=builder.build(), needed=None)
