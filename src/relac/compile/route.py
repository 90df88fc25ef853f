"""From a ground network to a compiled circuit, through the chosen back end."""

from __future__ import annotations

from dataclasses import replace

from relac.compile.families import families_of
from relac.encoders.leaves import Polynomial, polynomial_of
from relac.encoders.noisy import decompose_noisy
from relac.models.compiled import Blocks, Compiled, Graph
from relac.models.distributions import is_deterministic
from relac.models.network import GroundNetwork
from relac.models.request import Grounding
from relac.support.monitor import Monitor


def polynomial_for(grounding: Grounding, families: bool) -> Polynomial:
    """For export. Nothing will divide a file's count by Z, so even an undirected model takes its evidence now."""
    return _polynomial(replace(grounding, roles=replace(grounding.roles, has_likelihood=False)), families)


def _polynomial(grounding: Grounding, families: bool) -> Polynomial:
    return polynomial_of(replace(grounding, network=decompose_noisy(grounding.network)), families)


def compile_grounding(grounding: Grounding, backend: str, encoding: str, families: bool, monitor: Monitor) -> Compiled:
    polynomial = _polynomial(grounding, families)
    graph, blocks, backend, reason = _run(polynomial, backend, encoding, grounding.once, monitor)
    network = polynomial.network
    named = network.variables.named.nonzero()[0]
    return Compiled(
        graph=graph,
        variables=network.variables.take(named),
        parameters=polynomial.parameters,
        families=families_of(polynomial),
        roles=grounding.roles,
        backend=backend,
        reason=reason,
        ground_atoms=len(named),
        undirected=not grounding.network.directed.all(),
        random_auxiliaries=_has_random_auxiliaries(network),
        blocks=blocks,
    )


def _run(
    polynomial: Polynomial, backend: str, encoding: str, once: bool, monitor: Monitor
) -> tuple[Graph, Blocks | None, str, str]:
    # Each back end has dependencies of its own, which the others should not wait for.
    if backend == "auto":
        from relac.compile.auto import compile_auto

        graph, backend, reason = compile_auto(polynomial, encoding, monitor)
        return graph, None, backend, reason
    blocks = None
    if backend == "dense":
        from relac.compile.dense.backend import compile_dense

        graph, blocks = compile_dense(polynomial, once, monitor)
    elif backend == "ddnnf":
        from relac.compile.search.backend import compile_ddnnf

        graph = compile_ddnnf(polynomial, encoding, monitor)
    elif backend == "sdd":
        from relac.compile.sdd.backend import compile_sdd

        graph = compile_sdd(polynomial, encoding, monitor)
    else:
        from relac.compile.eliminate.backend import compile_eliminate

        graph = compile_eliminate(polynomial, monitor)
    return graph, blocks, backend, "it was asked for"


def _has_random_auxiliaries(network: GroundNetwork) -> bool:
    families = network.family_of[~network.variables.named]
    if (families < 0).any():
        return True
    numbers = set(network.distribution_of[families].tolist())
    return not all(is_deterministic(network.distributions[number]) for number in numbers)
