"""Writes results as CSV, TSV, JSON Lines or JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, BinaryIO

import numpy as np

from relac import _core
from relac.support.arrays import Floats, Ints
from relac.support.printable import json_text, printable
from relac.tables.write.sheets import ERROR, SLOT, Layout, Sheet, id_texts, packed, write_below

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
# What makes a spreadsheet run a cell.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')
_PLAIN_CELLS = re.compile(r"(?:(?:\w[\w.:/+@=-]*+)?\0)*+")


class _Template:
    """Rows of values set between fixed pieces of text."""

    def __init__(self, layout: Layout, between: Sequence[str], missing: str, quote: Callable[[str], str]) -> None:
        """With an id, it comes first. `between` may have room for one more column of text at the end."""
        words = [*between, missing]
        first = layout.id_name is not None
        self._missing = len(between)
        self._is_word = np.ones(len(between) - 1, dtype=np.uint8)
        self._is_word[first : first + len(layout.names)] = 0
        self._state_columns = np.array(list(layout.states), dtype=np.int64) + first
        self._is_word[self._state_columns] = 1
        first_words: dict[tuple[str, ...], int] = {}
        for states in layout.states.values():
            if first_words.setdefault(states, len(words)) == len(words):
                words += map(quote, states)
        self._first_words = np.array([first_words[states] for states in layout.states.values()])
        self._text, self._starts = packed(words)

    def fill(self, sheet: Sheet, ids: list[str] | None, last: dict[int, str] | None = None) -> tuple[Ints, Ints]:
        """The text, and where each row starts. `ids` and `last` are quoted already."""
        extra = [*(ids or ()), *(last or {}).values()]
        numbers = np.arange(len(extra), dtype=np.float64) + len(self._starts) - 1
        groups: list[Floats] = [*sheet.groups]
        if ids is not None:
            groups.insert(0, numbers[: len(ids), None])
        if last is not None:
            groups.append(np.full((len(sheet), 1), np.nan))
            groups[-1][list(last), 0] = numbers[len(ids or ()) :]
        values = np.ascontiguousarray(np.hstack(groups, dtype=np.float64))
        values[:, self._state_columns] += self._first_words
        added, added_starts = packed(extra)
        text, starts = self._text + added, np.concatenate([self._starts, added_starts[1:] + len(self._text)])
        return _core.write_rows(values, len(values), self._is_word, text, starts, self._missing)


class CsvWriter:
    def __init__(self, layout: Layout, delimiter: str, to_terminal: bool) -> None:
        self.layout = layout
        self._to_terminal = to_terminal
        names = [*filter(None, [layout.id_name]), *layout.names, *[ERROR] * layout.has_errors]
        self._header = f"{delimiter.join(map(self._cell, names))}\n".encode(errors="backslashreplace")
        self._template = _Template(layout, [*[delimiter * (i > 0) for i in range(len(names))], "\n"], "", self._cell)

    def _cell(self, text: str) -> str:
        text = printable(text) if self._to_terminal else text
        if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
            text = f"'{text}"
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    def _ids(self, sheet: Sheet) -> list[str] | None:
        if self.layout.id_name is None:
            return None
        ids = id_texts(sheet.id_list(), "")
        joined = "\0".join([*ids, ""])
        plain = joined.count("\0") == len(ids) and _PLAIN_CELLS.fullmatch(joined)
        return ids if plain else list(map(self._cell, ids))

    def render(self, sheet: Sheet) -> Ints:
        errors = {row: self._cell(message) for row, message in sheet.errors.items()}
        return self._template.fill(sheet, self._ids(sheet), errors if self.layout.has_errors else None)[0]

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None:
        write_below(self._header, stream, rendered)


class JsonWriter:
    """One object a line: on their own, or as the items of an array."""

    def __init__(self, layout: Layout, as_array: bool) -> None:
        self.layout = layout
        self._as_array = as_array
        self._before, self._after = (",\n", "") if as_array else ("", "\n")
        shape = layout.shape if layout.id_name is None else {layout.id_name: SLOT, **layout.shape}
        between = f"{self._before}{_outline(shape)}{self._after}".split("\0")
        self._template = _Template(layout, between, "null", json_text)

    def render(self, sheet: Sheet) -> Ints | bytes:
        ids = None if self.layout.id_name is None else _json_ids(sheet.id_list())
        text, starts = self._template.fill(sheet, ids)
        if not sheet.errors:
            return text
        pieces: list[Any] = []
        done = 0
        for row in sorted(sheet.errors):
            pieces += [text[done : starts[row]], self._failure(sheet, row, ids).encode()]
            done = starts[row + 1]
        return b"".join([*pieces, text[done:].data])

    def _failure(self, sheet: Sheet, row: int, ids: list[str] | None) -> str:
        fields = dict.fromkeys(self.layout.shape, "null") | {ERROR: json_text(sheet.errors[row])}
        if sheet.groups[0][row, 0] == 0:
            fields["probability"] = "0.0"
        if ids and self.layout.id_name:
            fields = {self.layout.id_name: ids[row]} | fields
        members = ", ".join(f"{json_text(key)}: {value}" for key, value in fields.items())
        return f"{self._before}{{{members}}}{self._after}"

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None:
        opened = not self._as_array
        for text in filter(len, rendered):
            if not opened:
                stream.write(b"[")
                text, opened = text[1:], True
            stream.write(text)
        if self._as_array:
            stream.write(b"\n]\n" if opened else b"[]\n")


def _outline(shape: object) -> str:
    """`shape` as JSON, with a NUL for each slot."""
    if shape is SLOT:
        return "\0"
    if isinstance(shape, dict):
        return f"{{{', '.join([f'{json_text(key)}: {_outline(value)}' for key, value in shape.items()])}}}"
    return f"[{', '.join(map(_outline, shape))}]" if isinstance(shape, list) else json_text(shape)


def _json_ids(ids: list[Any]) -> list[str]:
    try:
        texts = json.dumps(ids, separators=("\0", ":"), default=str, allow_nan=False)[1:-1].split("\0")
        if len(texts) == len(ids):
            return texts
    except ValueError:
        ids = [None if isinstance(each, float) and not np.isfinite(each) else each for each in ids]
    return list(map(json_text, ids))
