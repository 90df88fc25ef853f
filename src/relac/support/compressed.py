"""Compressed files as streams. One that is read is told by its content, and one that is written by its extension."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from relac.support.errors import InputError
from relac.support.files import PathLike, name_of, write_atomically

_MARKS = {
    ".gz": rb"\x1f\x8b",
    ".bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    ".xz": rb"\xfd7zXZ\x00",
    ".zst": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_BUFFER_BYTES = 2**16
# Zstandard's streams give all that their input holds, which can be 30,000 times its size.
_ZSTD_STEP_BYTES = 2**12
# At their usual levels gzip and xz would take many times as long as the answers do, for a tenth less.
_QUICK_LEVEL = 1


def compression_of(head: bytes) -> str | None:
    """The usual extension of a file that starts with these bytes, if it is compressed."""
    return next((extension for extension, mark in _MARKS.items() if re.match(mark, head)), None)


def split_compression(name: str) -> tuple[str, str]:
    """
    >>> split_compression("rows.csv.GZ"), split_compression("rows.csv")
    (('rows.csv', '.gz'), ('rows.csv', ''))
    """
    stem, extension = os.path.splitext(name)
    return (stem, extension.lower()) if extension.lower() in _MARKS else (name, "")


def unpacked(stream: io.BufferedReader, file: str) -> io.BufferedReader:
    """The stream itself if it is not compressed. Closing the result closes it."""
    compression = compression_of(stream.peek(16))
    return io.BufferedReader(_Unpacking(stream, file, compression), _BUFFER_BYTES) if compression else stream


@contextmanager
def write_packed(path: PathLike) -> Iterator[BinaryIO]:
    """`write_atomically`, compressed if the extension says so."""
    path = name_of(path)
    compression = split_compression(path)[1]
    with write_atomically(path) as file:
        if not compression:
            yield file
            return
        with _codec(compression, file, path, writing=True) as packing:
            yield packing


def _codec(compression: str, stream: BinaryIO, file: str, writing: bool) -> Any:
    mode = "wb" if writing else "rb"
    if compression == ".gz":
        import gzip

        return gzip.GzipFile("", mode, _QUICK_LEVEL, stream, mtime=0)
    if compression == ".bz2":
        import bz2

        return bz2.open(stream, mode)
    if compression == ".xz":
        import lzma

        return lzma.open(stream, mode, preset=_QUICK_LEVEL if writing else None)
    try:
        import zstandard
    except ModuleNotFoundError:
        raise InputError("Zstandard needs the zstd extra of relac; install it, or use .gz", file) from None
    if writing:
        return zstandard.ZstdCompressor(write_checksum=True).stream_writer(stream, closefd=False)
    return _Frames(stream, zstandard.ZstdDecompressor())


class _Frames:
    """zstandard's own reader takes a file that was cut short for a whole one."""

    def __init__(self, stream: BinaryIO, decompressor: Any) -> None:
        self._stream = stream
        self._decompressor = decompressor
        self._frame = decompressor.decompressobj()
        self._ready = io.BytesIO()

    def readinto(self, buffer: Any) -> int:
        while not (size := self._ready.readinto(buffer)):
            data = (self._frame.eof and self._frame.unused_data) or self._stream.read(_ZSTD_STEP_BYTES)
            if self._frame.eof and not data:
                break
            if not data:
                raise EOFError("it ends in the middle of a frame")
            if self._frame.eof:
                self._frame = self._decompressor.decompressobj()
            self._ready = io.BytesIO(self._frame.decompress(data))
        return size


class _Unpacking(io.RawIOBase):
    def __init__(self, stream: BinaryIO, file: str, compression: str) -> None:
        self.name = file
        self._stream = stream
        self._codec = _codec(compression, stream, file, writing=False)

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._stream.fileno()

    def readinto(self, buffer: Any, /) -> int:
        try:
            return self._codec.readinto(buffer)
        except MemoryError:
            raise
        except Exception as error:
            # Each library has exceptions of its own.
            raise InputError(f"the compressed file is damaged: {error}", self.name) from None

    def close(self) -> None:
        self._stream.close()
        super().close()
