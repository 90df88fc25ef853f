"""CSV and TSV evidence: a column is an atom and a row is a set."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relac import _core
from relac.support.bounds import MAX_QUOTED_CELL_BYTES
from relac.support.errors import EvidenceError, warn
from relac.tables.kept import Texts, split_cells
from relac.tables.read.blocks import DEFAULT_ID, Block, Columns, EvidenceFile, Reading
from relac.tables.read.lines import Lines

_DELIMITERS = ",;\t|"
# The first line with which a file tells Excel its delimiter.
_DECLARED = re.compile(rb'"?sep=([,;\t|])"?\r?\n', re.IGNORECASE)
_BLANK_LINES = re.compile(rb"(?:[ \t\r]*+\n)*+")
# How far down the header may be, below a title and notes.
_MOST_TITLE_LINES = 20
# How many cells of a line are looked up to tell whether it is the header.
_SAMPLED_CELLS = 8
# For row labels, if another column is called id.
_ROW_LABELS = "row_label"
# What the native cutter does with a column.
_EVIDENCE, _KEPT, _IGNORED = range(3)


def read_csv(lines: Lines, reading: Reading) -> EvidenceFile:
    delimiters = _DELIMITERS
    if declared := _DECLARED.match(lines.buffer):
        delimiters = declared[1].decode()
        lines.skip(declared.end())
    _skip_blank_lines(lines)
    if not lines.buffer.strip():
        raise EvidenceError("the file is empty; a table needs a header that names its atoms", lines.file)
    delimiter = _find_header(lines, delimiters, reading)
    line = lines.line
    names = _names(_next_record(lines, delimiter, take=True), delimiter, reading)
    if not any(names):
        raise EvidenceError("the header names no atom", lines.file, line)
    columns = reading.columns_of([name for name in names if name], lines.file, line)
    # pandas and R write their row labels first, under an empty name.
    if not columns.id_name and not names[0] and _next_record(lines, delimiter)[0]:
        names[0] = _ROW_LABELS if DEFAULT_ID in names else DEFAULT_ID
        columns = columns._replace(id_name=names[0], kept=(names[0], *columns.kept))
    while names and not names[-1]:
        names.pop()
    table = _Table(lines.file, delimiter, tuple(names), columns, _roles(names, columns, reading))
    parts = lines.parts(table.cut, reading.rows, delimiter)
    return EvidenceFile(parts, columns.id_name, dict.fromkeys(columns.kept, "string"), columns.evidence)


def _roles(names: list[str], columns: Columns, reading: Reading) -> bytes:
    """A value under no name is cut as evidence, so that its row is reported."""
    roles = dict.fromkeys(columns.evidence, _EVIDENCE) | dict.fromkeys(columns.kept, _KEPT)
    if "" in names and reading.ignore_unknown:
        warn("columns that have no name are passed over")
    else:
        roles[""] = _EVIDENCE
    return bytes(roles.get(name, _IGNORED) for name in names)


def _skip_blank_lines(lines: Lines) -> None:
    if blank := _BLANK_LINES.match(lines.buffer):
        lines.skip(blank.end())


def _next_record(lines: Lines, delimiter: str, take: bool = False) -> list[str]:
    size = lines.measure(1, delimiter)[0]
    cells = _cells(lines.buffer[:size], delimiter)
    if take:
        lines.skip(size)
    return cells


def _cells(record: bytes, delimiter: str) -> list[str]:
    _, _, _, widths, columns, texts, *_ = _core.cut_csv(record, ord(delimiter), MAX_QUOTED_CELL_BYTES, b"")
    filled = dict(zip(columns.tolist(), split_cells(texts), strict=True))
    return [filled.get(column, "") for column in range(widths.max(initial=1))]


def _names(cells: list[str], delimiter: str, reading: Reading) -> list[str]:
    """The names in a header, with atoms that were cut at their unquoted commas put together again."""
    names: list[list[str]] = []
    depth = 0
    for cell in cells:
        opened = cell.count("(") - cell.count(")")
        if depth > 0:
            names[-1].append(cell)
            depth += opened
        else:
            names.append([cell])
            depth = opened if delimiter == "," and opened > 0 and not reading.is_atom(cell) else 0
    joined = [",".join(pieces).strip() for pieces in names]
    return [name[1:] if name[:1] == "'" and not reading.is_atom(name) else name for name in joined]


def _find_header(lines: Lines, delimiters: str, reading: Reading) -> str:
    """Skip to the first line that names an atom or the id, if one is near, and return its delimiter."""
    heads = lines.buffer.split(b"\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]
    widest = 0
    for number, head in enumerate(() if reading.keeps_all else heads):
        present = [each for each in delimiters if each.encode() in head] or [delimiters[0]]
        cut = {each: [name for name in _names(_cells(head, each), each, reading) if name] for each in present}
        known = {each: _count_known(cut[each], reading) for each in present}
        delimiter = max(present, key=known.__getitem__)
        if len(present) == 1 and not known[delimiter] and reading.is_atom(head.decode().strip()):
            return next((each for each in delimiters if each not in present), delimiter)
        # Below a misspelt header as wide as itself, a row of states may happen to look like atoms.
        names = cut[delimiter]
        if known[delimiter] and (len(names) > widest or (len(names) == 1 and not names[0].isdecimal())):
            if number:
                warn(f"skipped the {number} line(s) above this header", lines.file, lines.line + number)
            lines.skip(sum(map(len, heads[:number])) + number)
            return delimiter
        widest = max(widest, 0 if head.startswith(b"#") else max(map(len, cut.values())))
    return max(delimiters, key=lambda each: heads[0].count(each.encode()))


def _count_known(names: list[str], reading: Reading) -> int:
    sampled = names if reading.ignore_unknown else [name for name in names if name not in reading.keep][:_SAMPLED_CELLS]
    kept = sum(name in names for name in reading.keep)
    return sum(map(reading.is_atom, sampled)) + kept + bool(reading.id_among(names))


class _Table(NamedTuple):
    file: str
    delimiter: str
    names: tuple[str, ...]
    columns: Columns
    roles: bytes

    def cut(self, data: bytes, line: int) -> Block:
        cut = _core.cut_csv(data, ord(self.delimiter), MAX_QUOTED_CELL_BYTES, self.roles)
        codes, starts, lines, widths, columns, texts, kept_texts, kept_starts, bare = cut
        count = len(self.names)
        notes = []
        if count == 1 and len(lines) and lines[-1] >= len(lines) and self.columns.evidence:
            notes.append(f"{self.file}: blank lines are skipped; write ? for a set with nothing observed")
        kept_starts = kept_starts.reshape(-1, len(lines) + 1)
        if (self.columns.id_name or not self.columns.evidence) and bare.any():
            filled = bare == 0
            bounds = np.append(True, filled)
            starts, kept_starts, lines, widths = starts[bounds], kept_starts[:, bounds], lines[filled], widths[filled]
        elif count > 1 and bare.any():
            notes.append(f"{self.file}: a row of bare separators is answered as a set with nothing observed")
        kept_names = (name for name, role in zip(self.names, self.roles, strict=True) if role == _KEPT)
        kept = {
            name: Texts(kept_texts[own[0] : own[-1]], own - own[0], own[1:] > own[:-1])
            for name, own in zip(kept_names, kept_starts, strict=True)
        }
        names = np.array([*self.names, ""], dtype=object)[np.minimum(columns, count)]
        block = Block(self.file, names.tolist(), split_cells(texts), codes, starts, lines.astype(np.int64) + line)
        faults = {
            row: f"the row has {widths[row]} cell(s) and the header has {count}"
            for row in np.flatnonzero(widths < count).tolist()
        }
        if (nameless := names == "").any():
            for row, code in zip(*(each.tolist() for each in block.rows_with(nameless)), strict=True):
                cause = f"column {columns[code] + 1} holds {block.values[code]!r} but has no name in the header"
                faults.setdefault(row, cause)
        return replace(block, faults=faults, kept=kept, notes=notes)
