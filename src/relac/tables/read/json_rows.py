"""JSON Lines and JSON evidence: an object is a set."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from relac import _core
from relac.support.bounds import MAX_QUOTED_CELL_BYTES, MAX_RECORD_BYTES
from relac.support.errors import EvidenceError
from relac.tables.kept import split_cells
from relac.tables.read.blocks import Block, EvidenceFile, Pairs, Part, Reading, ReadPart, block_of
from relac.tables.read.keyed import keyed_file
from relac.tables.read.lines import Lines

# Objects are read as tuples of pairs, so that a repeated key is not lost.
_DECODER = json.JSONDecoder(object_pairs_hook=tuple)
_SPACE = re.compile(r"\s*")
_NOT_AN_OBJECT = 'an evidence set must be a JSON object such as {"atom": "state"}'


def read_json(lines: Lines, reading: Reading) -> EvidenceFile:
    """An array of objects, or objects one after another."""
    return keyed_file(_whole_objects(lines, reading.rows), reading)


def read_json_lines(lines: Lines, reading: Reading) -> EvidenceFile:
    first = lines.buffer.lstrip().partition(b"\n")[0].strip()
    if first == b"{" or re.match(rb"\[\s*(\{|\]|$)", first):
        return read_json(lines, reading)
    return keyed_file(lines.parts(partial(_cut, lines.file), reading.rows), reading)


def _cut(file: str, data: bytes, line: int) -> Block:
    codes, starts, lines, widths, _, texts = _core.cut_json_lines(data)
    members = split_cells(texts)
    broken = np.zeros(len(members), dtype=bool)
    try:
        pairs = _plain(_DECODER.decode(f"{{{','.join(members)}}}"))
    except (ValueError, RecursionError):
        each = [_parse(f"{{{member}}}") for member in members]
        broken[:] = [isinstance(parsed, str) for parsed in each]
        pairs = [("", None) if isinstance(parsed, str) else parsed[0] for parsed in each]
    atoms, values = [atom for atom, _ in pairs], [value for _, value in pairs]
    block = Block(file, atoms, values, codes, starts, lines.astype(np.int64) + line)
    faulty = np.flatnonzero(widths < 0).tolist() + (block.rows_with(broken)[0].tolist() if broken.any() else [])
    text = data.split(b"\n") if faulty else []
    return replace(block, faults={row: str(_parse(text[lines[row]].decode(errors="replace"))) for row in faulty})


def _parse(text: str) -> Pairs | str:
    try:
        return _as_set(_DECODER.decode(text))
    except (ValueError, RecursionError) as error:
        return _why(error)


def _as_set(value: object) -> Pairs | str:
    try:
        return _plain(value) if isinstance(value, tuple) else _NOT_AN_OBJECT
    except RecursionError as error:
        return _why(error)


def _plain(pairs: Pairs) -> Pairs:
    """Objects inside a set become dicts."""
    return [(key, _nested(value)) if type(value) in (tuple, list) else (key, value) for key, value in pairs]


def _nested(value: object) -> object:
    if isinstance(value, tuple):
        return dict(_plain(value))
    return list(map(_nested, value)) if isinstance(value, list) else value


def _why(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"not valid JSON: {error.msg.removesuffix(' at').lower()} at column {error.colno}"
    return "brackets nest too deeply" if isinstance(error, RecursionError) else "a number has too many digits"


def _whole_objects(lines: Lines, rows: int) -> Iterator[Part]:
    values = iter(_Values(lines))
    while some := list(islice(values, rows)):
        yield ReadPart(block_of(lines.file, [_as_set(value) for value, _ in some], [line for _, line in some]))


class _Values:
    """The values in a JSON file, or the items of its array, each with its line. Only a window of the file is held."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._text = lines.buffer.decode()
        self._at = 0
        self._line = lines.line

    def __iter__(self) -> Iterator[tuple[object, int]]:
        if self._accept("["):
            while not self._accept("]"):
                yield self._value()
                if not self._accept(",") and self._peek() != "]":
                    raise self._error("not valid JSON: expecting ',' or ']'")
            if self._peek():
                raise self._error("not valid JSON: there is more after the array")
        while self._peek():
            yield self._value()

    def _error(self, cause: str, lines_on: int = 0) -> EvidenceError:
        return EvidenceError(cause, self._lines.file, self._line + lines_on)

    def _move(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        self._at = to

    def _read_more(self) -> bool:
        if self._lines.ended:
            return False
        if len(self._text) - self._at > MAX_RECORD_BYTES:
            raise self._lines.too_long(self._line)
        self._lines.skip(len(self._lines.buffer))
        self._lines.fill()
        self._text, self._at = self._text[self._at :] + self._lines.buffer.decode(), 0
        return True

    def _peek(self) -> str:
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._move(space.end())
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _accept(self, mark: str) -> bool:
        found = self._peek() == mark
        self._at += found
        return found

    def _value(self) -> tuple[object, int]:
        self._peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except (ValueError, RecursionError) as error:
                stop = getattr(error, "pos", self._at)
                # A value that the window cuts short fails at its very end, or in a line that it cuts too.
                near_end = len(self._text) - stop < MAX_QUOTED_CELL_BYTES
                if near_end and self._text.find("\n", stop) < 0 and self._read_more():
                    continue
                raise self._error(_why(error), self._text.count("\n", self._at, stop)) from None
            line = self._line
            self._move(end)
            return value, line
