"""What a user asks to have compiled, and the ground network that results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from relac.models.network import GroundNetwork
from relac.models.roles import Roles


@dataclass(frozen=True)
class Request:
    """The options that decide what is grounded, as the user spelled them. `_` in an atom matches any object."""

    query: tuple[str, ...] = ()
    observe: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    given: Mapping[str, object] = field(default_factory=dict)
    likelihood: bool = False
    parameters: Mapping[str, float] = field(default_factory=dict)
    normalize: bool = False
    # Nothing is pruned or lifted away, and the queries only choose what is reported.
    whole: bool = False
    # Atoms whose best joint state is wanted. They are also among `query` or `optional`, so no grounder needs them.
    map: tuple[str, ...] = ()
    # Atoms that are cut from their parents and set, and those that each evaluation may set.
    do: Mapping[str, object] = field(default_factory=dict)
    intervene: tuple[str, ...] = ()

    @property
    def prunes(self) -> bool:
        return bool(self.query) and not self.whole


@dataclass(frozen=True)
class Grounding:
    """The requisite network, ground: acyclic, with rows that sum to 1."""

    network: GroundNetwork
    roles: Roles = field(default_factory=Roles)
    # Every named parameter of the model with its value, whether or not the requisite network uses it.
    parameters: Mapping[str, float] = field(default_factory=dict)
