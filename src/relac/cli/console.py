"""Standard output and standard error."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, TextIO

from relac.support.errors import InputError
from relac.support.printable import printable

# A job shorter than this shows no progress.
_QUIET_SECONDS = 0.3
_CLEAR_LINE = "\r\x1b[K"
_LONGEST_MESSAGE = 4000


class Console:
    """Messages, each one line and said once, and below them a line of progress if standard error is a terminal."""

    def __init__(self) -> None:
        self.shows_progress = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._start = time.monotonic()
        self._progress_shown = False
        self._said: set[str] = set()
        self._lock = threading.RLock()

    def say(self, kind: str, message: object) -> None:
        text = str(message)
        if len(text) > _LONGEST_MESSAGE:
            text = f"{text[: _LONGEST_MESSAGE // 2]} ... {text[-_LONGEST_MESSAGE // 2 :]}"
        with self._lock:
            if text not in self._said:
                self._said.add(text)
                self.progress("")
                self._write(f"relac: {kind}: {printable(text)}\n")

    def progress(self, status: str) -> None:
        with self._lock:
            if status and self.shows_progress and time.monotonic() - self._start > _QUIET_SECONDS:
                self._write(_CLEAR_LINE + printable(status)[: width_of(sys.stderr) - 1])
                self._progress_shown = True
            elif self._progress_shown:
                self._write(_CLEAR_LINE)
                self._progress_shown = False

    @contextmanager
    def results(self) -> Iterator[BinaryIO]:
        """Standard output, for bytes."""
        if sys.stdout is None:
            raise InputError("cannot write: it is closed", "standard output")
        if sys.stdout.isatty():
            # Progress would be mixed up with the results.
            self.shows_progress = False
            self.progress("")
        try:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        except OSError as error:
            _discard_output()
            if isinstance(error, BrokenPipeError):
                raise
            raise InputError(f"cannot write: {error.strerror or error}", "standard output") from None

    def print(self, text: str) -> None:
        with self.results() as stream:
            stream.write(f"{text}\n".encode(errors="backslashreplace"))

    def _write(self, text: str) -> None:
        # With standard error closed or full there is nobody left to tell.
        with suppress(OSError, AttributeError):
            sys.stderr.buffer.write(text.encode(errors="backslashreplace"))
            sys.stderr.buffer.flush()


def width_of(stream: TextIO) -> int:
    try:
        return os.get_terminal_size(stream.fileno()).columns or 80
    except (OSError, AttributeError):
        return 80


def flush_results() -> None:
    """What is still waiting is help, or part of a job that failed, so a failure to write it is not reported."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        _discard_output()


def _discard_output() -> None:
    """Python would otherwise try again, and complain, when it exits."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
