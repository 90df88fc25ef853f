"""The `relac` command's process: what is set before anything large is imported."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence

# Imports and readers make many objects and few cycles, so the default of 700 wastes time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(words: Sequence[str] | None = None) -> int:
    """Without `words` it runs the process's own command line, and owns the process: its signals, and how it ends."""
    try:
        from relac.cli.run import run_as_process, run_words
        from relac.support.memory import ulimits

        if words is not None:
            return run_words(words)
        _prepare()
        if ulimits():
            from relac.cli.supervisor import supervised

            return supervised(run_as_process)
        status = run_as_process()
        # Python exits as usual, but need not search everything for cycles first: a sixth of a small job's time.
        gc.freeze()
        return status
    except KeyboardInterrupt:
        if words is None:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            os.kill(os.getpid(), signal.SIGINT)
        return 128 + signal.SIGINT


def _prepare() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.stdout is not None and isinstance(sys.stdout.buffer, io.RawIOBase):
        # Under PYTHONUNBUFFERED, a write that a signal interrupts would lose the rest of its bytes.
        sys.stdout = open(sys.stdout.fileno(), "w", encoding="utf-8", closefd=False)  # noqa: SIM115
