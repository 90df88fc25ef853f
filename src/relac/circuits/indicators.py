"""Gathers every kind of evidence into what an engine takes: states, and likelihoods that scale the indicators."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from relac.circuits.engines.sets import Sets, with_soft_evidence
from relac.circuits.evidence import UNOBSERVED, Errors, Evidence, Resolver
from relac.circuits.subsets import FIRST_CODE
from relac.support.arrays import Ints, starts_of
from relac.support.monitor import current_monitor


def sets_of(
    states: Ints, resolver: Resolver, soft: Mapping[str, object] | None = None, do: Evidence | None = None
) -> tuple[Sets, Errors]:
    """The sets of a matrix from `Resolver.complete`, and the rows that `soft` or `do` make invalid."""
    sets, errors = Sets(states), {} if do is None else resolver.intervene(states, do)
    if soft is not None:
        sets, faults = with_soft_evidence(states, soft, resolver, starts_of(resolver.variables.cardinalities))
        resolver.require_distinct(soft.keys())
        errors |= faults
    if resolver.codes and states.size and states.max() >= FIRST_CODE:
        sets = _without_codes(sets, resolver)
    return sets, errors


def _without_codes(sets: Sets, resolver: Resolver) -> Sets:
    sizes, coded = resolver.variables.cardinalities, sets.states >= FIRST_CODE
    variables, firsts = np.flatnonzero(coded.any(axis=0)), starts_of(sizes)
    current_monitor().reserve(16 * len(coded) * (int(sizes[variables].sum()) + len(sets.soft_leaves)), "the evidence")
    columns = dict(zip(sets.soft_leaves.tolist(), sets.likelihoods.T, strict=True))
    for variable in variables.tolist():
        likelihoods = resolver.codes.likelihoods(sets.states[:, variable], sizes[variable])
        for leaf, column in enumerate(likelihoods.T, int(firsts[variable])):
            columns[leaf] = column * columns.get(leaf, 1.0)
    matrix = np.ascontiguousarray(np.column_stack(np.broadcast_arrays(*columns.values())))
    return Sets(np.where(coded, UNOBSERVED, sets.states), np.array(list(columns), dtype=np.int32), matrix)
