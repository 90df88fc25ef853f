"""Parquet evidence, through pyarrow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

from relac.support.errors import EvidenceError
from relac.support.files import read_rest
from relac.tables.arrow import pa, pq
from relac.tables.read.blocks import Block, EvidenceFile, Part, Reading
from relac.tables.read.columns import block_of_table

_READ_BUFFER_BYTES = 2**16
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
