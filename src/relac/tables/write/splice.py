"""Joins Parquet files of one schema into one, without decoding their pages.

pyarrow encodes a file on one thread. So each row group is encoded as a file of its own, on any thread, and spliced in.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple

from relac import _core
from relac.support.errors import LimitError

_MAGIC = b"PAR1"
# The length of the footer, and the magic number.
_TRAILER = struct.Struct("<I4s")
_MAX_FOOTER_BYTES = 2**31 - 1
# In Thrift's compact protocol: the next field is a list; its items are structs; its length follows if 15 or more.
_NEXT_IS_LIST, _OF_STRUCTS, _LONG_LIST = 0x19, 0x0C, 15


class Piece(NamedTuple):
    """A Parquet file with one row group."""

    data: memoryview
    rows: int


def splice(pieces: Iterable[Piece], stream: BinaryIO) -> None:
    """Writes what one writer would have made of these row groups. There must be at least one."""
    groups = bytearray()
    count = rows = shift = 0
    for piece in pieces:
        end = len(piece.data) - _TRAILER.size
        start = end - _TRAILER.unpack_from(piece.data, end)[0]
        footer, rows_start, group_start, group_end = _core.move_row_group(piece.data[start:end], shift, count)
        groups += footer[group_start:group_end].data
        if len(groups) + len(footer) > _MAX_FOOTER_BYTES:
            raise LimitError("too many rows and columns for one Parquet file; write a folder, with -o FOLDER.parquet/")
        stream.write(piece.data[len(_MAGIC) if count else 0 : start])
        count, rows, shift = count + 1, rows + piece.rows, shift + start - len(_MAGIC)
    length = bytes([min(count, _LONG_LIST) << 4 | _OF_STRUCTS]) + (_varint(count) if count >= _LONG_LIST else b"")
    head = footer[:rows_start].tobytes() + _varint(2 * rows) + bytes([_NEXT_IS_LIST]) + length
    parts = (head, groups, footer[group_end:].tobytes())
    stream.writelines([*parts, _TRAILER.pack(sum(map(len, parts)), _MAGIC)])


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)
