"""Blocks that are answered on any number of threads make the same file."""

from contextlib import closing

import polars as pl
import pytest

from relac.support.monitor import Monitor, current_monitor
from relac.tables.run import stream
from relac.tables.run import threads as threads_module
from relac.tables.write import parquet_writer
from tests.helpers.cli import relac, write


@pytest.fixture
def two_processors(monkeypatch):
    monkeypatch.setattr(threads_module, "processors", lambda: 2)


@pytest.mark.parametrize("rows", [0, 1, 500])
def test_threads_change_no_byte(rows, two_processors, monkeypatch, tmp_path):
    monkeypatch.setattr(stream, "_MOST_ROWS", 16)
    monkeypatch.setattr(parquet_writer, "_MOST_GROUP_BYTES", 4000)
    write("rows.csv", "id,rain\n" + "".join(f"{row},{row % 2}\n" for row in range(rows)))
    for threads in (1, 2):
        relac("eval", "garden.ac", "rows.csv", "--threads", threads, "-o", f"{threads}.parquet").ok()
    assert (tmp_path / "1.parquet").read_bytes() == (tmp_path / "2.parquet").read_bytes()
    assert pl.read_parquet("2.parquet")["rain=true"].to_list() == [row % 2 for row in range(rows)]


def test_threads_take_only_a_few_items_ahead(two_processors):
    items = iter(range(100))
    with closing(threads_module.Threads(2, Monitor())) as threads:
        results = threads.map(lambda item: -item, items)
        assert [next(results) for _ in range(10)] == [-item for item in range(10)]
        assert next(items) < 16


def test_the_limits_hold_on_every_thread(two_processors):
    monitor = Monitor()
    with monitor.watching(), closing(threads_module.Threads(2, monitor)) as threads:
        assert set(threads.map(lambda _: current_monitor(), range(10))) == {monitor}
