"""Finds the named parents of each named variable, for family marginals."""

from __future__ import annotations

import numpy as np

from relac.encoders.leaves import Polynomial
from relac.models.compiled import Families
from relac.models.network import GroundNetwork
from relac.support.arrays import starts_of
from relac.support.bounds import MAX_JOINT_ENTRIES
from relac.support.monitor import check_limits


def families_of(polynomial: Polynomial) -> Families:
    network = polynomial.network
    named = network.variables.named
    found = _named_parents(network)
    parents = [found[variable] for variable in named.nonzero()[0].tolist()]
    position = np.cumsum(named) - 1
    kept = polynomial.kept_families
    entries = [polynomial.entries[number].ravel() for number in network.distribution_of[network.family_of[kept]]]
    sizes = np.zeros(len(parents), dtype=np.int64)
    sizes[position[kept]] = [len(leaves) for leaves in entries]
    return Families(
        known=np.array([each is not None for each in parents], dtype=bool),
        parent_starts=starts_of([len(each or ()) for each in parents]),
        parents=position[[parent for each in parents for parent in each or ()]].astype(np.int32),
        entry_starts=starts_of(sizes),
        entries=np.concatenate([np.zeros(0, dtype=np.int32), *entries]),
    )


def _named_parents(network: GroundNetwork) -> dict[int, list[int] | None]:
    """None stands for a variable with no family, or with too many named parents to tabulate."""
    named, sizes = network.variables.named.tolist(), network.variables.cardinalities.tolist()
    scopes, families = network.scope_lists, network.family_of.tolist()
    found: dict[int, list[int] | None] = {}
    pending = network.variables.named.nonzero()[0].tolist()
    while pending:
        check_limits()
        variable = pending[-1]
        parents = scopes[families[variable]][:-1] if families[variable] >= 0 else []
        hidden = [parent for parent in parents if not named[parent]]
        if waiting := [parent for parent in hidden if parent not in found]:
            pending += waiting
            continue
        pending.pop()
        if (named[variable] and families[variable] < 0) or any(found[parent] is None for parent in hidden):
            found[variable] = None
            continue
        if hidden:
            parents = list(dict.fromkeys(v for p in parents for v in ([p] if named[p] else found[p] or ())))
        entries = sizes[variable] if named[variable] else 1
        for parent in parents:
            entries *= sizes[parent]
        found[variable] = parents if entries <= MAX_JOINT_ENTRIES else None
    return found
