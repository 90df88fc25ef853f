"""Splits the queries into groups whose networks are narrow, where the network of all of them is too wide.

In a directed model, a marginal needs only the ancestors of its variable and of the evidence. A variable that is
unobserved and childless ties its parents together in the whole network, and in no other query's. With 100 findings on
four of 100 diseases each, the whole has a width past 30, and each finding's network has five variables.

The queries are halved until each group costs little more than the evidence's ancestors, which all of them hold. A cost
is the size of a min-fill elimination. That ignores determinism, so the search first gets a short try at the whole.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from relac.compile.eliminate.order import min_fill_edges
from relac.compile.route import polynomial_for
from relac.encoders.leaves import Polynomial
from relac.encoders.noisy import decompose_noisy
from relac.models.network import GroundNetwork
from relac.models.request import Grounding
from relac.models.roles import Roles
from relac.models.subnetwork import ancestors_of
from relac.support.monitor import Monitor

# Costs are in edges. The first takes about a second, and the second is not worth splitting further.
_WIDE = 1e7
_NARROW = 1e5
# A group may cost this many times as much as the evidence alone.
_GROWTH = 4
# The groups together must be this many times cheaper than the whole.
_GAIN = 10
# Min-fill gives up at a table of this many entries.
_HOPELESS = 2.0**44
# Counted work for the search's try at the whole: about half a second.
_SEARCH_WORK = 5e7


def wanted_of(grounding: Grounding) -> list[int]:
    """The variables whose marginals the answer needs."""
    roles, names = grounding.roles, grounding.network.variables.names
    every = roles.queried is None
    return [
        v
        for v, name in enumerate(names)
        if name and (every or name in (roles.queried or ()) or name in roles.utilities)
    ]


def groups_apart(grounding: Grounding, monitor: Monitor, search_first: bool = True) -> list[Grounding] | None:
    """Networks that between them hold each wanted variable with its right marginal, or None if the whole will do."""
    roles = grounding.roles
    if not grounding.network.directed.all() or roles.observed or roles.selectors:
        return None
    # The ancestors stay the same, and the scopes come to show the cost.
    network = decompose_noisy(grounding.network)
    given = np.array([name in roles.given for name in network.variables.names], dtype=bool)

    def part(variables: set[int]) -> GroundNetwork:
        families = network.family_of[sorted(variables)]
        return network.part(sorted(variables), np.sort(families[families >= 0]).tolist())

    def cost(within: GroundNetwork) -> float:
        hidden = np.array([name not in roles.given for name in within.variables.names], dtype=bool)
        return min_fill_edges(within, hidden, _HOPELESS, monitor) if within.factor_count else 0.0

    monitor.stage("grouping the queries")
    if (whole := cost(network)) <= _WIDE:
        return None
    core = ancestors_of(network, np.flatnonzero(given).tolist())
    queries = [variable for variable in wanted_of(grounding) if variable not in core]
    parents = (parent for v in queries for parent in network.scope_lists[network.family_of[v]][:-1])
    covered = ancestors_of(network, parents)
    childless = [variable for variable in queries if variable not in covered]
    if len(childless) < 2:
        return None
    enough = max(_NARROW, _GROWTH * cost(part(core)))
    pending, groups, total = [childless], [], 0.0
    while pending:
        members = pending.pop()
        within = part(core | ancestors_of(network, members))
        own = cost(within)
        if own > enough and len(members) > 1:
            pending += members[len(members) // 2 :], members[: len(members) // 2]
            continue
        groups.append(replace(grounding, network=within, roles=_roles_within(grounding, within), needed=None))
        if math.isinf(total := total + own) or total * _GAIN > whole:
            return None
    return None if search_first and search_is_quick(polynomial_for(grounding, False), monitor) else groups


def _roles_within(grounding: Grounding, part: GroundNetwork) -> Roles:
    roles, names = grounding.roles, part.variables.names
    return replace(roles, queried=frozenset(filter(None, names)), utilities={}, labels={})


def search_is_quick(polynomial: Polynomial, monitor: Monitor) -> bool:
    from relac.compile.search.backend import try_ddnnf

    return try_ddnnf(polynomial, "auto", monitor, _SEARCH_WORK) is not None
