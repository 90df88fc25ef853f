"""The ancestors in a ground network."""

from __future__ import annotations

from collections.abc import Iterable

from relac.models.network import GroundNetwork
from relac.support.monitor import check_limits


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
