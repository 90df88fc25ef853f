"""The marginals of variables that are unobserved and childless, without letting them widen the circuit.

Such a variable changes nothing about the others, yet it ties its parents together: a hundred possible findings make the
diseases of a two-layer network one clique. For one evidence set it can be left out, since P(y | e) is the sum over its
parents' states x of P(x | e) * P(y | x). Setting all parents but one, and reading that one's marginal, gives P(x | e).

That costs a few evaluations for each variable, and children of the same parents share them.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from relac.api.apart import posterior_of
from relac.api.circuit import Circuit
from relac.circuits.queries.answers import Batch
from relac.compile.apart import search_is_quick
from relac.compile.eliminate.order import fits_dense_tables
from relac.compile.route import polynomial_for
from relac.languages.tabulate import full_table
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.models.subnetwork import ancestors_of
from relac.support.arrays import Floats, starts_of
from relac.support.monitor import Monitor, polled

# The whole is within reach if elimination needs no larger table, or a short search finishes.
_NARROW = 2**22
_MAX_TABLE_ENTRIES = 2**10
# Sets times edges. Past this the evaluations take about a minute, and the whole network gets its chance.
_MAX_WORK = 5e10
_SETS_AT_ONCE = 256

# The state of each of some variables.
_Setting = tuple[tuple[int, int], ...]


def posterior_by_parents(
    grounding: Grounding, compile_one: Callable[[Grounding], Circuit], monitor: Monitor
) -> Grounding | None:
    """As `posterior_of`. None unless the network is out of reach, and only such variables lie beyond the evidence."""
    network, roles = grounding.network, grounding.roles
    if not network.directed.all() or roles.observed or roles.selectors or roles.utilities or roles.impossible:
        return None
    childless = _childless(grounding)
    if len(childless) < 2 or not _is_out_of_reach(grounding, monitor):
        return None
    kept = np.setdiff1d(np.arange(len(network.variables)), childless)
    rest = network.part(kept, np.setdiff1d(np.arange(network.factor_count), network.family_of[childless]))
    # Only ratios of its values are used, which are right in a pruned network too.
    own_roles = replace(roles, queried=None, labels={}, has_likelihood=True)
    core = replace(grounding, network=rest, needed=None, roles=own_roles)
    circuit = compile_one(core)
    if (whole := circuit.evaluate_batch([{}])).errors:
        return replace(core, roles=replace(own_roles, has_likelihood=roles.has_likelihood))
    monitor.stage("finding the marginals of the childless variables")
    marginals = _marginals(grounding, childless, circuit, whole)
    if marginals is None:
        return None
    builder = GroundNetworkBuilder()
    for variable, row in marginals.items():
        own = builder.variable(network.variables.names[variable], network.variables.states(variable))
        builder.family(own, [], Table(row))
    groups = [Grounding(builder.build()), core]
    return posterior_of(grounding, groups, lambda group: circuit if group is core else compile_one(group))


def _childless(grounding: Grounding) -> list[int]:
    """Empty if what lies beyond the evidence and the roots is more than one layer deep, and so may stay wide."""
    network, given = grounding.network, grounding.roles.given
    names, sizes, families = (
        network.variables.names,
        network.variables.cardinalities.tolist(),
        network.family_of.tolist(),
    )
    core = ancestors_of(network, (variable for variable, name in enumerate(names) if name in given))
    scopes = {v: network.scope_lists[f] for v, f in enumerate(polled(families)) if f >= 0 and v not in core}
    scopes = {variable: scope for variable, scope in scopes.items() if len(scope) > 1}
    if any(parent in scopes for scope in scopes.values() for parent in scope[:-1]):
        return []
    return [
        variable
        for variable, scope in polled(scopes.items())
        if len(scope) > 2 and all(names[v] for v in scope) and math.prod(sizes[v] for v in scope) <= _MAX_TABLE_ENTRIES
    ]


def _is_out_of_reach(grounding: Grounding, monitor: Monitor) -> bool:
    polynomial = polynomial_for(grounding, False)
    return not (fits_dense_tables(polynomial, _NARROW, monitor) or search_is_quick(polynomial, monitor))


def _marginals(grounding: Grounding, childless: list[int], circuit: Circuit, whole: Batch) -> dict[int, Floats] | None:
    """`whole` is the circuit's answer with nothing set. None if it would take too long."""
    network, names = grounding.network, grounding.network.variables.names
    places = {name: at for at, name in enumerate(circuit.variables)}
    columns = starts_of([len(circuit.states[name]) for name in circuit.variables]).tolist()

    def marginal(row: Floats, variable: int) -> Floats:
        return row[columns[places[names[variable]]] : columns[places[names[variable]] + 1]]

    # For each setting: the children that need it, each with the parent that is read and the rows of its table.
    uses: defaultdict[_Setting, list[tuple[int, int, Floats]]] = defaultdict(list)
    for child in polled(childless):
        *parents, _ = network.scope_lists[network.family_of[child]]
        table = full_table(network, int(network.family_of[child]))
        possible = {parent: np.flatnonzero(marginal(whole.marginals[0], parent)).tolist() for parent in parents}
        read = max(parents, key=lambda parent: len(possible[parent]))
        others = sorted(set(parents) - {read})
        for states in product(*(possible[parent] for parent in others)):
            known = dict(zip(others, states, strict=True))
            rows = table[tuple(known.get(parent, slice(None)) for parent in parents)]
            uses[tuple((v, state) for v, state in known.items() if len(possible[v]) > 1)].append((child, read, rows))
    if len(uses) * circuit.info()["edges"] > _MAX_WORK:
        return None
    found = {child: np.zeros(len(network.variables.states(child))) for child in childless}
    settings = list(uses)
    for first in polled(range(0, len(settings), _SETS_AT_ONCE)):
        some = settings[first : first + _SETS_AT_ONCE]
        matrix = np.full((len(some), len(places)), -1, dtype=np.int32)
        for row, setting in zip(matrix, some, strict=True):
            row[[places[names[variable]] for variable, _ in setting]] = [state for _, state in setting]
        batch = circuit.evaluate_batch(matrix)
        shares = np.exp(batch.log_probability - whole.log_probability[0])
        for setting, share, row in zip(some, shares, batch.marginals, strict=True):
            # An impossible setting has no marginals.
            for child, read, rows in uses[setting] if share > 0 else ():
                found[child] += share * marginal(row, read) @ rows
    return {child: row / row.sum() for child, row in found.items()}
