"""Cuts a text file of any length into runs of whole records, as UTF-8."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

from relac import _core
from relac.support.bounds import MAX_QUOTED_CELL_BYTES, MAX_RECORD_BYTES
from relac.support.errors import InputError
from relac.support.files import open_to_read
from relac.support.monitor import check_limits
from relac.support.text import decode, marked_encoding
from relac.tables.read.blocks import Block, Part

# Large enough that the work done once a read does not show, and small beside a block of answers.
_READ_SIZE = 2**21
_SHORT_LINE = 2**12
_LONE_RETURN = re.compile(rb"\r(?!\n)")


class TextPart(NamedTuple):
    cut: Callable[[bytes, int], Block]
    rows: int
    line: int
    data: bytes
    # The path, offset and size of `data`, if the file holds these very bytes.
    span: tuple[str, int, int] | None

    def read(self) -> Block:
        if self.data or not self.span:
            return self.cut(self.data, self.line)
        path, offset, size = self.span
        with open_to_read(path) as file:
            file.seek(offset)
            data = file.read(size)
        if len(data) != size:
            raise InputError("the file changed while it was being read", path)
        return self.cut(data, self.line)

    def portable(self) -> Part:
        return self._replace(data=b"") if self.span else self


class Lines:
    """`buffer` has whole lines, of which the first is line `line`. They end in "\\n" or "\\r\\n"."""

    def __init__(
        self, stream: io.BufferedReader, file: str, path: str | None, encoding: str | None, whole: bool = True
    ) -> None:
        """`path` is where other processes can read the same file, if they can.

        Without `whole`, for a format in which a line can be any length, the buffer may end in the middle of one.
        """
        self.file = file
        self._longest_rest = MAX_RECORD_BYTES if whole else _SHORT_LINE
        self.buffer = b""
        self.line = 1
        self.ended = False
        self._encoding = encoding or marked_encoding(stream.peek(512)[:512])
        self._text = _as_text(stream, self._encoding, file)
        self._path = path
        self._offset = 0
        self._guessed = False
        self.fill()
        if self._encoding == "utf-8-sig":
            self._offset = len(codecs.BOM_UTF8)
        elif self._encoding:
            self._path = None
        self.skip(len(codecs.BOM_UTF8) if self.buffer.startswith(codecs.BOM_UTF8) else 0)

    def fill(self) -> None:
        """Add some lines to the buffer."""
        check_limits()
        try:
            text = self._text.read(_READ_SIZE)
            self.ended = len(text) < _READ_SIZE
            rest = "" if self.ended else self._text.readline(self._longest_rest)
        except UnicodeError:
            raise InputError(f"not valid {self._encoding} text", self.file) from None
        except OSError as error:
            raise InputError(f"cannot read: {error.strerror}", self.file) from None
        if len(rest) == MAX_RECORD_BYTES:
            raise self.too_long(self.line + self.buffer.count(b"\n") + text.count("\n"))
        self.buffer += self._as_utf8(text + rest)
        if self.ended:
            self._text.close()

    def too_long(self, line: int) -> InputError:
        return InputError(f"a record is longer than the limit of {MAX_RECORD_BYTES >> 20} MB", self.file, line)

    def _as_utf8(self, text: str) -> bytes:
        encoding: str | None = "utf-8"
        try:
            data = text.encode(errors="replace" if self._encoding else "strict")
            if b"\0" not in data and not data.endswith(b"\x1a") and not (b"\r" in data and _LONE_RETURN.search(data)):
                return data
        except UnicodeError:
            data = text.encode(errors="surrogateescape")
            # `decode` guesses the code page and warns, which is needed only once.
            encoding, self._guessed = "cp1252" if self._guessed else None, True
        self._path = None
        return decode(data, self.file, encoding, self.line + self.buffer.count(b"\n")).text.encode()

    def skip(self, size: int) -> None:
        self._advance(size, self.buffer.count(b"\n", 0, size))

    def _advance(self, size: int, lines: int) -> None:
        self.buffer = self.buffer[size:]
        self.line += lines
        self._offset += size

    def measure(self, most: int, delimiter: str | None = None) -> tuple[int, int, int]:
        """The size, lines and number of the next records: at most `most`, and none only at the end of the file.

        With a `delimiter` they are CSV records, whose quoted cells may span lines.
        """
        # Whether a quote opens a cell is only known some way further on.
        reach = MAX_QUOTED_CELL_BYTES if delimiter else 0
        while True:
            limit = len(self.buffer) - (0 if self.ended else reach)
            found = _core.whole_records(self.buffer, ord(delimiter or "\n"), reach, most, limit)
            if self.ended or found[2] == most or found[0] >= _READ_SIZE:
                return found
            if len(self.buffer) > MAX_RECORD_BYTES + _READ_SIZE:
                raise self.too_long(self.line + found[1])
            self.fill()

    def parts(self, cut: Callable[[bytes, int], Block], most: int, delimiter: str | None = None) -> Iterator[TextPart]:
        while True:
            size, lines, records = self.measure(most, delimiter)
            if not records:
                return
            span = (self._path, self._offset, size) if self._path else None
            yield TextPart(cut, records, self.line, self.buffer[:size], span)
            self._advance(size, lines)

    def rest(self) -> str:
        pieces = [self.buffer]
        while not self.ended:
            self.skip(len(self.buffer))
            self.fill()
            pieces.append(self.buffer)
        return b"".join(pieces).decode().replace("\r\n", "\n")


def _as_text(stream: BinaryIO, encoding: str | None, file: str) -> io.TextIOWrapper:
    try:
        return io.TextIOWrapper(stream, encoding or "utf-8", "strict" if encoding else "surrogateescape", newline="")
    except LookupError:
        raise InputError(f"unknown text encoding {encoding!r}", file) from None
