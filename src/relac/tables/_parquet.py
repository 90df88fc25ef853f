"""Parquet evidence and results, through pyarrow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from relac._errors import EvidenceError, InputError
from relac._files import read_rest
from relac.models._arrays import Floats
from relac.tables._blocks import Block, EvidenceFile, Part, Reading
from relac.tables._columns import block_of_table
from relac.tables._sheets import ERROR, Layout, Sheet, id_texts, packed

try:
    import pyarrow as pa
    import pyarrow.parquet as pq
except ImportError:
    raise InputError("Parquet needs pyarrow; install relac with its parquet extra, or use CSV") from None

# The writer keeps notes on every row group until the end, so small groups would make memory grow with the rows.
_ROW_GROUP_BYTES = 2**26
_READ_BUFFER_BYTES = 2**16
# Rows turned into columns at a time, so that they stay in the cache.
_TRANSPOSED_ROWS = 64
# pandas stores an index that has no name under this one.
_PANDAS_INDEX = "__index_level_0__"


@contextmanager
def _reading(file: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except EvidenceError as error:
        raise EvidenceError(error.cause, file) from None
    except (pa.ArrowException, OSError, ValueError) as error:
        raise EvidenceError(f"not a readable Parquet file: {error}", file) from None


def _open(source: str | bytes, coded: Sequence[int] = ()) -> Any:
    """Text in the `coded` columns is read as it is stored: as codes, and each distinct text once."""
    return pq.ParquetFile(
        pa.OSFile(source) if isinstance(source, str) else pa.BufferReader(source),
        buffer_size=_READ_BUFFER_BYTES,
        pre_buffer=False,
        read_dictionary=list(coded),
    )


def read_parquet(stream: BinaryIO, file: str, path: str | None, reading: Reading) -> EvidenceFile:
    with stream, _reading(file):
        source = path or read_rest(stream, copies=1)
        schema = _open(source).schema_arrow
        names = schema.names
    id_name = reading.id_column(names, file, None) or (_PANDAS_INDEX if _PANDAS_INDEX in names else None)
    kept = [name for name in names if name == id_name or name != _PANDAS_INDEX]
    reading.check_columns(kept, id_name, file, None)
    coded = [position for position, name in enumerate(names) if name != id_name]
    parts = _parts(source, _Part(file, path, kept, coded, id_name, reading.rows))
    if id_name is None:
        return EvidenceFile(parts, columns=kept)
    id_type = schema.field(id_name).type
    return EvidenceFile(parts, id_name, id_type.value_type if pa.types.is_dictionary(id_type) else id_type, kept)


@dataclass(frozen=True)
class _Part:
    """`rows` rows from `offset` on in one row group, which starts at row `first` of the file."""

    file: str
    path: str | None
    columns: list[str]
    coded: list[int]
    id_name: str | None
    rows: int
    group: int = 0
    first: int = 0
    offset: int = 0
    batch: Any = None

    def batches(self, parquet: Any) -> Iterator[Any]:
        return parquet.iter_batches(self.rows, [self.group], use_threads=False)

    def read(self) -> Block:
        with _reading(self.file):
            table = self._fetch() if self.batch is None else self.batch
            table.validate(full=True)
            block = block_of_table(table.select(self.columns), self.id_name)
        ids = None if self.id_name is None else table.column(self.id_name)
        return replace(block, file=self.file, ids=ids, places=block.places + self.first + self.offset)

    def _fetch(self) -> Any:
        found, passed = [], 0
        for batch in self.batches(_open(self.path or "", self.coded)):
            found.append(batch[max(0, self.offset - passed) : self.offset + self.rows - passed])
            passed += len(batch)
            if passed >= self.offset + self.rows:
                break
        return pa.Table.from_batches(filter(len, found))

    def portable(self) -> Part:
        return replace(self, batch=None) if self.path else self


def _parts(source: str | bytes, part: _Part) -> Iterator[Part]:
    with _reading(part.file):
        parquet = _open(source, part.coded)
        for group in range(parquet.num_row_groups):
            part, offset = replace(part, group=group), 0
            for batch in part.batches(parquet):
                yield replace(part, rows=len(batch), offset=offset, batch=batch)
                offset += len(batch)
            part = replace(part, first=part.first + offset)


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
        # Probabilities hardly repeat or compress, and trying costs more than computing them.
        texts = [field.name for field in self._schema if field.type != pa.float64()]
        packing = {field.name: "snappy" if field.type != pa.float64() else "none" for field in self._schema}
        options = {"use_dictionary": texts, "compression": packing, "write_statistics": texts}
        with pq.ParquetWriter(stream, self._schema, write_batch_size=2**14, **options) as writer:
            waiting, size = [], 0
            for table in rendered:
                waiting.append(table)
                size += table.get_total_buffer_size()
                if size >= _ROW_GROUP_BYTES:
                    writer.write_table(pa.concat_tables(waiting))
                    waiting, size = [], 0
            if waiting:
                writer.write_table(pa.concat_tables(waiting))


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
