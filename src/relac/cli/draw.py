"""`relac draw`: the picture of a model or a circuit."""

from __future__ import annotations

from argparse import Namespace

from relac.cli.console import Console
from relac.cli.online import circuit_in_file
from relac.support.monitor import Monitor


def run_draw(options: Namespace, monitor: Monitor, console: Console) -> None:
    from relac.cli.offline import read_request
    from relac.drawing.draw import draw_circuit, draw_model

    if circuit := circuit_in_file(options):
        draw_circuit(circuit, options.output)
    else:
        draw_model(*read_request(options), monitor, options.output)
