"""Keeps the rows on the workers of a Dask cluster. In an iteration, only leaves' values and derivatives travel."""

from __future__ import annotations

import threading
from concurrent.futures import CancelledError
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from relac.learning.likelihood import Passes
from relac.learning.rows import Rows
from relac.support.arrays import Floats, Ints
from relac.support.errors import LimitError
from relac.support.monitor import check_limits, polled

_WAIT_SECONDS = 0.1
# How often the rows are sent for one evaluation. A worker that dies takes its rows with it.
_SENDINGS = 3


class _Held:
    """Keeps Dask from taking a tuple apart."""

    def __init__(self, batch: tuple[Ints, Floats]) -> None:
        self.batch = batch


class ClusterScores:
    """As `Evaluated.scores`. The workers let go of the rows when the client closes."""

    def __init__(self, client: Any, passes: Passes, rows: Rows) -> None:
        self._client, self._passes, self._rows = client, passes, rows
        self._sent: list[tuple[Any, Any, str]] = []

    def __call__(self, values: Floats, shift: int) -> list[tuple[float, Floats]]:
        import distributed

        for _ in range(_SENDINGS):
            self._sent = self._sent or self._send()
            submit = partial(self._client.submit, _score, pure=False, allow_other_workers=True)
            futures = [submit(passes, piece, values, shift, workers=[worker]) for passes, piece, worker in self._sent]
            try:
                return list(map(_result, futures))
            except (CancelledError, distributed.KilledWorker):
                if self._client.status != "running":
                    raise
                self._sent = []
        raise LimitError("the Dask workers that hold the rows keep dying; they may need more memory")

    def _send(self) -> list[tuple[Any, Any, str]]:
        """For each piece of the rows: the passes and the piece as futures, and its worker."""
        client = self._client
        threads = [worker for worker, count in client.nthreads().items() for _ in range(count)]
        if not threads:
            raise LimitError("the Dask cluster has no workers left")
        step = -(-self._rows.count // len(threads))
        passes = client.scatter(self._passes, broadcast=True, hash=False)
        pieces = (
            _Held((states[at : at + step], weights[at : at + step]))
            for states, weights in self._rows
            for at in range(0, len(weights), step)
        )
        placed = polled(zip(pieces, cycle(threads)))
        return [(passes, client.scatter(piece, [worker], hash=False), worker) for piece, worker in placed]


def _result(future: Any) -> tuple[float, Floats]:
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    while not done.wait(_WAIT_SECONDS):
        check_limits()
    result: tuple[float, Floats] = future.result()
    return result


def _score(passes: Passes, held: _Held, values: Floats, shift: int) -> tuple[float, Floats]:
    # Dask gives each task a thread already.
    return passes.score(held.batch, np.require(values, requirements=["A", "C"]), shift, threads=1)
