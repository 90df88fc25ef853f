"""Against a real cluster of worker processes on loopback."""

import logging
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin

from relac import EvidenceError, evaluate_frame
from relac.circuits.engines import slices
from relac.tables.read.blocks import Reading
from relac.tables.read.encode import Encoder
from relac.tables.read.formats import Input
from relac.tables.run import cluster as cluster_module
from relac.tables.run import stream
from tests.compile.dense.helpers import dense_circuit
from tests.helpers.cli import assert_answers, garden, start, write
from tests.helpers.cli import relac as run_relac

ROWS = 1500
FRAME = pd.DataFrame(
    {
        "id": range(ROWS),
        "rain": [["true", "false", None][row % 3] for row in range(ROWS)],
        "grade": ["oops" if row == 1234 else ["-", "a,b"][row % 7 < 3] for row in range(ROWS)],
    }
)


def relac(*words):
    """Dask retries some faults for ever, and a test must end."""
    return run_relac(*words, "--time-limit", 120)


def local_cluster(**options):
    # Even without a dashboard the scheduler serves its health over HTTP, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options |= {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "silence_logs": logging.CRITICAL}
    return LocalCluster(threads_per_worker=1, scheduler_kwargs=scheduler, **options)


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(n_workers=2) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def files(circuit, monkeypatch):
    monkeypatch.setattr(stream, "_MOST_ROWS", 16)
    FRAME.to_csv("rows.csv", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    FRAME.to_csv("wide.csv", index=False, encoding="utf-16")
    FRAME.to_parquet("rows.parquet", row_group_size=700)
    FRAME.to_json("rows.jsonl", orient="records", lines=True)


@pytest.mark.parametrize("name", ["rows.csv", "wide.csv", "rows.parquet", "rows.jsonl"])
def test_results_equal_the_local_ones_in_order(cluster, name):
    words = ("eval", "garden.ac", name, "--mpe", "--given", "soil=0", "--format", "jsonl")
    local = relac(*words).refused(f"1 of {ROWS:,}")
    assert relac(*words, "--scheduler", cluster.scheduler_address) == local


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet", "rows.jsonl"])
def test_workers_are_sent_where_to_read_and_not_the_rows(circuit, name):
    *_, part = Input(name).open(Reading(Encoder(circuit).states_of, 128)).parts
    portable = part.portable()
    assert portable.read().places.tolist() == part.read().places.tolist()
    os.remove(name)
    with pytest.raises(Exception, match=name):
        portable.read()


def test_a_table_is_classified_and_scored_as_it_is_locally(cluster):
    FRAME.assign(rain=FRAME["rain"].fillna("true"), soil="!0", note="x").to_parquet("labelled", partition_cols=["note"])
    words = ("eval", "garden.ac", "labelled", "--keep", "rain", "--ignore-unknown", "--predict", "--format", "csv")
    local = relac(*words, "--given", "soil=NA|0").refused("accuracy", "'note'")
    assert relac(*words, "--given", "soil=NA|0", "--scheduler", cluster.scheduler_address) == local


def test_the_slices_of_a_long_evaluation_go_to_the_workers(cluster, monkeypatch):
    dense_circuit(garden().network).save("dense.ac")
    started, start_task = [], cluster_module._start
    monkeypatch.setattr(cluster_module, "_start", lambda *all: started.append(all[2].__name__) or start_task(*all))
    monkeypatch.setattr(slices, "_LONG_SECONDS", 0)
    words = ("eval", "dense.ac", "--given", "grade=-", "--format", "jsonl", "--scheduler", cluster.scheduler_address)
    assert_answers(relac(*words).ok().records, [{"grade": "-"}])
    assert len(started) > 1 and set(started) == {"_apply"}


def test_workers_write_the_partitions(cluster):
    relac("eval", "garden.ac", "rows.csv", "-o", "local.parquet")
    relac("eval", "garden.ac", "rows.csv", "-o", "parts.parquet/", "--scheduler", cluster.scheduler_address)
    assert len(os.listdir("parts.parquet")) == 12
    assert pq.read_table("parts.parquet") == pq.read_table("local.parquet")


def test_a_dask_frame_is_answered_as_pandas_is_and_the_circuit_travels_once_a_worker(cluster, circuit):
    frame = dd.from_pandas(FRAME, npartitions=12)
    with Client(cluster) as client:
        # Near the end of a graph, Dask may drop a copy that it then turns out to need.
        client.amm.stop()
        client.run(_count_arrivals)
        answers = evaluate_frame(circuit, frame, mpe=True).compute()
        arrivals = client.run(lambda dask_worker: len(dask_worker.circuits)).values()
    pd.testing.assert_frame_equal(answers, evaluate_frame(circuit, FRAME, mpe=True))
    assert sum(arrivals) >= 1 and max(arrivals) == 1
    with pytest.raises(EvidenceError, match="did you mean 'rain'"):
        evaluate_frame(circuit, frame.rename(columns={"rain": "rian"}))


def test_the_command_sends_the_circuit_once_a_worker_and_takes_it_away(cluster):
    with Client(cluster) as client:
        client.amm.start()
        client.run(_count_arrivals)
        relac("eval", "garden.ac", "rows.csv", "-o", "out.csv", "--scheduler", cluster.scheduler_address)
        arrivals = client.run(lambda dask_worker: len(dask_worker.circuits)).values()
        plugins = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    assert sum(arrivals) >= 1 and max(arrivals) == 1
    assert [name for names in plugins for name in names if name.startswith("relac")] == []


def test_a_killed_command_leaves_no_plugin(cluster):
    def ours():
        places = [cluster.scheduler.plugins, cluster.scheduler.worker_plugins]
        places += client.run(lambda dask_worker: list(dask_worker.plugins)).values()
        return [name for names in places for name in list(names) if name.startswith("relac")]

    def wait_for(count):
        for _ in range(1200):
            if len(ours()) == count:
                return
            time.sleep(0.05)
        raise AssertionError(ours())

    words = ("eval", "garden.ac", "-", "-o", "out.csv", "--scheduler", cluster.scheduler_address)
    with Client(cluster) as client, start(*words, stdin=subprocess.PIPE) as process:
        try:
            # A little more than one read, after which it waits for the rest.
            process.stdin.write(b"id,rain\n" + (b"7" * 1000 + b",true\n") * 2200)
            process.stdin.flush()
            wait_for(4)
        finally:
            process.kill()
        wait_for(0)


def _counter():
    """Defined inside a function so that it is sent by value: the workers cannot import this module."""

    def count(dask_worker):
        from relac.api.circuit import Circuit

        dask_worker.circuits = {}
        original = dask_worker.__dict__.setdefault("evaluate_matrix", Circuit._evaluate_matrix)

        def counted(self, *arguments, **options):
            dask_worker.circuits[id(self)] = self
            return original(self, *arguments, **options)

        Circuit._evaluate_matrix = counted

    return count


_count_arrivals = _counter()


class _Killer(SchedulerPlugin):
    """Kills the worker that finishes the fourth task."""

    def __init__(self, processes):
        self.processes = processes
        self.finished = 0
        self.killed = None

    def transition(self, key, start, finish, *_, worker=None, **__):
        self.finished += finish == "memory"
        if self.finished == 4 and not self.killed:
            self.killed = self.processes[worker]
            os.kill(self.killed, signal.SIGKILL)


def test_a_worker_killed_in_mid_run_changes_nothing(cluster):
    killer = _Killer({nanny.worker_address: nanny.pid for nanny in cluster.workers.values()})
    cluster.scheduler.add_plugin(killer, name="killer")
    words = ("eval", "garden.ac", "rows.csv", "--format", "csv")
    result = relac(*words, "-o", "parts/", "--scheduler", cluster.scheduler_address)
    assert killer.killed and killer.finished > 12
    local = relac(*words)
    parts = [path.read_text().splitlines()[1:] for path in sorted(Path("parts").iterdir())]
    assert ([row for part in parts for row in part], result.err) == (local.out.splitlines()[1:], local.err)


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.2)
    write("out.csv", "old")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        relac("eval", "garden.ac", "rows.csv", "-o", "out.csv", "--scheduler", address).refused("cannot reach", address)
    assert Path("out.csv").read_text() == "old"


def test_a_scheduler_that_goes_away_is_a_clear_error_and_leaves_no_output(monkeypatch):
    with local_cluster(n_workers=1, processes=False, protocol="tcp://") as doomed:
        add = stream.Totals.add
        monkeypatch.setattr(stream.Totals, "add", lambda *arguments: (doomed.close(), add(*arguments))[1])
        before = os.listdir()
        relac("eval", "garden.ac", "rows.csv", "-o", "out.csv", "--scheduler", doomed.scheduler_address).refused("lost")
    assert os.listdir() == before
