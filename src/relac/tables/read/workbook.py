"""Excel workbooks, through openpyxl. The first sheet that has cells becomes CSV, and is then read as any other."""

from __future__ import annotations

import csv
import io
from typing import Any

from relac.support.errors import InputError, RelacError, warn
from relac.support.monitor import polled
from relac.tables.excel import openpyxl

Rows = list[list[Any]]


def sheet_as_csv(data: bytes, file: str) -> bytes:
    sheets = _sheets(data, file, computed=False)
    if not sheets:
        raise InputError("the workbook is empty; a table needs a header", file)
    (title, rows), *others = sheets.items()
    if others:
        warn(f"only the sheet {title!r} is read, and not {', '.join(repr(name) for name, _ in others)}", file)
    if any(value is _FORMULA for row in rows for value in row):
        _fill_formulas(rows, _sheets(data, file, computed=True, only=title).get(title, []), file)
    width, text = max(map(len, rows)), io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row and row + [None] * (width - len(row)) for row in polled(rows))
    return text.getvalue().encode(errors="replace")


_FORMULA = object()


def _sheets(data: bytes, file: str, computed: bool, only: str | None = None) -> dict[str, Rows]:
    """The rows of the first sheet that has any cell, and the names of the later ones that do."""
    sheets: dict[str, Rows] = {}
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed, keep_links=False)
        for sheet in book.worksheets if only is None else [book[only]]:
            # Some programs state a size that is wrong, and rows past it would be lost.
            sheet.reset_dimensions()
            rows = map(_values, polled(sheet.iter_rows()))
            if sheets and any(rows):
                sheets[sheet.title] = []
            elif not sheets and any(listed := list(rows)):
                sheets[sheet.title] = listed
    except (RelacError, MemoryError):
        raise
    except Exception as error:
        # openpyxl lets through whatever zipfile and the XML parser raise.
        raise InputError(f"not a readable .xlsx workbook ({error}); save the table as CSV", file) from None
    return sheets


def _values(cells: Any) -> list[Any]:
    """A formula whose result is empty text has no value either, but keeps its type."""
    values = [
        _FORMULA if cell.data_type == "f" else "" if cell.value is None and cell.data_type == "str" else cell.value
        for cell in cells
    ]
    while values and values[-1] is None:
        values.pop()
    return values


def _fill_formulas(rows: Rows, results: Rows, file: str) -> None:
    for number, row in enumerate(polled(rows)):
        saved = results[number] if number < len(results) else []
        for column in [at for at, value in enumerate(row) if value is _FORMULA]:
            if column >= len(saved) or saved[column] is None:
                cause = f"the formula in column {column + 1} has no saved value; open and save the workbook first"
                raise InputError(cause, file, number + 1)
            row[column] = saved[column]
