"""A network that is already ground, with nothing left out."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations

from relac.languages.grounder import Pruned
from relac.models.network import GroundNetwork
from relac.models.outline import Group, Outline, Part, Role
from relac.models.request import Grounding
from relac.models.variables import Variables
from relac.support.errors import InputError, did_you_mean
from relac.support.monitor import polled


class Whole(Pruned):
    def __init__(self, network: GroundNetwork) -> None:
        self._network = network

    def ground(self) -> Grounding:
        return Grounding(self._network)

    def outline(self) -> Outline:
        return outline_of(self._network, dict.fromkeys(range(len(self._network.variables)), "hidden"))


def outline_of(network: GroundNetwork, roles: Mapping[int, Role]) -> Outline:
    """`roles` has the requisite variables."""
    names = network.variables.names
    scopes = list(zip(network.scope_lists, network.directed.tolist(), strict=True))
    return Outline(
        tuple(Group(name, 1, (Part(roles[v], 1, name),) if v in roles else ()) for v, name in polled(enumerate(names))),
        tuple((parent, scope[-1]) for scope, directed in scopes if directed for parent in scope[:-1]),
        tuple(
            dict.fromkeys(pair for scope, directed in scopes if not directed for pair in polled(combinations(scope, 2)))
        ),
    )


def find_variable(variables: Variables, atom: str) -> int:
    variable = variables.index.find(atom)
    if variable is None:
        raise InputError(f"the network has no variable {atom!r}{did_you_mean(atom, variables.names)}")
    return variable
