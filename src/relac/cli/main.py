"""The `relac` command's process: what is set before anything large is imported, and how it ends."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_INTERRUPTED = 130
# Imports and readers make many objects and few cycles, so the default of 700 wastes time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(words: Sequence[str] | None = None) -> int:
    """Without `words` it runs the process's own command line, and may end the process."""
    try:
        statuses = _prepare() if words is None else []
        from relac.cli.run import leaves_work_behind, run_words

        statuses.append(run_words(sys.argv[1:] if words is None else words))
    except KeyboardInterrupt:
        return _INTERRUPTED
    if words is None and leaves_work_behind(statuses[0]):
        os._exit(statuses[0])
    return statuses[0]


def _prepare() -> list[int]:
    """Returns where to put the exit status."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.stdout is not None and isinstance(sys.stdout.buffer, io.RawIOBase):
        # Under PYTHONUNBUFFERED, a write that a signal interrupts would lose the rest of its bytes.
        sys.stdout = open(sys.stdout.fileno(), "w", encoding="utf-8", closefd=False)  # noqa: SIM115
    statuses: list[int] = []
    atexit.register(_leave, statuses)
    return statuses


def _leave(statuses: list[int]) -> None:
    """Runs after every other exit handler, and spares Python freeing each object: a tenth of a small job's time."""
    if statuses:
        from contextlib import suppress

        for stream in filter(None, (sys.stdout, sys.stderr)):
            # Results have been flushed already, with their errors reported. This is help, which nobody may be reading.
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(statuses[0])
