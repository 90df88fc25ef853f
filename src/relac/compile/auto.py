"""Chooses between elimination and the search, by counted estimates alone, so that the choice repeats."""

from __future__ import annotations

import math
from collections import Counter

from relac.compile.eliminate.backend import Elimination
from relac.compile.eliminate.order import fits_dense_tables
from relac.compile.eliminate.selectors import has_compact_rules
from relac.compile.trace import edges_of
from relac.encoders.leaves import Polynomial
from relac.models.compiled import Graph
from relac.models.distributions import is_deterministic
from relac.models.network import GroundNetwork
from relac.support.monitor import Monitor

# The search gains from propagating through logical gates: deterministic families of two-state variables. Networks
# made by hand have under a fifth of those, and ground relational models over half.
_LOGICAL_SHARE = 0.25
# Past this many entries in one table, not even sparse elimination is worth an estimate.
_HOPELESS_TABLE = 2**36
# Estimates in edges, which zeros can make a hundred times too high. Even so, elimination takes minutes at the first,
# and more memory than a machine has at the second.
_LARGE = 5e9
_HOPELESS = 5e10
# A circuit this small, or this close to the size of the network, leaves the search little to gain.
_SMALL = 2000
_SMALL_PER_VARIABLE = 40
# The search may take about as long as elimination would.
_SEARCH_WORK_PER_EDGE = 10
_MIN_SEARCH_WORK = 10_000_000
# Elimination is tried as well, unless the search has beaten its estimate this many times over.
_CLEAR_WIN = 10

_Choice = tuple[Graph, str, str]


def compile_auto(polynomial: Polynomial, encoding: str, monitor: Monitor) -> _Choice:
    """The graph, the back end that made it, and why that one."""

    def search(reason: str) -> _Choice:
        # The search's dependencies take longer to load than a small network takes to eliminate.
        from relac.compile.search.backend import compile_ddnnf

        return compile_ddnnf(polynomial, encoding, monitor), "ddnnf", reason

    if encoding != "auto":
        return search(f"the {encoding} encoding was asked for, and elimination uses none")
    monitor.stage("choosing a back end")
    network = polynomial.network
    share = _share_of_gates(network)
    logical = share >= _LOGICAL_SHARE
    gates = f"{share:.0%} of the families are logical gates"
    # The scope of compact rules says little about their cost.
    if logical and not has_compact_rules(network) and not fits_dense_tables(polynomial, _HOPELESS_TABLE, monitor):
        return search(f"{gates}, and elimination would need a table of over {_HOPELESS_TABLE // 10**9} billion entries")

    elimination = Elimination(polynomial, monitor)
    estimate = elimination.estimate
    if estimate > _HOPELESS:
        return search(f"elimination was estimated at over {_HOPELESS / 1e9:.0f} billion edges")
    if estimate <= _SMALL + _SMALL_PER_VARIABLE * len(network.variables):
        return elimination.graph(), "eliminate", f"{_estimated(estimate)}, which leaves a search little to gain"
    if not logical and estimate <= _LARGE:
        return elimination.graph(), "eliminate", f"{_estimated(estimate)}, and only {gates}"
    return _better_of_both(polynomial, elimination, monitor)


def _better_of_both(polynomial: Polynomial, elimination: Elimination, monitor: Monitor) -> _Choice:
    from relac.compile.search.backend import try_ddnnf

    estimate = elimination.estimate
    searched = try_ddnnf(polynomial, "auto", monitor, _MIN_SEARCH_WORK + _SEARCH_WORK_PER_EDGE * estimate)
    if searched is None:
        return elimination.graph(), "eliminate", f"{_estimated(estimate)}, and a search of that cost did not finish"
    by_search = edges_of(searched, monitor)
    if _CLEAR_WIN * by_search < estimate:
        return searched, "ddnnf", f"the search gave {by_search:,} edges, and {_estimated(estimate)}"
    eliminated = elimination.graph()
    by_elimination = edges_of(eliminated, monitor)
    reason = f"the search gave {by_search:,} edges, and elimination {by_elimination:,}"
    return (searched, "ddnnf", reason) if by_search < by_elimination else (eliminated, "eliminate", reason)


def _estimated(edges: float) -> str:
    rounded = round(edges, 1 - math.floor(math.log10(max(edges, 10))))
    return f"elimination was estimated at {rounded:,.0f} edges"


def _share_of_gates(network: GroundNetwork) -> float:
    families = network.family_of[network.variables.cardinalities == 2]
    uses = Counter(network.distribution_of[families[families >= 0]].tolist())
    gates = sum(count for number, count in uses.items() if is_deterministic(network.distributions[number]))
    return gates / max(1, network.factor_count)
