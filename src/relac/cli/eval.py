"""`relac eval`: one answer for each evidence set."""

from __future__ import annotations

from argparse import Namespace

from relac.cli.arguments import UsageError
from relac.cli.console import Console
from relac.cli.evidence import by_name
from relac.cli.online import answer, circuit_of, output_of
from relac.support.monitor import Monitor
from relac.tables.read.encode import Encoder
from relac.tables.read.formats import STANDARD_INPUT, Input


def run_eval(options: Namespace, monitor: Monitor, console: Console) -> None:
    output = output_of(options, console)
    if options.evidence.count(STANDARD_INPUT) > 1:
        raise UsageError("standard input (-) can be read only once")
    circuit = circuit_of(options)
    inputs = list(map(Input, options.evidence))
    given = by_name(options.given, "--given")
    answer(circuit, options, options.query, given, inputs, Encoder(circuit).states_of, output, monitor)
