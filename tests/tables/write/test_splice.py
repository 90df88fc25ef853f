"""Row groups that are encoded apart, on any thread, make the file that one writer would."""

import io
import threading
from contextlib import closing

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from relac import LimitError, _core
from relac.support.monitor import Monitor
from relac.tables.run import stream
from relac.tables.run import threads as threads_module
from relac.tables.write import parquet_writer
from relac.tables.write import splice as splice_module
from relac.tables.write.splice import Piece, splice
from tests.helpers.cli import relac, write


def random_table(rng, columns):
    rows = int(rng.integers(1, 300))
    numbers = {f"p{at}": pa.array(rng.random(rows), mask=rng.random(rows) < 0.1) for at in range(columns)}
    return pa.table(
        {
            "id": pa.array(rng.integers(0, 10**9, rows), pa.timestamp("ms", "UTC")),
            "state": pa.array(rng.choice(["é", "no", "x" * 200], rows)),
            "nested": pa.array([[1, None]] * rows),
            **numbers,
        }
    )


def spliced(tables):
    files, whole = [io.BytesIO() for _ in tables], io.BytesIO()
    for table, file in zip(tables, files, strict=True):
        pq.write_table(table, file)
    splice([Piece(file.getbuffer(), len(table)) for table, file in zip(tables, files, strict=True)], whole)
    return whole.getvalue()


@pytest.mark.parametrize(("groups", "columns"), [(1, 0), (2, 12), (14, 1), (15, 2), (16, 0), (130, 1), (3, 200)])
def test_the_bytes_are_those_of_one_writer(groups, columns):
    rng = np.random.default_rng(groups)
    tables, expected = [random_table(rng, columns) for _ in range(groups)], io.BytesIO()
    with pq.ParquetWriter(expected, tables[0].schema) as writer:
        for table in tables:
            writer.write_table(table)
    assert spliced(tables) == expected.getvalue()


def test_a_footer_that_no_reader_could_open_is_refused(monkeypatch):
    monkeypatch.setattr(splice_module, "_MAX_FOOTER_BYTES", 5000)
    with pytest.raises(LimitError, match="write a folder"):
        spliced([random_table(np.random.default_rng(0), 3)] * 20)


@pytest.mark.parametrize("footer", [b"", b"\x15", b"\x18\x05ab", b"\x19\xfc\xff\xff\x7f", b"\x1b\x00"])
def test_a_footer_that_is_not_understood_is_an_error(footer):
    with pytest.raises(ValueError, match="Parquet footer"):
        _core.move_row_group(memoryview(footer), 0, 0)


@pytest.fixture
def two_processors(monkeypatch):
    monkeypatch.setattr(threads_module, "processors", lambda: 2)


@pytest.mark.parametrize("rows", [0, 1, 500])
def test_threads_share_the_encoding_and_change_no_byte(rows, two_processors, monkeypatch, tmp_path):
    monkeypatch.setattr(stream, "_MOST_ROWS", 16)
    monkeypatch.setattr(parquet_writer, "_MOST_GROUP_BYTES", 4000)
    encoders, encode = set(), parquet_writer.ParquetWriter._encode
    monkeypatch.setattr(
        parquet_writer.ParquetWriter, "_encode", lambda *all: encoders.add(threading.get_ident()) or encode(*all)
    )
    write("rows.csv", "id,rain\n" + "".join(f"{row},{row % 2}\n" for row in range(rows)))
    for threads in (1, 2):
        relac("eval", "garden.ac", "rows.csv", "--threads", threads, "-o", f"{threads}.parquet").ok()
        assert (encoders != {threading.get_ident()}) == (threads == 2 and rows == 500)
    assert (tmp_path / "1.parquet").read_bytes() == (tmp_path / "2.parquet").read_bytes()
    assert pl.read_parquet("2.parquet")["rain=true"].to_list() == [row % 2 for row in range(rows)]


def test_threads_take_only_a_few_items_ahead(two_processors):
    items = iter(range(100))
    with closing(threads_module.Threads(2, Monitor())) as threads:
        results = threads.map(lambda item: -item, items)
        assert [next(results) for _ in range(10)] == [-item for item in range(10)]
        assert next(items) < 16
