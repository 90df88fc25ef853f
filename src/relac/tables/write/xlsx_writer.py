"""Results as an Excel workbook, through openpyxl."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable
from typing import Any, BinaryIO

from relac.support.errors import LimitError
from relac.support.monitor import polled
from relac.support.printable import printable
from relac.tables.excel import openpyxl
from relac.tables.kept import as_list, text_of
from relac.tables.write.sheets import Layout, Sheet

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 2**20, 2**14, 2**15 - 1
# A spreadsheet keeps 15 digits, so a longer id goes in as text.
_LARGEST_EXACT = 10**15


class XlsxWriter:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        if len(layout.header) > _MOST_COLUMNS:
            raise LimitError(f"a sheet holds {_MOST_COLUMNS:,} columns; ask for fewer with --query, or write CSV")

    def render(self, sheet: Sheet) -> list[tuple[Any, ...]]:
        layout = self.layout
        columns = [[value if math.isfinite(value) else None for value in each] for each in sheet.values().T.tolist()]
        for column, names in layout.states.items():
            states = (False, True) if column in layout.flags else names
            columns[column] = [None if value is None else states[int(value)] for value in columns[column]]
        kept = [list(map(_storable, as_list(cells))) for cells in sheet.kept]
        return list(zip(*layout.arranged(kept, columns, sheet.error_texts()), strict=True))

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet("answers" if self.layout.has_errors else "samples")

        def cell(text: str) -> Any:
            if len(text) > _LONGEST_TEXT:
                raise LimitError(f"a cell of a sheet holds {_LONGEST_TEXT:,} characters; write CSV or Parquet")
            made = openpyxl.cell.WriteOnlyCell(sheet, "\n".join(map(printable, text.split("\n"))))
            # Otherwise text that starts with = would be stored as a formula.
            made.data_type = "s"
            return made

        try:
            sheet.append(list(map(cell, self.layout.header)))
            for count, row in enumerate(polled(row for rows in rendered for row in rows), 2):
                if count > _MOST_ROWS:
                    raise LimitError(f"a sheet holds {_MOST_ROWS:,} rows; write CSV or Parquet")
                sheet.append([cell(value) if isinstance(value, str) else value for value in row])
        except BaseException:
            # Only saving removes openpyxl's temporary file.
            book.save(io.BytesIO())
            raise
        book.save(stream)


def _storable(value: object) -> object:
    return value if isinstance(value, int | float) and abs(value) < _LARGEST_EXACT else text_of(value)
