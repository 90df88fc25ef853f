"""Under `ulimit -v` or `-d`, runs the command in a child process, to tell running out of memory from a crash.

When the system refuses them memory, OpenBLAS exits or raises SIGINT, and Rust and C++ libraries abort. No handler in
the same process can catch that, so the parent, which imports none of them, turns it into status 3.
"""

from __future__ import annotations

import ctypes
import mmap
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

from relac.cli.console import Console
from relac.cli.watchdog import LIMIT_REACHED, STOP_SIGNALS
from relac.support.monitor import out_of_memory

_PR_SET_PDEATHSIG = 1


def supervised(command: Callable[[], int]) -> int:
    """Returns the exit status, in the child and in the parent."""
    # Arrow's own allocator maps a gigabyte at a time.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # The child leaves its status here, plus one, when it ends in good order.
    verdict = mmap.mmap(-1, 1)
    child = os.fork()
    if not child:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        verdict[0] = command() + 1
        return verdict[0] - 1
    received = []

    def pass_on(number: int, _: object) -> None:
        received.append(number)
        with suppress(ProcessLookupError):
            os.kill(child, number)

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, pass_on)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if received or -status in (signal.SIGTERM, signal.SIGHUP, signal.SIGKILL, signal.SIGXCPU):
        stop = received[0] if received else -status
        with suppress(OSError):
            signal.signal(stop, signal.SIG_DFL)
        os.kill(os.getpid(), stop)
    if verdict[0]:
        return verdict[0] - 1
    if status != LIMIT_REACHED:
        Console().say("error", f"{out_of_memory()}, it seems: a library ended the process; raise the limit")
    return LIMIT_REACHED
