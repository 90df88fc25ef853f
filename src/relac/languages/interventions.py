"""Interventions on a ground network, for every language."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relac.models.distributions import Rules, Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.models.variables import AUXILIARY
from relac.support.errors import InputError
from relac.support.monitor import polled


def intervened(grounding: Grounding, fixed: Mapping[str, int], switched: Sequence[str]) -> Grounding:
    """Gives each `fixed` variable a point mass in place of its family, and each `switched` one a selector.

    A selector is a variable with no family, which every evidence set gives. In its first state the atom copies an
    auxiliary variable that has taken over its family. In state i + 1 the atom is in state i.
    """
    if not fixed and not switched:
        return grounding
    network, builder = grounding.network, GroundNetworkBuilder()
    variables, numbers = network.variables, network.variables.index.exact
    if switched and not network.directed.all():
        raise InputError("each intervention changes the total weight of an undirected model, so use --do instead")
    for variable, name in polled(enumerate(variables.names)):
        builder.variable(name, variables.states(variable))
    natural, selectors = {}, {}
    for name in switched:
        variable, selectors[name] = numbers[name], f"do({name})"
        if network.family_of[variable] < 0:
            raise InputError(f"{name} has no distribution to cut, so give it as evidence instead of --intervene")
        if selectors[name] in numbers:
            raise InputError(f"--intervene needs the name {selectors[name]}, which the model already uses")
        states = variables.states(variable)
        natural[variable] = builder.variable(AUXILIARY, states)
        selector = builder.variable(selectors[name], ("", *states))
        builder.family(variable, [selector, natural[variable]], _switch(len(states)))
    cut = {numbers[name]: state for name, state in fixed.items()}
    for variable, state in cut.items():
        builder.family(variable, [], Table(np.eye(1, variables.cardinalities[variable], state)[0]))
    for factor, scope in polled(enumerate(network.scope_lists)):
        if not network.directed[factor]:
            builder.factor(scope, network.distribution(factor))
        elif scope[-1] not in cut:
            builder.family(natural.get(scope[-1], scope[-1]), scope[:-1], network.distribution(factor))
    needed = None if grounding.needed is None else {*grounding.needed, *selectors.values()}
    roles = replace(grounding.roles, selectors=selectors)
    return replace(grounding, network=builder.build(), roles=roles, needed=needed)


def _switch(size: int) -> Rules:
    copied = [((0, 0), (1, state)) for state in range(size)]
    chosen = [((0, state + 1),) for state in range(size)]
    return Rules((*copied, *chosen), (*range(size), *range(size)), np.eye(size))
