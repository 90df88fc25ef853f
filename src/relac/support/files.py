"""Reading and writing files, with failures reported as InputError."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from relac.support.drafts import draft_file
from relac.support.errors import InputError
from relac.support.memory import is_out_of_memory
from relac.support.monitor import current_monitor

PathLike = str | os.PathLike[str]

_DESCRIPTOR_FOLDERS = ("/dev/fd", "/proc/self/fd", "/proc/thread-self/fd")
_MOST_LINKS = 40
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
    with writing(path):
        descriptor = descriptor_named(path)
        if descriptor is not None or (os.path.exists(path) and not os.path.isfile(path)):
            # Devices and pipes must be written to, not replaced. Opening /dev/stdout anew would undo a shell's `>>`.
            with open(path if descriptor is None else os.dup(descriptor), "wb") as file:
                yield file
        else:
            with draft_file(os.path.realpath(path)) as file:
                yield file


@contextmanager
def writing(path: str) -> Iterator[None]:
    """Reports a failure to write to `path`."""
    try:
        yield
    except OSError as error:
        if isinstance(error, BrokenPipeError) or is_out_of_memory(error):
            raise
        raise InputError(f"cannot write: {error.strerror or error}", path) from None


def descriptor_named(path: str) -> int | None:
    """The open file that a path such as /dev/stdout, /dev/fd/3 or a link to one stands for."""
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        if name.isdecimal() and os.path.realpath(folder) in map(os.path.realpath, _DESCRIPTOR_FOLDERS):
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None
