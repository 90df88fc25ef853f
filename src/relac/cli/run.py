"""Runs one subcommand, and turns whatever stops it into a message and an exit status."""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from relac.cli.arguments import UsageError, help_command, parse
from relac.cli.console import Console
from relac.support.errors import LimitError, RelacError, RelacWarning
from relac.support.monitor import Monitor

BAD_INPUT = 1
BAD_USAGE = 2
LIMIT_REACHED = 3
_KILLED_BY = 128

# How often a job past its time limit is woken from a read or write that blocks.
_WAKE_SECONDS = 0.2
# Long enough for the finaliser that swallowed a signal's exception to be over.
_SIGNAL_AGAIN_SECONDS = 0.01
_LONGEST_TIMER = 10**8


class _Terminated(BaseException):
    """SIGTERM or SIGHUP, as an exception, so that draft files are removed on the way out."""


def leaves_work_behind(status: int) -> bool:
    """Whether Python, on its way out, might wait for threads that nobody wants or for a pipe that nobody reads."""
    return status >= LIMIT_REACHED or bool(status and threading.active_count() > 1)


def run_words(words: Sequence[str]) -> int:
    console = Console()
    try:
        with _warnings_on(console), _handling([signal.SIGTERM, signal.SIGHUP], _terminate), _signalling_again():
            _dispatch(parse(words), console)
    except SystemExit as stop:
        return int(stop.code or 0)
    except BrokenPipeError:
        return 0
    except KeyboardInterrupt:
        return _KILLED_BY + signal.SIGINT
    except _Terminated as stop:
        return _KILLED_BY + stop.args[0]
    except Exception as error:
        status, message = _explain(error, words)
        console.say("error", message)
        return status
    finally:
        console.progress("")
    return 0


def _explain(error: Exception, words: Sequence[str]) -> tuple[int, object]:
    if isinstance(error, UsageError):
        return BAD_USAGE, f"{error} (see `{help_command(words)}`)"
    if isinstance(error, RelacError):
        return LIMIT_REACHED if isinstance(error, LimitError) else BAD_INPUT, error
    if isinstance(error, OSError):
        return BAD_INPUT, RelacError(error.strerror or str(error), error.filename)
    if os.environ.get("RELAC_DEBUG"):
        raise error
    if isinstance(error, MemoryError | RecursionError):
        return LIMIT_REACHED, "out of memory" if isinstance(error, MemoryError) else "the input nests too deeply"
    return BAD_INPUT, f"internal fault, please report it (RELAC_DEBUG=1 shows where): {error!r}"


def _dispatch(options: Namespace, console: Console) -> None:
    from relac.cli.dispatch import run

    limit = getattr(options, "time_limit", None)
    show = console.progress if console.shows_progress else None
    monitor = Monitor(limit, getattr(options, "memory_limit", None), show)
    with _waking_after(limit):
        monitor.run(lambda: run(options, monitor, console))


def _terminate(number: int, _: object) -> None:
    raise _Terminated(number)


@contextmanager
def _handling(numbers: Sequence[int], handler: Callable[[int, object], None]) -> Iterator[bool]:
    """Yields whether the handler is in place. A signal that the caller ignores, as nohup does, stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, handler)
    try:
        yield bool(taken)
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _signalling_again() -> Iterator[None]:
    """Python prints and drops an exception that lands in a finaliser. The monitor throws its own again unasked."""
    usual, timers = sys.unraisablehook, []

    def on_loss(lost: sys.UnraisableHookArgs) -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt | _Terminated):
            number = lost.exc_value.args[0] if isinstance(lost.exc_value, _Terminated) else signal.SIGINT
            timers.append(threading.Timer(_SIGNAL_AGAIN_SECONDS, os.kill, [os.getpid(), number]))
            timers[-1].start()
        elif isinstance(lost.exc_value, Exception):
            usual(lost)

    sys.unraisablehook = on_loss
    try:
        yield
    finally:
        sys.unraisablehook = usual
        for timer in timers:
            timer.cancel()


@contextmanager
def _waking_after(seconds: float | None) -> Iterator[None]:
    """The monitor can only stop running Python code. Any signal handler is that, even during a system call."""
    with _handling([signal.SIGALRM] if seconds else [], lambda *_: None) as handled:
        if seconds and handled:
            signal.setitimer(signal.ITIMER_REAL, min(seconds, _LONGEST_TIMER), _WAKE_SECONDS)
        try:
            yield
        finally:
            if handled:
                signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def _warnings_on(console: Console) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", RelacWarning)
        warnings.showwarning = lambda message, *_, **__: console.say("warning", message)
        yield
