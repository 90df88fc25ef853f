"""Time and memory limits, and progress, for one job."""

from __future__ import annotations

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

from relac.support.errors import InputError, LimitError

Result = TypeVar("Result")
Item = TypeVar("Item")

_TICK_SECONDS = 0.05
# Finalisers and some libraries swallow any exception, so it is thrown again, after time enough to clean up.
_RETHROW_SECONDS = 1.0
_DEFAULT_SHARE_OF_MEMORY = 0.75

_watching: ContextVar[Monitor | None] = ContextVar("watching", default=None)


class _Overrun(BaseException):
    """Thrown into the working thread. Not an Exception, so that no handler on the way swallows it."""


class Monitor:
    """Knows how far a job has got, and stops it at its limits.

    Inside `watching()`, Python code is stopped wherever it is. Native loops call `poll`, and code that is about to
    make a large array calls `reserve`.
    """

    def __init__(
        self,
        time_limit: float | None = None,
        memory_limit: int | None = None,
        show: Callable[[str], None] | None = None,
    ) -> None:
        self.time_limit = time_limit
        self.memory_limit = memory_limit or int(_machine_memory() * _DEFAULT_SHARE_OF_MEMORY)
        self._show = show
        self._start = time.monotonic()
        self._stage = "starting"
        self._unit = ""
        self._advice = ""
        self._progress = 0.0
        # The limit that the watching thread has seen pass.
        self._passed: str | None = None

    def stage(self, name: str, unit: str = "", advice: str = "") -> None:
        """Begin a stage such as "grounding". `unit` is what `poll` counts; `advice` is what to try if it stops."""
        self._stage, self._unit, self._advice, self._progress = name, unit, advice, 0.0

    def poll(self, progress: float = 0.0) -> None:
        """Record progress, and raise LimitError past a limit."""
        self._progress = progress or self._progress
        if cause := self._overrun():
            raise self.error(cause)

    def free_memory(self) -> int:
        return max(0, self.memory_limit - resident_memory())

    def reserve(self, size: float, purpose: str) -> None:
        """Raise LimitError unless `size` more bytes fit."""
        if size > self.free_memory():
            limit = format_size(self.memory_limit)
            raise self.error(f"memory limit of {limit} reached ({purpose} would take {format_size(size)})")

    def error(self, cause: str) -> LimitError:
        advice = self._advice or "raise the limit, or narrow the job with --query"
        return LimitError(f"{cause} while {self._status()}; {advice}")

    def run(self, job: Callable[[], Result]) -> Result:
        """Do `job` inside `watching()`."""
        watch = self.watching()
        try:
            with watch:
                return job()
        except _Overrun as overrun:
            # It struck on the way into `__exit__`, as it does when freeing the job's data has kept the watcher waiting.
            watch.__exit__(_Overrun, overrun, None)
            raise

    @contextmanager
    def watching(self) -> Iterator[None]:
        worker, done, lock = threading.get_ident(), threading.Event(), threading.Lock()
        causes: list[str] = []

        def watch() -> None:
            while not done.wait(_RETHROW_SECONDS if causes else _TICK_SECONDS):
                if self._show:
                    self._show(self._status())
                if cause := causes[0] if causes else self._overrun():
                    self._passed = cause
                    with lock:
                        if not done.is_set():
                            causes.append(cause)
                            _throw_into(worker, _Overrun)

        watcher = threading.Thread(target=watch, name="relac-monitor", daemon=True)
        token = _watching.set(self)
        try:
            watcher.start()
            try:
                yield
            finally:
                # A throw that has not landed yet lands in this call. Withdrawing it would hang Python 3.11 under a
                # profiler or debugger.
                with lock:
                    done.set()
        except _Overrun:
            raise self.error(causes[0]) from None
        except MemoryError:
            raise self.error("out of memory") from None
        except Exception as error:
            # An extension module that is stopped while it loads raises an error of its own.
            if causes and not isinstance(error, LimitError):
                raise self.error(causes[0]) from None
            raise
        finally:
            done.set()
            _watching.reset(token)
            watcher.join()
            if self._show:
                self._show("")

    def _status(self) -> str:
        counted = f"{self._progress:,.0f} {self._unit}, " if self._unit and self._progress else ""
        return f"{self._stage} ({counted}{time.monotonic() - self._start:.1f} s, {format_size(resident_memory())})"

    def _overrun(self) -> str | None:
        if self.time_limit is not None and time.monotonic() - self._start > self.time_limit:
            return f"time limit of {self.time_limit:g} s reached"
        if resident_memory() > self.memory_limit:
            return f"memory limit of {format_size(self.memory_limit)} reached"
        return None


def current_monitor() -> Monitor:
    """For code that takes no monitor: the one that is watching this thread, or one with the default limits."""
    return _watching.get() or Monitor()


def check_limits() -> None:
    """Raise LimitError if this thread's job has passed a limit. It only reads a flag, so any loop can afford it."""
    monitor = _watching.get()
    if monitor is not None and monitor._passed:
        raise monitor.error(monitor._passed)


def polled(items: Iterable[Item]) -> Iterator[Item]:
    """The items, with `check_limits` before each."""
    monitor = _watching.get()
    for item in items:
        if monitor is not None and monitor._passed:
            raise monitor.error(monitor._passed)
        yield item


def _throw_into(thread: int, exception: type[BaseException]) -> None:
    """Make `thread` raise at its next bytecode, as Ctrl-C does."""
    import ctypes

    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(exception))


def resident_memory(process: int | str = "self") -> int:
    try:
        with open(f"/proc/{process}/statm", "rb") as file:
            return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else peak * 1024


def _machine_memory() -> int:
    size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError), open(container_limit, "rb") as file:
            size = min(size, int(file.read()))
    return size


def format_size(size: float) -> str:
    for unit in ("bytes", "KB", "MB", "GB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} TB"


def parse_size(text: str) -> int:
    """Bytes in a size such as "500MB", "1.5G" or "4096". Units are powers of 1024."""
    match = re.fullmatch(r"\s*(\d{1,20}(?:\.\d{0,20})?)\s*(?:([kmgt])i?)?b?\s*", text.lower(), re.ASCII)
    size = int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " ")) if match else 0
    if not size:
        raise InputError(f"{text!r} is not a size such as 500MB or 4GB")
    return size
