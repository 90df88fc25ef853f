"""Runs a job on a Dask cluster."""

from __future__ import annotations

import logging
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from relac.circuits.engines.slices import run_slices_with
from relac.support.errors import InputError, LimitError, RelacError
from relac.support.monitor import Monitor
from relac.tables.run.job import Job, Outcome, Task
from relac.tables.run.threads import in_order

try:
    import distributed
except ModuleNotFoundError:
    raise InputError("--scheduler needs Dask; install relac with its dask extra") from None

_CONNECT_SECONDS = 5
_LEAVE_SECONDS = 2
# Tasks started for each thread of the cluster, so that none waits while a result travels.
_TASKS_A_THREAD = 2


@contextmanager
def connected_client(address: str) -> Iterator[Any]:
    """A client of a cluster that has workers. Losing the scheduler inside the block is an InputError."""
    with _connect(address) as client, _connected(client, address):
        if not client.nthreads():
            raise InputError(f"the Dask scheduler at {address} has no workers")
        yield client


@contextmanager
def cluster(job: Job, address: str) -> Iterator[tuple[Callable[[Task, str | None], Callable[[float], Outcome]], int]]:
    """Yields what starts a task, and how many to keep started."""
    with connected_client(address) as client:
        # A plugin goes to each worker once, newcomers included. Dask would drop and resend a task's result.
        holder = _Holder(job)

        def submit(task: Task, path: str | None) -> Callable[[float], Outcome]:
            portable = _Opaque([(part.portable(), names) for part, names in task])
            return _start(client, address, _run, holder.name, portable, path)

        try:
            with _connected(client, address):
                client.register_plugin(_Remover(holder.name, client.id))
                client.register_plugin(holder)
            yield submit, sum(client.nthreads().values()) * _TASKS_A_THREAD
        finally:
            with suppress(Exception):
                client.sync(
                    client.scheduler.unregister_worker_plugin, name=holder.name, callback_timeout=_LEAVE_SECONDS
                )


@contextmanager
def sharing_slices(address: str, monitor: Monitor) -> Iterator[None]:
    """Inside it, the slices of one long evaluation in this process are run by the cluster's workers."""
    with connected_client(address) as client:
        ahead = sum(client.nthreads().values()) * _TASKS_A_THREAD

        def mapper(function: Callable[[int], Any], items: Iterable[int]) -> Iterator[Any]:
            # As a task's result, it is sent once, and made again if its worker dies.
            held = client.submit(_unwrapped, _Opaque(function), pure=False)
            return in_order((_start(client, address, _apply, held, item) for item in items), ahead, monitor)

        with run_slices_with(mapper):
            yield


class _Remover(distributed.SchedulerPlugin):  # type: ignore[misc]
    """Takes a worker plugin, and itself, off the cluster when a client leaves, even if that client was killed."""

    def __init__(self, name: str, client: str) -> None:
        self.name = name
        self._client = client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            scheduler.remove_plugin(self.name)
            scheduler.loop.add_callback(self._unregister, scheduler)

    async def _unregister(self, scheduler: Any) -> None:
        # A client that ended in good order has done so itself.
        with suppress(ValueError):
            await scheduler.unregister_worker_plugin(None, self.name)


class _Holder(distributed.WorkerPlugin):  # type: ignore[misc]
    def __init__(self, job: Job) -> None:
        self.name = f"relac-{os.urandom(8).hex()}"
        self.job = job


class _Opaque:
    """Keeps Dask from searching an argument for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrapped(wrapped: _Opaque) -> Any:
    return wrapped.value


def _apply(function: Callable[[int], Any], item: int) -> Any:
    return function(item)


def _run(name: str, wrapped: _Opaque, path: str | None) -> Outcome:
    return distributed.get_worker().plugins[name].job.run(wrapped.value, path)


def _start(client: Any, address: str, function: Callable[..., Any], *arguments: object) -> Callable[[float], Any]:
    """Returns what waits a moment for the result."""
    with _connected(client, address):
        future = client.submit(function, *arguments, pure=False)
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    return lambda seconds: _result(future, done, seconds, address)


def _result(future: Any, done: threading.Event, seconds: float, address: str) -> Any:
    # A timeout on `result` itself would also cut short the transfer.
    if not done.wait(seconds):
        raise TimeoutError
    try:
        with _connected(future.client, address):
            return future.result()
    except distributed.KilledWorker:
        raise LimitError("one task killed several Dask workers in turn; they may need more memory") from None


@contextmanager
def _connected(client: Any, address: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(f"the Dask scheduler and workers need the same relac and extras as here: {error}") from None
    except (RelacError, BrokenPipeError):
        raise
    except Exception as error:
        if isinstance(error, CancelledError | OSError) or client.status != "running":
            raise InputError(f"lost the Dask scheduler at {address}") from None
        raise


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


@contextmanager
def quiet() -> Iterator[None]:
    """Dask logs tracebacks for faults that it recovers from or that are raised anyway.

    This changes settings of the whole process, so it is for the command alone.
    """
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        logger.setLevel(level)
