"""The rows that a circuit must evaluate in every iteration, with equal ones merged."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from relac.learning.spool import Spool
from relac.support.arrays import Floats, Ints

# Rows are merged in a pool of this size. With more distinct rows than that, a row may be evaluated once a pool.
_POOL_BYTES = 2**24
# The engines take four bytes a cell, so they get this many cells at a time.
_BATCH_CELLS = 2**21
_FEWEST_ROWS = 64


def merged(states: Ints, weights: Floats) -> tuple[Ints, Floats, Ints]:
    """The distinct rows, their total weights, and which of them each row equals.

    Sorting by a hash brings equal rows together, and comparing neighbours decides.
    """
    size = states.shape[1] * states.itemsize
    padded = np.zeros((len(states), -(-size // 4) * 4), np.uint8)
    padded[:, :size] = np.ascontiguousarray(states).view(np.uint8).reshape(len(states), size)
    words = padded.view(np.uint32)
    multipliers = np.arange(1, words.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    multipliers = (multipliers ^ multipliers >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9) | np.uint64(1)
    order = np.argsort(np.einsum("ij,j->i", words, multipliers))
    words = words[order]
    is_new = np.ones(len(states), dtype=bool)
    is_new[1:] = (words[1:] != words[:-1]).any(axis=1)
    inverse = np.empty(len(states), dtype=np.int64)
    inverse[order] = np.cumsum(is_new) - 1
    return states[order[is_new]], np.bincount(inverse, weights).astype(float), inverse


class Rows:
    """Add rows, call `finish`, and then iterate over batches of states and weights."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._pool: list[tuple[Ints, Floats]] = []
        self._pooled = 0
        self.count = 0

    def add(self, states: Ints, weights: Floats) -> None:
        self._pool.append((states, weights))
        self._pooled += states.nbytes + weights.nbytes
        if self._pooled > _POOL_BYTES:
            self._merge()
            if self._pooled > _POOL_BYTES // 2:
                self._flush()

    def finish(self) -> None:
        if self._pool:
            self._merge()
            self._flush()

    def _merge(self) -> None:
        states, weights, _ = merged(*map(np.concatenate, zip(*self._pool, strict=True)))
        self._pool, self._pooled = [(states, weights)], states.nbytes + weights.nbytes

    def _flush(self) -> None:
        states, weights = self._pool.pop()
        step = max(_BATCH_CELLS // max(states.shape[1], 1), _FEWEST_ROWS)
        for first in range(0, len(states), step):
            self._spool.append(states[first : first + step].copy(), weights[first : first + step].copy())
        self.count += len(states)
        self._pooled = 0

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        return ((states, weights) for states, weights in self._spool)
