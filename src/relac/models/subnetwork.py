"""Parts of a ground network."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from relac.models.network import GroundNetwork
from relac.support.arrays import ranges, starts_of
from relac.support.monitor import check_limits


def part_of(network: GroundNetwork, variables: list[int], factors: list[int]) -> GroundNetwork:
    renumbered = np.full(len(network.variables), -1, dtype=np.int32)
    renumbered[variables] = np.arange(len(variables))
    sizes = np.diff(network.scope_starts)[factors]
    used, distribution_of = np.unique(network.distribution_of[factors], return_inverse=True)
    return GroundNetwork(
        network.variables.take(np.array(variables, dtype=np.int64)),
        starts_of(sizes),
        renumbered[network.scopes[ranges(network.scope_starts[factors], sizes)]],
        network.directed[factors],
        distribution_of.astype(np.int32),
        tuple(network.distributions[number] for number in used.tolist()),
    )


def ancestors_of(network: GroundNetwork, starts: Iterable[int]) -> set[int]:
    """The starts are among them."""
    found, families, scopes = set(starts), network.family_of, network.scope_lists
    pending = list(found)
    while pending:
        check_limits()
        if (family := families[pending.pop()]) >= 0:
            new = [parent for parent in scopes[family] if parent not in found]
            found.update(new)
            pending += new
    return found
