"""Results as Parquet, and as Arrow tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from relac.support.arrays import Floats
from relac.support.errors import EvidenceError
from relac.tables.arrow import pa, pq
from relac.tables.write.sheets import ERROR, Layout, Sheet, id_texts, packed

# A row group ends when it has this many bytes and rows, or the most bytes. Small groups keep the threads evenly busy,
# but the footer describes every column of every group.
_GROUP_BYTES, _GROUP_ROWS, _MOST_GROUP_BYTES = 2**24, 2**14, 2**26
# Rows turned into columns at a time, so that they stay in the cache.
_TRANSPOSED_ROWS = 512


class ParquetWriter:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        kinds = [pa.string() if column in layout.states else pa.float64() for column in range(len(layout.names))]
        fields = [*zip(layout.names, kinds, strict=True), *[(ERROR, pa.string())] * layout.has_errors]
        self._schema = pa.schema([(layout.id_name, layout.id_type), *fields] if layout.id_name else fields)

    def render(self, sheet: Sheet) -> Any:
        columns = [column for group in sheet.groups for column in _number_columns(group)]
        for number, states in self.layout.states.items():
            columns[number] = _strings(states).take(columns[number].cast(pa.int32()))
        if self.layout.id_name:
            columns.insert(0, self._ids(sheet))
        if self.layout.has_errors:
            failed = sheet.errors and _strings([sheet.errors.get(row) for row in range(len(sheet))])
            columns.append(failed or pa.nulls(len(sheet), pa.string()))
        return pa.Table.from_arrays(columns, schema=self._schema)

    def _ids(self, sheet: Sheet) -> Any:
        kind = self._schema.field(0).type
        if not isinstance(sheet.ids, list) and (sheet.ids.type == kind or kind != pa.string()):
            return sheet.ids.cast(kind)
        ids = sheet.id_list()
        if kind == pa.string():
            return _strings(id_texts(ids, None))
        with suppress(pa.ArrowException, OverflowError):
            # Only JSON, whose whole ids are int64, can change the type of its ids on the way.
            if kind != pa.int64() or set(map(type, ids)) <= {int, type(None)}:
                return pa.array(ids, kind, from_pandas=False)
        raise EvidenceError(f"the first ids are {kind} and later ones are not, but a Parquet column has one type")

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None:
        groups = self._row_groups(rendered)
        # The writer starts the file at once, and a job that is refused should print nothing.
        first = list(islice(groups, 1))
        # A dictionary of probabilities can cost more than computing them, and snappy finds the repeats too.
        texts = [field.name for field in self._schema if field.type != pa.float64()]
        options = {"use_dictionary": texts, "write_statistics": texts, "write_batch_size": 2**14}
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


def _number_columns(group: Floats) -> list[Any]:
    """Built from buffers, because pyarrow.array would import pandas."""
    # Arrow's allocator reuses what the last row group freed, and numpy's would have its pages faulted in anew.
    columns = np.frombuffer(pa.allocate_buffer(group.size * 8), np.float64).reshape(group.shape[::-1])
    for first in range(0, len(group), _TRANSPOSED_ROWS):
        columns[:, first : first + _TRANSPOSED_ROWS] = group[first : first + _TRANSPOSED_ROWS].T
    present = np.isfinite(columns)
    masks = [None] * len(columns) if present.all() else map(pa.py_buffer, np.packbits(present, 1, "little"))
    return [
        pa.Array.from_buffers(pa.float64(), len(column), [mask, pa.py_buffer(column)])
        for column, mask in zip(columns, masks, strict=True)
    ]


def _strings(texts: Sequence[Any]) -> Any:
    """None is null."""
    mask = None
    if None in texts:
        mask = pa.py_buffer(np.packbits([text is not None for text in texts], bitorder="little"))
        texts = [text or "" for text in texts]
    data, starts = packed(texts)
    return pa.Array.from_buffers(pa.string(), len(texts), [mask, *map(pa.py_buffer, (starts.astype(np.int32), data))])
