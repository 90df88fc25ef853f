"""`relac compile`: a model to an .ac file."""

from __future__ import annotations

from argparse import Namespace

from relac.cli.console import Console
from relac.cli.offline import compiled, read_request
from relac.support.errors import warn
from relac.support.monitor import Monitor


def run_compile(options: Namespace, monitor: Monitor, console: Console) -> None:
    circuit = compiled(*read_request(options), options, monitor)
    if fault := circuit._compiled.roles.impossible:
        warn(f"{fault}; the circuit will say so for every evidence set", options.file)
    monitor.stage("writing the circuit")
    circuit.save(options.output)
