"""Whole assignments, picked from the root down: the most probable one, and samples."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from relac import _core
from relac.circuits.engines.native_engine import interruptible
from relac.circuits.engines.sets import IMPOSSIBLE, OUT_OF_RANGE, Sets
from relac.circuits.evidence import UNOBSERVED
from relac.circuits.layout import fields_of
from relac.models.compiled import Compiled
from relac.support.arrays import Floats, Ints, starts_of
from relac.support.errors import EvidenceError, ImpossibleEvidenceError, InputError
from relac.support.monitor import current_monitor


@contextmanager
def posterior_of(compiled: Compiled) -> Iterator[_core.Posterior]:
    assert not compiled.blocks, "the root of a graph under block nodes means nothing"
    # The posterior borrows these arrays, so they are held for as long as it is used.
    graph = fields_of(compiled.graph)
    try:
        yield _core.make_posterior(*graph, starts_of(compiled.variables.cardinalities), compiled.parameters.values)
    except ValueError as error:
        raise InputError(f"not a valid circuit: {error}") from None


def most_probable(compiled: Compiled, sets: Sets) -> tuple[Ints, Floats, Ints]:
    """The best assignment for each set, and the mantissa and exponent of its weight."""
    if compiled.blocks:
        from relac.circuits.engines import block_descent

        return block_descent.most_probable(compiled, sets)
    count = len(sets.states)
    result = np.full(sets.states.shape, UNOBSERVED, dtype=np.int32), np.empty(count), np.empty(count, dtype=np.int64)
    with posterior_of(compiled) as posterior:
        _core.most_probable(posterior, *sets, *result, interruptible)
    return result


def draw_samples(compiled: Compiled, sets: Sets, count: int, seed: int | None, rows: int) -> Iterator[Ints]:
    """Samples given one evidence set, in at least one block of at most `rows`."""
    key = int(np.random.SeedSequence(seed).generate_state(1, np.uint64).view(np.int64)[0])
    monitor = current_monitor()
    monitor.stage("sampling", "samples", "raise the limit, or draw fewer at a time")
    monitor.reserve(min(count, rows, 2**62) * max(sets.states.nbytes, 1), "the samples")
    spans = ((first, min(rows, count - first)) for first in range(0, max(count, 1), max(rows, 1)))
    if compiled.blocks:
        from relac.circuits.engines.block_descent import draw

        yield from (draw(compiled, sets, key, first, size) for first, size in spans)
        return
    with posterior_of(compiled) as posterior:
        mantissa = _core.condition_posterior(posterior, *sets, interruptible)
        if not mantissa > 0:
            raise ImpossibleEvidenceError(IMPOSSIBLE) if mantissa == 0 else EvidenceError(OUT_OF_RANGE)
        for first, size in spans:
            samples = np.zeros((size, sets.states.size), dtype=np.int32)
            _core.draw_samples(posterior, key, first, samples, interruptible)
            yield samples
