"""Results as Parquet, and as Arrow tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from relac.support.arrays import Floats
from relac.support.errors import EvidenceError
from relac.tables.arrow import arrow_texts, pa, pq
from relac.tables.kept import Cells, Texts, as_list, as_texts
from relac.tables.write.sheets import ERROR, Layout, Sheet

# A row group ends when it has this many bytes and rows, or the most bytes. While a small group is encoded the threads
# stay busy, but the footer describes every column of every group.
_GROUP_BYTES, _GROUP_ROWS, _MOST_GROUP_BYTES = 2**24, 2**14, 2**26
# Rows turned into columns at a time, so that they stay in the cache.
_TRANSPOSED_ROWS = 512


class ParquetWriter:
    def __init__(self, layout: Layout, coded: bool = True) -> None:
        """`coded` predictions keep a dictionary of their states, which the file's writer need not find again."""
        self.layout = layout
        self._position = np.int8 if max(map(len, layout.states.values()), default=0) < 2**7 else np.int32
        kinds = [pa.string() if column in layout.states else pa.float64() for column in range(len(layout.names))]
        for column in layout.flags:
            kinds[column] = pa.bool_()
        for column in layout.predictions if coded else ():
            kinds[column] = pa.dictionary(pa.from_numpy_dtype(self._position), pa.string())
        self._kinds = kinds
        self._states = {states: arrow_texts(Texts.of(states)) for states in set(layout.states.values())}
        kept = [pa.type_for_alias(kind) if isinstance(kind, str) else kind for kind in layout.kept.values()]
        self._schema = pa.schema(zip(layout.header, layout.arranged(kept, kinds, pa.string()), strict=True))

    def render(self, sheet: Sheet) -> Any:
        columns: list[Any] = []
        for group in sheet.groups:
            columns += _columns(group, self._position if len(columns) in self.layout.states else np.float64)
        for number, states in self.layout.states.items():
            positions, names, kind = columns[number], self._states[states], self._kinds[number]
            if pa.types.is_dictionary(kind):
                columns[number] = pa.DictionaryArray.from_arrays(positions, names, safe=False)
            else:
                columns[number] = positions.cast(kind) if kind == pa.bool_() else names.take(positions)
        kept = list(map(_typed, sheet.kept, self._schema))
        errors = arrow_texts(Texts.of(sheet.error_texts())) if sheet.errors else pa.nulls(len(sheet), pa.string())
        return pa.Table.from_arrays(self.layout.arranged(kept, columns, errors), schema=self._schema)

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None:
        groups = self._row_groups(rendered)
        # The writer starts the file at once, and a job that is refused should print nothing.
        first = list(islice(groups, 1))
        # A dictionary of probabilities can cost more than computing them, and snappy finds the repeats too.
        names = self.layout.names
        options = {
            "use_dictionary": [ERROR, *(names[column] for column in self.layout.states)],
            "write_statistics": [ERROR, *islice(self.layout.kept, 1)],
            "write_batch_size": 2**14,
        }
        with pq.ParquetWriter(stream, self._schema, compression="snappy", **options) as writer:
            for group in chain(first, groups):
                first.clear()
                writer.write_table(group, row_group_size=len(group))

    def _row_groups(self, tables: Iterable[Any]) -> Iterator[Any]:
        waiting, size, rows = [], 0, 0
        for table in tables:
            waiting.append(table)
            size, rows = size + table.get_total_buffer_size(), rows + len(table)
            if rows and size >= (_GROUP_BYTES if rows >= _GROUP_ROWS else _MOST_GROUP_BYTES):
                yield pa.concat_tables(waiting)
                waiting, size, rows = [], 0, 0
        if rows:
            yield pa.concat_tables(waiting)


def _columns(group: Floats, kind: type[np.number[Any]]) -> list[Any]:
    """Built from buffers, because pyarrow.array would import pandas."""
    # Arrow's allocator reuses what the last row group freed, and numpy's would have its pages faulted in anew.
    columns = np.frombuffer(pa.allocate_buffer(group.size * np.dtype(kind).itemsize), kind).reshape(group.shape[::-1])
    present = np.isfinite(group)
    masks: Iterable[Any] = [None] * len(columns)
    if not present.all():
        masks = map(pa.py_buffer, np.packbits(np.ascontiguousarray(present.T), 1, "little"))
        group = np.where(present, group, 0)
    for first in range(0, len(group), _TRANSPOSED_ROWS):
        columns[:, first : first + _TRANSPOSED_ROWS] = group[first : first + _TRANSPOSED_ROWS].T
    arrow_kind = pa.from_numpy_dtype(kind)
    return [
        pa.Array.from_buffers(arrow_kind, len(column), [mask, pa.py_buffer(column)])
        for column, mask in zip(columns, masks, strict=True)
    ]


def _typed(cells: Cells, field: Any) -> Any:
    if getattr(cells, "type", None) == field.type:
        return cells
    if field.type == pa.string():
        return arrow_texts(as_texts(cells))
    values = as_list(cells)
    with suppress(pa.ArrowException, OverflowError):
        # Only JSON can change the type of a column on the way, and Arrow would round a fraction to fit.
        if field.type != pa.int64() or set(map(type, values)) <= {int, type(None)}:
            return pa.array(values, field.type, from_pandas=False)
    cause = f"the first values of {field.name!r} are {field.type} and later ones are not"
    raise EvidenceError(f"{cause}, but a Parquet column has one type")
