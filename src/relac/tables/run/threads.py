"""Runs steps of a stream side by side, a few ahead of the one whose result is wanted."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextvars import copy_context
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeVar

from relac.circuits.engines.native_engine import processors
from relac.support.monitor import Monitor

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

Item = TypeVar("Item")
Result = TypeVar("Result")

# Steps started beyond one a thread, so that the threads stay busy while the caller reads and writes.
_SPARE_STEPS = 2
_WAIT_SECONDS = 0.05


class Threads:
    """A pool that starts only if it is needed."""

    def __init__(self, wanted: int | None, monitor: Monitor) -> None:
        self.count = min(wanted or processors(), processors())
        self._monitor = monitor
        self._pool: ThreadPoolExecutor | None = None

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        if self.count == 1:
            return map(function, items)
        few, items = at_most(items, 1)
        if few:
            return map(function, items)
        from concurrent.futures import ThreadPoolExecutor

        pool = self._pool = self._pool or ThreadPoolExecutor(self.count, "relac-table")
        # The context carries the monitor, so that a limit stops the steps too.
        started = (pool.submit(copy_context().run, function, item).result for item in items)
        return in_order(started, self.count + _SPARE_STEPS, self._monitor)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)


def at_most(items: Iterable[Item], count: int) -> tuple[bool, Iterator[Item]]:
    """Whether there are no more than `count` items, and all the items."""
    rest = iter(items)
    first = deque(islice(rest, count + 1))
    # A chain would keep the first items alive to the end.
    return len(first) <= count, chain((first.popleft() for _ in range(len(first))), rest)


def in_order(starting: Iterator[Callable[[float], Result]], ahead: int, monitor: Monitor) -> Iterator[Result]:
    """Taking from `starting` starts a step, and gives what waits a moment for its result or raises TimeoutError."""
    started: deque[Callable[[float], Result]] = deque()
    while True:
        started.extend(islice(starting, ahead - len(started)))
        if not started:
            return
        try:
            result = started[0](_WAIT_SECONDS)
        except TimeoutError:
            monitor.poll()
        else:
            started.popleft()
            yield result
