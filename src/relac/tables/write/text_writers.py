"""Writes results as CSV, TSV, JSON Lines or JSON."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from relac import _core
from relac.support.arrays import Bools, Ints
from relac.support.printable import json_text, printable
from relac.tables.kept import Cells, Texts, as_list, as_texts, holds_integers, holds_texts
from relac.tables.write.results import rows_with_fewer
from relac.tables.write.sheets import ERROR, Layout, Sheet, Slot, write_below

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
# What makes a spreadsheet run a cell.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')


def _bytes_like(pattern: bytes) -> Bools:
    marked = np.zeros(256, dtype=bool)
    marked[list(b"".join(re.findall(pattern, bytes(range(256)))))] = True
    return marked


# Bytes that may call for quotes or escapes: anywhere in a cell, at its start, and at its end.
_CSV_MARKS = _bytes_like(rb'[\x00-\x1f",;]'), _bytes_like(rb"[ =+\-@\xc2\xe1-\xe3]"), _bytes_like(rb"[ \x80-\xff]")
# Every character that `printable` escapes has one of these among its bytes.
_JSON_MARKS = _bytes_like(rb'[\x00-\x1f"\\\x7f\xc2\xe2\xed\xef]'), _bytes_like(rb"(?!)"), _bytes_like(rb"(?!)")
_NOT_IN_A_NUMBER = _bytes_like(rb"[^0-9.]")


def _rows_with(marked: Bools, texts: Texts) -> Ints:
    """The row of each marked byte."""
    return np.searchsorted(texts.starts, np.flatnonzero(marked.take(texts.data)), side="right") - 1


def _doubtful(texts: Texts, marks: tuple[Bools, Bools, Bools]) -> Bools:
    """Which cells cannot be passed as they are without a closer look."""
    doubtful, starts = np.zeros(len(texts), dtype=bool), texts.starts
    if len(texts.data):
        firsts, lasts = texts.data.take(starts[:-1], mode="clip"), texts.data.take(starts[1:] - 1, mode="clip")
        doubtful = marks[1].take(firsts) | marks[2].take(lasts)
        if (signed := doubtful & (firsts == ord("-"))).any():
            others = np.bincount(_rows_with(_NOT_IN_A_NUMBER, texts), minlength=len(texts))
            points = np.bincount(_rows_with(np.arange(256) == ord("."), texts), minlength=len(texts))
            doubtful &= ~(signed & (others == 1) & (points <= 1) & (np.diff(starts) > 1 + points))
        doubtful[_rows_with(marks[0], texts)] = True
    return doubtful & texts.present


def _respelled(texts: Texts, doubtful: Bools, spell: Callable[[str], str]) -> Texts:
    if not doubtful.any():
        return texts
    cells = texts.to_pylist()
    for row in np.flatnonzero(doubtful).tolist():
        cells[row] = spell(cells[row] or "")
    return Texts.of(cells)


class _Template:
    """Rows of values set between fixed pieces of text."""

    def __init__(
        self, layout: Layout, columns: Sequence[int], between: Sequence[str], missing: str, quote: Callable[[str], str]
    ) -> None:
        """`columns` are the layout's in the order of writing. Numbers past its last stand for the texts of `fill`."""
        words = [*between, missing]
        self._missing, self._width = len(between), len(layout.names)
        self._columns = np.array(columns, dtype=np.int64)
        firsts: dict[tuple[str, ...], int] = {}
        for states in layout.states.values():
            if firsts.setdefault(states, len(words)) == len(words):
                words += map(quote, states)
        self._first_words = np.array([firsts.get(layout.states.get(each, ()), -1) for each in columns], dtype=np.int64)
        self._words = Texts.of(words)

    def fill(self, sheet: Sheet, texts: Sequence[Texts], quoted: Sequence[bool] = ()) -> tuple[Ints, Ints]:
        """The text, and where each row starts. `texts` are escaped already, and the `quoted` ones lack their quotes."""
        rows = np.arange(len(sheet), dtype=np.float64)
        values = np.hstack([*sheet.groups, *(np.where(each.present, rows, np.nan)[:, None] for each in texts)])
        first_words, in_quotes = self._first_words.copy(), np.zeros(len(self._columns), dtype=np.uint8)
        starts, size = [self._words.starts], len(self._words.data)
        for number, each in enumerate(texts):
            own = self._columns == self._width + number
            first_words[own], in_quotes[own] = len(self._words) + number * len(sheet), bool(quoted and quoted[number])
            starts.append(each.starts[1:] + size)
            size += len(each.data)
        words = np.concatenate([each.data for each in (self._words, *texts)])
        values = np.ascontiguousarray(values, dtype=np.float64)
        return _core.write_rows(
            values, len(values), self._columns, first_words, in_quotes, words, np.concatenate(starts), self._missing
        )


class CsvWriter:
    def __init__(self, layout: Layout, delimiter: str, to_terminal: bool) -> None:
        self.layout = layout
        self._to_terminal = to_terminal
        self._header = f"{delimiter.join(map(self._cell, layout.header))}\n".encode(errors="backslashreplace")
        width, end = len(layout.names), len(layout.names) + len(layout.kept)
        columns = layout.arranged(range(width, end), range(width), end)
        between = [*[delimiter * (at > 0) for at in range(len(columns))], "\n"]
        self._template = _Template(layout, columns, between, "", self._cell)

    def _cell(self, text: str) -> str:
        text = printable(text) if self._to_terminal else text
        if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
            text = f"'{text}"
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    def render(self, sheet: Sheet) -> Ints:
        texts = list(map(as_texts, sheet.kept))
        if self.layout.has_errors:
            texts.append(Texts.of(sheet.error_texts()) if sheet.errors else Texts.missing(len(sheet)))
        doubts = (each.present if self._to_terminal else _doubtful(each, _CSV_MARKS) for each in texts)
        return self._template.fill(sheet, [_respelled(*each, self._cell) for each in zip(texts, doubts, strict=True)])[
            0
        ]

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None:
        write_below(self._header, stream, rendered)


class JsonWriter:
    """One object a line: on their own, or as the items of an array."""

    def __init__(self, layout: Layout, as_array: bool) -> None:
        self.layout = layout
        self._as_array = as_array
        self._before, self._after = (",\n", "") if as_array else ("", "\n")
        kept = {name: Slot(column) for column, name in enumerate(layout.kept, len(layout.names))}
        columns: list[int] = []
        between = f"{self._before}{_outline(kept | layout.shape, columns)}{self._after}".split("\0")
        self._template = _Template(layout, columns, between, "null", json_text)

    def render(self, sheet: Sheet) -> Ints | bytes:
        text, starts = self._template.fill(sheet, list(map(_as_json, sheet.kept)), list(map(holds_texts, sheet.kept)))
        irregular = {*sheet.errors, *(rows_with_fewer(sheet.batch) if sheet.batch else ())}
        if not irregular:
            return text
        kept = list(map(as_list, sheet.kept))
        pieces: list[Any] = []
        done = 0
        for row in sorted(irregular):
            record = {name: _finite(cells[row]) for name, cells in zip(self.layout.kept, kept, strict=True)}
            line = f"{self._before}{json_text(record | self._record(sheet, row))}{self._after}"
            pieces += [text[done : starts[row]], line.encode()]
            done = starts[row + 1]
        return b"".join([*pieces, text[done:].data])

    def _record(self, sheet: Sheet, row: int) -> dict[str, Any]:
        """A row that does not have the layout's shape."""
        layout = self.layout
        if row in sheet.errors:
            impossible = {"probability": 0.0} if sheet.groups[0][row, 0] == 0 else {}
            return dict.fromkeys(layout.shape) | impossible | {ERROR: sheet.errors[row]}
        assert sheet.batch is not None
        best = zip(layout.predictions, sheet.groups[-1][row].tolist(), strict=False)
        return sheet.batch[row].to_dict() | {layout.names[at]: layout.states[at][int(state)] for at, state in best}

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None:
        opened = not self._as_array
        for text in filter(len, rendered):
            if not opened:
                stream.write(b"[")
                text, opened = text[1:], True
            stream.write(text)
        if self._as_array:
            stream.write(b"\n]\n" if opened else b"[]\n")


def _outline(shape: object, columns: list[int]) -> str:
    """`shape` as JSON, with a NUL for each slot. Their columns are added to `columns`."""
    if isinstance(shape, Slot):
        columns.append(shape.column)
        return "\0"
    if isinstance(shape, dict):
        return f"{{{', '.join([f'{json_text(key)}: {_outline(value, columns)}' for key, value in shape.items()])}}}"
    return f"[{', '.join(_outline(item, columns) for item in shape)}]" if isinstance(shape, list) else json_text(shape)


def _as_json(cells: Cells) -> Texts:
    """A column of texts is left without its quotes."""
    if holds_texts(cells):
        texts = as_texts(cells)
        return _respelled(texts, _doubtful(texts, _JSON_MARKS), lambda text: json_text(text)[1:-1])
    if holds_integers(cells):
        return as_texts(cells)
    values = as_list(cells)
    with suppress(ValueError):
        text = json.dumps(values, separators=("\0", ":"), default=str, allow_nan=False, ensure_ascii=False)
        each = text[1:-1].split("\0")
        if len(each) == len(values) and "".join(each).isprintable():
            return Texts.of(each)
    return Texts.of([json_text(_finite(value)) for value in values])


def _finite(value: object) -> object:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
