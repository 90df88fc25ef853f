"""Reading and writing files, with failures reported as InputError."""

from __future__ import annotations

import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from relac.support.errors import InputError
from relac.support.monitor import current_monitor

PathLike = str | os.PathLike[str]

_WRITE_BEHIND_BYTES = 2**25

_PIECE_BYTES = 2**20


def name_of(path: PathLike) -> str:
    name = os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else None
    if not name or "\0" in name:
        raise InputError(f"expected the name of a file, not {path!r:.80}")
    return name


def open_to_read(path: PathLike) -> BinaryIO:
    try:
        return open(name_of(path), "rb")
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", os.fspath(path)) from None


def read_rest(file: BinaryIO, start: bytes = b"", copies: int = 2) -> bytes:
    """`start` and the rest of the file, if memory holds that many copies of it. Decoding text makes the second."""
    monitor, data = current_monitor(), io.BytesIO()
    data.write(start)
    try:
        monitor.reserve(copies * os.fstat(file.fileno()).st_size, "the file")
        # A pipe has no size, and one long read could be stopped by no limit.
        while data.write(file.read(_PIECE_BYTES)):
            monitor.poll()
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", str(file.name)) from None
    return data.getvalue()


@contextmanager
def write_atomically(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole."""
    path = name_of(path)
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # Devices and pipes must be written to, not replaced.
            with open(path, "wb") as file:
                yield file
        else:
            with _replacing(os.path.realpath(path)) as file:
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror or error}", path) from None


class _Draft(io.FileIO):
    """Has the system store a long file while it is still being made, so that the final fsync finds little to do."""

    _unstored = 0

    def write(self, data: Any, /) -> int:
        written = super().write(data)
        self._unstored += written
        if self._unstored >= _WRITE_BEHIND_BYTES and hasattr(os, "posix_fadvise"):
            self._unstored = 0
            with suppress(OSError):
                os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return written


@contextmanager
def _replacing(target: str) -> Iterator[BinaryIO]:
    draft = os.path.join(os.path.dirname(target), f".relac-{os.urandom(6).hex()}.part")
    try:
        with io.BufferedWriter(_Draft(draft, "xb")) as file:
            with suppress(OSError):
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            os.unlink(draft)
