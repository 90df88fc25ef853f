"""The default engine: the passes in C++, with evidence sets in SIMD lanes and blocks of them on threads."""

from __future__ import annotations

import os
from typing import NamedTuple

from relac import _core
from relac.circuits.engines.sets import Sets, Sweep, empty_sweep
from relac.circuits.layout import fields_of
from relac.models.compiled import Compiled
from relac.support.arrays import Ints, starts_of
from relac.support.monitor import check_limits, current_monitor

# The passes use fewer lanes and threads to keep their working memory within this, and this share of what is free.
_MAX_SCRATCH_BYTES = 2**31
_SCRATCH_SHARE = 0.25
_MAX_THREADS = 1024


class _Reading(NamedTuple):
    reported: Ints
    leaves: Ints
    readout: _core.Readout
    columns: int


def interruptible(progress: float) -> None:
    """The poll of native code. Running any Python is enough for Ctrl-C to take effect."""
    check_limits()


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class NativeEngine:
    """Holds no lock, so it is safe after a fork; threads that race to fill a cache fill it alike."""

    def __init__(self, compiled: Compiled, max_lanes: int = 8) -> None:
        self._compiled = compiled
        self._max_lanes = max_lanes
        self._sizes = compiled.variables.cardinalities
        self._budget = min(_MAX_SCRATCH_BYTES, int(current_monitor().free_memory() * _SCRATCH_SHARE))
        self._programs: dict[bool, _core.Program] = {}
        self._idle: list[_core.Scratch] = []
        self._last: _Reading | None = None

    def sweep(self, sets: Sets, reported: Ints, leaves: Ints, threads: int) -> Sweep:
        last = self._last
        if last is None or last.reported is not reported or last.leaves is not leaves:
            program = self._program(fold=not len(leaves))
            last = self._last = _Reading(reported, leaves, *_core.make_readout(program, reported, leaves))
        states, soft, likelihoods = sets
        count = len(states)
        result = empty_sweep(count, last.columns, len(leaves))
        threads = 1 if count < 2 else min(threads or processors(), _MAX_THREADS)
        try:
            scratch = self._idle.pop()
        except IndexError:
            scratch = _core.make_scratch(self._budget)
        _core.run_passes(
            last.readout, scratch, states, soft, likelihoods, *result, threads, self._max_lanes, interruptible
        )
        self._idle.append(scratch)
        return result

    def _program(self, fold: bool) -> _core.Program:
        if fold not in self._programs:
            graph, values = fields_of(self._compiled.graph), self._compiled.parameters.values
            self._programs[fold] = _core.make_program(*graph, starts_of(self._sizes), values, fold, interruptible)
        return self._programs[fold]
