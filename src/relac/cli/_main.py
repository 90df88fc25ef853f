"""The `relac` command's process: what is set before anything large is imported, and how it ends."""

from __future__ import annotations

import gc
import io
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_INTERRUPTED = 130
# relac does no dense linear algebra, and starting these pools costs more than evaluating a small circuit.
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# These only attach docstrings to numpy's C functions, which takes an eighth of its import.
_NUMPY_HELP = ("numpy._core._add_newdocs", "numpy._core._add_newdocs_scalars")
# Imports and readers make many objects and few cycles, so the default of 700 wastes time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(words: Sequence[str] | None = None) -> int:
    """Without `words` it runs the process's own command line, and may end the process."""
    try:
        if words is None:
            _prepare()
        from relac.cli._run import leaves_work_behind, run_words

        status = run_words(sys.argv[1:] if words is None else words)
    except KeyboardInterrupt:
        return _INTERRUPTED
    if words is None:
        if leaves_work_behind(status):
            os._exit(status)
        # Collecting everything on the way out would take a tenth of a small job's time.
        gc.freeze()
    return status


def _prepare() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for name in _BLAS_THREADS:
        os.environ.setdefault(name, "1")
    for name in _NUMPY_HELP:
        sys.modules.setdefault(name, type(sys)(name))
    if sys.stdout is not None and isinstance(sys.stdout.buffer, io.RawIOBase):
        # Under PYTHONUNBUFFERED, a write that a signal interrupts would lose the rest of its bytes.
        sys.stdout = open(sys.stdout.fileno(), "w", encoding="utf-8", closefd=False)  # noqa: SIM115
