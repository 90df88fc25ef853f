"""Ends the command when the job does not end by itself.

The library stops only where it polls. A blocked read, one long call into another library, or a finaliser that swallows
Ctrl-C could keep it going. The command owns its process, so a thread gives the job a moment to stop, and then removes
its drafts, reports and exits.
"""

from __future__ import annotations

import os
import select
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import NoReturn

from relac.cli.console import Console
from relac.support.drafts import remove_own_drafts
from relac.support.monitor import Monitor

LIMIT_REACHED = 3
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

_TICK_SECONDS = 0.1
_GRACE_SECONDS = 0.5


class Watchdog:
    """Takes over the signals that stop a process, so it is for the main thread of the command's own process."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self.signalled: int | None = None
        self._done = threading.Event()
        self._reporting = threading.Lock()
        self._usual_hook = sys.unraisablehook
        sys.unraisablehook = self._on_lost_exception
        # A signal that the caller ignores, as nohup does, stays ignored.
        self._taken = [number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
        for number in self._taken:
            signal.signal(number, self._on_signal)

    def watch(self, monitor: Monitor) -> None:
        threading.Thread(target=self._wait, args=[monitor], name="relac-watchdog", daemon=True).start()

    def release(self) -> None:
        """The job is over. If a signal ended it, the process dies here."""
        self._done.set()
        self._restore_signals()
        if self.signalled:
            self._die(self.signalled)

    def end_at_limit(self, message: object) -> NoReturn:
        """Freeing the job's memory, or waiting for its threads, could take as long again as the limit."""
        # Standard error may be a full pipe that nobody reads.
        with suppress(OSError, MemoryError):
            if self._reporting.acquire(timeout=_GRACE_SECONDS) and select.select([], [2], [], _GRACE_SECONDS)[1]:
                self._console.say("error", message)
        try:
            remove_own_drafts()
        finally:
            os._exit(LIMIT_REACHED)

    def _wait(self, monitor: Monitor) -> None:
        while not self.signalled and not monitor.passed:
            if self._done.wait(_TICK_SECONDS):
                return
        if self._done.wait(_GRACE_SECONDS):
            return
        if self.signalled:
            self._die(self.signalled)
        self.end_at_limit(monitor.error(str(monitor.passed)))

    def _on_signal(self, number: int, _: object) -> None:
        """The job unwinds. A second signal kills it at once."""
        self.signalled = number
        self._restore_signals()
        raise KeyboardInterrupt

    def _on_lost_exception(self, lost: sys.UnraisableHookArgs) -> None:
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            self._usual_hook(lost)

    def _restore_signals(self) -> None:
        for number in self._taken:
            signal.signal(number, signal.SIG_DFL)

    def _die(self, number: int) -> NoReturn:
        """A shell leaves its loop only if the command was killed by the signal. Status 130 would not do."""
        remove_own_drafts()
        os.kill(os.getpid(), number)
        time.sleep(_TICK_SECONDS)
        # The first process of a container cannot be killed from within.
        os._exit(128 + number)
