"""Answers evidence files of any length in order, a block at a time, on threads or on a Dask cluster."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from itertools import count, repeat, starmap
from typing import Any, NamedTuple

import numpy as np

from relac.circuits.online import OnlineCircuit
from relac.support.errors import EvidenceError, warn
from relac.support.files import write_atomically
from relac.support.monitor import Monitor
from relac.tables.read.blocks import EvidenceFile, Part, ReadPart, block_of
from relac.tables.run.job import Job, Outcome, Task
from relac.tables.run.threads import Threads, at_most, in_order
from relac.tables.write.output import Output
from relac.tables.write.results import answer_layout, sample_layout
from relac.tables.write.sheets import Layout, Sheet

# Values in a block of answers: enough that Python's share of the time is small, few enough to stay near the cache.
_BLOCK_CELLS = 2**20
# Edges times sets in a block, so that progress moves and threads share the work evenly.
_BLOCK_WORK = 2**28
_MOST_ROWS = 2**16
# Sets that the widest SIMD pass takes at once.
_LANES = 16
# Partitions, which each cost a file or a trip to the scheduler, are this many blocks long.
_BLOCKS_A_PARTITION = 8


class Running(NamedTuple):
    output: Output
    threads: int | None = None
    scheduler: str | None = None

    def rows(self, circuit: OnlineCircuit, layout: Layout) -> int:
        cells = max(len(layout.names), len(circuit.variables), 1)
        rows = min(_BLOCK_CELLS // cells, _BLOCK_WORK // max(1, len(circuit._compiled.graph.children)), _MOST_ROWS)
        rows = rows // _LANES * _LANES or max(1, min(_LANES, _LANES * _BLOCK_CELLS // cells))
        return rows * (_BLOCKS_A_PARTITION if self.scheduler or self.output.is_folder else 1)


def answer_files(
    circuit: OnlineCircuit,
    options: Mapping[str, Any],
    given: Mapping[str, object],
    open_files: Callable[[int], Sequence[EvidenceFile]],
    running: Running,
    monitor: Monitor,
) -> None:
    """Raises EvidenceError at the end if some set was not answered. `open_files` takes the most sets in a part."""
    monitor.stage("evaluating", "sets", "raise the limit, or ask for less")
    states = _given_states(circuit, given)
    # A query that the circuit cannot answer is refused here, before anything is read or written.
    empty = circuit._evaluate_matrix(np.empty((0, len(circuit.variables)), dtype=np.int32), {}, **options)
    layout = answer_layout(circuit, empty, None)
    rows = running.rows(circuit, layout)
    files = open_files(rows) or [EvidenceFile(iter([ReadPart(block_of(None, [[]], [0]))]))]
    if labelled := [file for file in files if file.id_name]:
        same = all(file.id_type == labelled[0].id_type for file in labelled)
        layout = answer_layout(circuit, empty, labelled[0].id_name, labelled[0].id_type if same else "string")
    job = Job(circuit, options, running.output.writer(layout, circuit), states)
    totals = _Totals(monitor)
    output = running.output
    threads = Threads(running.threads, monitor)
    with output.draft_folder() if output.is_folder else nullcontext() as folder, closing(threads):
        paths = (os.path.join(folder, output.part_name(n)) for n in count()) if folder else repeat(None)
        tasks = zip(_tasks(files, rows), paths, strict=False)
        with _outcomes(job, tasks, running.scheduler, threads, monitor) as outcomes:
            if folder:
                deque(map(totals.add, outcomes), maxlen=0)
            else:
                with output.open() as stream:
                    job.writer.write(stream, map(totals.add, outcomes))
    totals.conclude()


def write_samples(
    circuit: OnlineCircuit,
    atoms: Sequence[str],
    draw: Callable[[int], Iterator[Any]],
    output: Output,
    monitor: Monitor,
) -> None:
    """`draw` takes the most samples in a block."""
    variables = circuit._resolver.matching(atoms, "query") if atoms else list(range(len(circuit.variables)))
    layout = sample_layout(circuit, [circuit.variables[variable] for variable in variables])
    writer = output.writer(layout, circuit)
    blocks = draw(Running(output).rows(circuit, layout))

    def rendered() -> Iterator[Any]:
        done = 0
        for block in blocks:
            yield writer.render(Sheet([block[:, variables].astype(np.float64)]))
            monitor.poll(done := done + len(block))

    if output.is_folder:
        with output.draft_folder() as folder:
            for number, part in enumerate(rendered()):
                with write_atomically(os.path.join(folder, output.part_name(number))) as stream:
                    writer.write(stream, [part])
    else:
        with output.open() as stream:
            writer.write(stream, rendered())


def _given_states(circuit: OnlineCircuit, given: Mapping[str, object]) -> dict[int, int]:
    (matrix,), errors = circuit._resolver.encode([given])
    if errors:
        raise EvidenceError(f"--given: {errors[0]}")
    return {variable: int(matrix[variable]) for variable in np.flatnonzero(matrix >= 0).tolist()}


def _tasks(files: Iterable[EvidenceFile], rows: int) -> Iterator[Task]:
    """Small files are answered together, so that they too fill the SIMD lanes."""
    task: list[tuple[Part, str | None]] = []
    size = 0
    for file in files:
        for part in file.parts:
            if task and size + part.rows > rows:
                yield task
                task, size = [], 0
            task.append((part, file.id_name))
            size += part.rows
    if task:
        yield task


@contextmanager
def _outcomes(
    job: Job, tasks: Iterator[tuple[Task, str | None]], scheduler: str | None, threads: Threads, monitor: Monitor
) -> Iterator[Iterator[Outcome]]:
    if scheduler:
        from relac.tables.run.cluster import cluster

        with cluster(job, scheduler) as (submit, ahead):
            yield in_order(starmap(submit, tasks), ahead, monitor)
        return
    few, tasks = at_most(tasks, threads.count - 1)
    if few:
        # With fewer blocks than threads, the engine shares out the sets of each.
        yield (job.run(*task, threads.count) for task in tasks)
    else:
        yield threads.map(lambda task: job.run(*task), tasks)


class _Totals:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._sets = self._failed = 0
        self._first_error: str | None = None

    def add(self, outcome: Outcome) -> Any:
        self._sets += outcome.sets
        self._failed += outcome.failed
        self._first_error = self._first_error or outcome.first_error
        for note in outcome.notes:
            warn(note)
        self._monitor.poll(self._sets)
        return outcome.rendered

    def conclude(self) -> None:
        if not self._sets:
            warn("there is no evidence set to answer")
        if self._first_error and self._sets == 1:
            raise EvidenceError(self._first_error)
        if self._first_error:
            which = "has no answer:" if self._failed == 1 else "have no answer; the first:"
            raise EvidenceError(f"{self._failed:,} of {self._sets:,} evidence sets {which} {self._first_error}")
