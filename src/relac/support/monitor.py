"""Time and memory limits, and progress, for one job.

The library runs in other people's processes, so nothing is thrown into a thread: that could land in a `finally`, or
while a lock is held. A thread looks at the clock and the memory and sets a flag, and the job's loops poll it.
"""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

from relac.support.errors import InputError, LimitError, RelacError
from relac.support.memory import is_out_of_memory, machine_memory, mappable_memory, ulimits
from relac.support.memory import resident_memory as resident_memory

Result = TypeVar("Result")
Item = TypeVar("Item")

_TICK_SECONDS = 0.05
_DEFAULT_SHARE_OF_MEMORY = 0.75

_watching: ContextVar[Monitor | None] = ContextVar("watching", default=None)


class Monitor:
    """Knows how far a job has got, and stops it at its limits.

    Inside `watching()`, Python loops call `check_limits` or go through `polled`. Native loops call `poll`, and code
    that is about to make a large array calls `reserve`.
    """

    def __init__(
        self,
        time_limit: float | None = None,
        memory_limit: int | None = None,
        show: Callable[[str], None] | None = None,
    ) -> None:
        self.time_limit = time_limit
        self.memory_limit = memory_limit or int(machine_memory() * _DEFAULT_SHARE_OF_MEMORY)
        self._show = show
        self._ulimits = ulimits()
        self._start = time.monotonic()
        self._stage = "starting"
        self._unit = ""
        self._advice = ""
        self._progress = 0.0
        # The limit that the watching thread has seen pass.
        self.passed: str | None = None

    def stage(self, name: str, unit: str = "", advice: str = "") -> None:
        """Begin a stage such as "grounding". `unit` is what `poll` counts; `advice` is what to try if it stops."""
        if self.passed:
            raise self.error(self.passed)
        self._stage, self._unit, self._advice, self._progress = name, unit, advice, 0.0

    def poll(self, progress: float = 0.0) -> None:
        """Record progress, and raise LimitError past a limit."""
        self._progress = progress or self._progress
        if cause := self.passed or self._overrun():
            raise self.error(cause)

    def free_memory(self) -> int:
        return max(0, min(self.memory_limit - resident_memory(), mappable_memory()))

    def reserve(self, size: float, purpose: str) -> None:
        """Raise LimitError unless `size` more bytes fit."""
        if size > self.free_memory():
            own = size > self.memory_limit - resident_memory() or not self._ulimits
            cause = self._memory_cause() if own else out_of_memory(self._ulimits)
            raise self.error(f"{cause} ({purpose} would take {format_size(size)})")

    def error(self, cause: str) -> LimitError:
        advice = self._advice or "raise the limit, or narrow the job with --query"
        return LimitError(f"{cause} while {self._status()}; {advice}")

    def run(self, job: Callable[[], Result]) -> Result:
        """Do `job` inside `watching()`."""
        with self.watching():
            return job()

    @contextmanager
    def watching(self) -> Iterator[None]:
        done = threading.Event()

        def watch() -> None:
            while not self.passed and not done.wait(_TICK_SECONDS):
                with suppress(MemoryError):
                    self.passed = self._overrun()
                    if self._show:
                        self._show(self._status())

        watcher = threading.Thread(target=watch, name="relac-monitor", daemon=True)
        token = _watching.set(self)
        try:
            watcher.start()
            yield
        except Exception as error:
            if not isinstance(error, RelacError) and is_out_of_memory(error):
                raise self.error(out_of_memory(self._ulimits)) from None
            raise
        finally:
            done.set()
            _watching.reset(token)
            if watcher.is_alive():
                watcher.join()
            if self._show:
                self._show("")

    def _status(self) -> str:
        counted = f"{self._progress:,.0f} {self._unit}, " if self._unit and self._progress else ""
        return f"{self._stage} ({counted}{time.monotonic() - self._start:.1f} s, {format_size(resident_memory())})"

    def _overrun(self) -> str | None:
        if self.time_limit is not None and time.monotonic() - self._start > self.time_limit:
            return f"time limit of {self.time_limit:g} s reached"
        return self._memory_cause() if resident_memory() > self.memory_limit else None

    def _memory_cause(self) -> str:
        return f"memory limit of {format_size(self.memory_limit)} reached"


def current_monitor() -> Monitor:
    """For code that takes no monitor: the one that is watching this thread, or one with the default limits."""
    return _watching.get() or Monitor()


def check_limits() -> None:
    """Raise LimitError if this thread's job has passed a limit. It only reads a flag, so any loop can afford it."""
    monitor = _watching.get()
    if monitor is not None and monitor.passed:
        raise monitor.error(monitor.passed)


def polled(items: Iterable[Item]) -> Iterator[Item]:
    """The items, with `check_limits` before each."""
    monitor = _watching.get()
    for item in items:
        if monitor is not None and monitor.passed:
            raise monitor.error(monitor.passed)
        yield item


def out_of_memory(limits: Mapping[str, int] | None = None) -> str:
    """What to say when the system refuses memory."""
    limits = ulimits() if limits is None else limits
    named = " and ".join(f"`ulimit {option}` of {format_size(size)}" for option, size in limits.items())
    return f"out of memory under the {named}" if named else "out of memory"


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
