"""What the commands that need a circuit share: loading it, and writing its answers."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence

from relac.api.circuit import Circuit, load_circuit
from relac.circuits.file.container import is_circuit
from relac.cli.arguments import ANSWER_FORMATS, UsageError
from relac.cli.console import Console
from relac.cli.evidence import by_name, reading_of
from relac.support.errors import warn
from relac.support.monitor import Monitor
from relac.tables.read.blocks import EvidenceFile
from relac.tables.read.formats import Input
from relac.tables.run.stream import Running, answer_files
from relac.tables.write.output import Output

_BY_EXTENSION = {
    **{f".{format}": format for format in ANSWER_FORMATS},
    **{"": "table", ".txt": "table", ".ndjson": "jsonl", ".pq": "parquet", ".tab": "tsv"},
}
_FOR_MODELS = ("query", "observe", "optional", "evidence", "given", "likelihood", "normalize", "families", "mpe")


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
    output = Output(format or "table", path, console.results, to_terminal)
    output.check_folder()
    return output


def circuit_in_file(options: Namespace) -> Circuit | None:
    """The circuit in FILE, or None if it holds a model."""
    # Looking into a pipe would use up its start.
    named_so = options.file.lower().endswith(".ac")
    if not named_so and not (os.path.isfile(options.file) and is_circuit(options.file)):
        return None
    used = [f"--{name}" for name in _FOR_MODELS if getattr(options, name, None)]
    used += [f"--{name}" for name in ("backend", "encoding") if getattr(options, name, "auto") != "auto"]
    if used or options.domain:
        raise UsageError(f"{used[0] if used else 'DOMAIN'} is for models, and {options.file} is a circuit")
    return circuit_of(options)
