"""`relac sample`: exact samples from a circuit."""

from __future__ import annotations

from argparse import Namespace
from functools import partial

from relac.cli.console import Console
from relac.cli.evidence import by_name, known_values
from relac.cli.online import circuit_of, output_of
from relac.support.monitor import Monitor
from relac.tables.read.encode import Encoder
from relac.tables.run.stream import write_samples


def run_sample(options: Namespace, monitor: Monitor, console: Console) -> None:
    output = output_of(options, console)
    circuit = circuit_of(options)
    given = known_values(options, Encoder(circuit).states_of).given
    do = by_name(options.do, "--do") or None
    draw = partial(circuit._sample_blocks, options.n, given, options.seed, do=do)
    write_samples(circuit, options.query, draw, output, monitor)
