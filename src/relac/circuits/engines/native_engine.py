"""The default engine: the passes in C++, with evidence sets in SIMD lanes and blocks of them on threads."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np

from relac import _core
from relac.circuits.engines.sets import Sets, Sweep, Totals, empty_sweep
from relac.circuits.layout import fields_of
from relac.models.compiled import Compiled
from relac.support.arrays import Floats, Ints, starts_of
from relac.support.monitor import check_limits, current_monitor

# The passes use fewer lanes and threads to keep their working memory within this, and this share of what is free.
_MAX_SCRATCH_BYTES = 2**31
_SCRATCH_SHARE = 0.25
_MAX_THREADS = 1024
# Totals are added up in this many shares, a thread's task each, unless that takes more numbers than the second.
_SHARES = 64
_SHARE_NUMBERS = 2**22
_MAX_LANES = 8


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


def _threads(asked: int, sets: int) -> int:
    return 1 if sets < 2 else min(asked or processors(), _MAX_THREADS)


class NativeEngine:
    """Holds no lock, so it is safe after a fork; threads that race to fill a cache fill it alike."""

    def __init__(self, compiled: Compiled, max_lanes: int = _MAX_LANES) -> None:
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
        scratch, running = self._scratch(), (_threads(threads, count), self._max_lanes, interruptible)
        _core.run_passes(last.readout, scratch, states, soft, likelihoods, *result, *running)
        self._idle.append(scratch)
        return result

    def totals(self, sets: Sets, weights: Floats, values: Floats, threads: int) -> Totals:
        count = len(weights)
        shares = max(1, min(_SHARES, _SHARE_NUMBERS // max(len(values), 1)))
        share = (count // (shares * _MAX_LANES) + 1) * _MAX_LANES
        mantissas, exponents = np.empty(count), np.empty(count, np.int64)
        sums = np.zeros((-(-count // share), len(values)))
        program, scratch = self._program(fold=False), self._scratch()
        running = _threads(threads, count), self._max_lanes, interruptible
        _core.sum_passes(program, scratch, *sets, weights, values, mantissas, exponents, sums, share, *running)
        self._idle.append(scratch)
        return Totals(mantissas, exponents, sums.sum(axis=0))

    def _scratch(self) -> _core.Scratch:
        try:
            return self._idle.pop()
        except IndexError:
            return _core.make_scratch(self._budget)

    def _program(self, fold: bool) -> _core.Program:
        if fold not in self._programs:
            graph, values = fields_of(self._compiled.graph), self._compiled.parameters.values
            self._programs[fold] = _core.make_program(*graph, starts_of(self._sizes), values, fold, interruptible)
        return self._programs[fold]
