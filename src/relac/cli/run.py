"""Runs one subcommand, and turns whatever stops it into a message and an exit status."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from relac.cli.arguments import UsageError, help_command, parse
from relac.cli.console import Console, flush_results
from relac.cli.watchdog import LIMIT_REACHED, Watchdog
from relac.support.errors import LimitError, RelacError, RelacWarning
from relac.support.memory import is_out_of_memory
from relac.support.monitor import Monitor, out_of_memory

BAD_INPUT = 1
BAD_USAGE = 2


def run_as_process() -> int:
    console = Console()
    watchdog = Watchdog(console)
    try:
        return run_words(sys.argv[1:], console, watchdog)
    finally:
        watchdog.release()
        flush_results()


def run_words(words: Sequence[str], console: Console | None = None, watchdog: Watchdog | None = None) -> int:
    console = console or Console()
    try:
        with _warnings_on(console):
            _dispatch(words, console, watchdog)
    except SystemExit as stop:
        return int(stop.code or 0)
    except BrokenPipeError:
        return 0
    except Exception as error:
        if watchdog and watchdog.signalled:
            # An extension module that is interrupted while it loads raises an error of its own.
            raise KeyboardInterrupt from None
        status, message = _explain(error, words)
        if watchdog and status == LIMIT_REACHED:
            flush_results()
            watchdog.end_at_limit(message)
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
    if is_out_of_memory(error):
        return LIMIT_REACHED, out_of_memory()
    if isinstance(error, OSError):
        return BAD_INPUT, RelacError(error.strerror or str(error), error.filename)
    if os.environ.get("RELAC_DEBUG"):
        raise error
    if isinstance(error, RecursionError):
        return LIMIT_REACHED, "the input nests too deeply"
    return BAD_INPUT, f"internal fault, please report it (RELAC_DEBUG=1 shows where): {error!r}"


def _dispatch(words: Sequence[str], console: Console, watchdog: Watchdog | None) -> None:
    options = parse(words)
    from relac.cli.dispatch import run

    show = console.progress if console.shows_progress else None
    monitor = Monitor(getattr(options, "time_limit", None), getattr(options, "memory_limit", None), show)
    if watchdog:
        watchdog.watch(monitor)
    with monitor.watching():
        run(options, monitor, console)


@contextmanager
def _warnings_on(console: Console) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", RelacWarning)
        warnings.showwarning = lambda message, *_, **__: console.say("warning", message)
        yield
