"""`eval` and `sample`, which need a circuit and no compiler."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from relac._errors import warn
from relac._monitor import Monitor
from relac.circuits._circuit import Circuit, load_circuit
from relac.cli._arguments import ANSWER_FORMATS, UsageError
from relac.cli._console import Console
from relac.cli._evidence import by_name, known_values, reading_of
from relac.tables._blocks import EvidenceFile
from relac.tables._encode import Encoder
from relac.tables._evidence import STANDARD_INPUT, Input
from relac.tables._output import Output
from relac.tables._stream import Running, answer_files, write_samples

_BY_EXTENSION = {
    **{f".{format}": format for format in ANSWER_FORMATS},
    **{"": "table", ".txt": "table", ".ndjson": "jsonl", ".pq": "parquet", ".tab": "tsv"},
}


def run_eval(options: Namespace, monitor: Monitor, console: Console) -> None:
    output = output_of(options, console)
    if options.evidence.count(STANDARD_INPUT) > 1:
        raise UsageError("standard input (-) can be read only once")
    circuit = circuit_of(options)
    inputs = list(map(Input, options.evidence))
    given = by_name(options.given, "--given")
    answer(circuit, options, options.query, given, inputs, Encoder(circuit).states_of, output, monitor)


def answer(
    circuit: Circuit,
    options: Namespace,
    query: Sequence[str],
    given: Mapping[str, object],
    inputs: Sequence[Input],
    states_of: Callable[[str], Sequence[str]],
    output: Output,
    monitor: Monitor,
) -> None:
    questions = {
        "query": query or None,
        "soft": by_name(options.soft, "--soft") or None,
        "joint": options.joint or None,
        **{name: getattr(options, name) for name in ("families", "gradient", "mpe", "engine")},
    }

    def open_files(rows: int) -> list[EvidenceFile]:
        return [each.open(reading_of(options, states_of, rows)) for each in inputs]

    answer_files(circuit, questions, given, open_files, Running(output, options.threads, options.scheduler), monitor)


def run_sample(options: Namespace, monitor: Monitor, console: Console) -> None:
    output = output_of(options, console)
    circuit = circuit_of(options)
    given = known_values(options, Encoder(circuit).states_of).given
    draw = partial(circuit._sample_blocks, options.n, given, options.seed)
    write_samples(circuit, options.query, draw, output, monitor)


def circuit_of(options: Namespace) -> Circuit:
    circuit = load_circuit(options.file)
    parameters = by_name(getattr(options, "param", ()), "--param")
    return circuit.with_parameters(parameters) if parameters else circuit


def output_of(options: Namespace, console: Console) -> Output:
    path = None if options.output == "-" else options.output
    extension = os.path.splitext((path or "").rstrip(os.sep))[1].lower()
    format = options.format or _BY_EXTENSION.get(extension)
    if format is None:
        warn(f"{extension} is no format of results, so a readable table is written; pass --format for another", path)
    to_terminal = path is None and sys.stdout is not None and sys.stdout.isatty()
    if format == "parquet" and to_terminal:
        raise UsageError("Parquet is not written to a terminal; pass -o FILE")
    return Output(format or "table", path, console.results, to_terminal)
