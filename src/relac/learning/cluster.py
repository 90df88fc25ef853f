"""Keeps the rows on the workers of a Dask cluster. In an iteration, only leaves' values and derivatives travel."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import cycle

import numpy as np

from relac.learning.likelihood import Passes
from relac.learning.rows import Rows
from relac.support.arrays import Floats, Ints
from relac.support.monitor import check_limits, polled
from relac.tables.run.cluster import connected_client

_WAIT_SECONDS = 0.1


class _Held:
    """Keeps Dask from taking a tuple apart."""

    def __init__(self, batch: tuple[Ints, Floats]) -> None:
        self.batch = batch


@contextmanager
def cluster_scorer(
    passes: Passes, rows: Rows, address: str
) -> Iterator[Callable[[Floats, int], list[tuple[float, Floats]]]]:
    with connected_client(address) as client:
        import distributed

        threads = [worker for worker, count in client.nthreads().items() for _ in range(count)]
        step, workers = -(-rows.count // len(threads)), cycle(threads)
        shared = client.scatter(passes, broadcast=True, hash=False)
        batches = [
            client.scatter(_Held((states[at : at + step], weights[at : at + step])), [next(workers)], hash=False)
            for states, weights in polled(rows)
            for at in range(0, len(weights), step)
        ]

        def scores(values: Floats, shift: int) -> list[tuple[float, Floats]]:
            futures = [client.submit(_score, shared, batch, values, shift, pure=False) for batch in batches]
            while True:
                try:
                    distributed.wait(futures, _WAIT_SECONDS)
                except TimeoutError:
                    check_limits()
                else:
                    return [future.result() for future in futures]

        yield scores


def _score(passes: Passes, held: _Held, values: Floats, shift: int) -> tuple[float, Floats]:
    # Dask gives each task a thread already.
    return passes.score(held.batch, np.require(values, requirements=["A", "C"]), shift, threads=1)
