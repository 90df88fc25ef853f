"""`info`, `export` and `draw`, which take a model or a circuit."""

from __future__ import annotations

import os
from argparse import Namespace

from relac._errors import InputError
from relac._monitor import Monitor
from relac._printable import json_text, printable
from relac.circuits._circuit import Circuit
from relac.circuits._file import is_circuit
from relac.cli._arguments import EXPORT_FORMATS, UsageError
from relac.cli._commands import check_output, lmap_of
from relac.cli._console import Console
from relac.cli._memory import capped_memory
from relac.cli._online import circuit_of
from relac.models._model import NetworkModel
from relac.models._request import Request

_BY_EXTENSION = {**{f".{format}": format for format in EXPORT_FORMATS}, ".ac": "ace", ".dimacs": "cnf"}
_FOR_MODELS = ("query", "observe", "optional", "evidence", "given", "likelihood", "normalize", "families", "mpe")
# Items of a list that `info` shows without --json.
_MOST_LISTED = 20


def run_info(options: Namespace, monitor: Monitor, console: Console) -> None:
    if circuit := _circuit(options):
        facts = {"kind": "circuit", **circuit.info()}
    else:
        from relac.formats._registry import read_to_describe

        with capped_memory():
            model = read_to_describe(options.file, options.domain, text_encoding=options.text_encoding)
        facts = model._summary()
    width = max(map(len, facts))
    lines = (f"{key.replace('_', ' '):{width}}  {printable(_described(value))}" for key, value in facts.items())
    console.print(json_text(facts, indent=2) if options.json else "\n".join(lines))


def _described(value: object) -> str:
    if isinstance(value, dict):
        value = [f"{key}={each}" for key, each in value.items()]
    if isinstance(value, list | tuple):
        more = f" and {len(value) - _MOST_LISTED:,} more" if len(value) > _MOST_LISTED else ""
        return ", ".join(map(str, value[:_MOST_LISTED])) + more or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value)


def run_export(options: Namespace, monitor: Monitor, console: Console) -> None:
    format = options.format or _BY_EXTENSION.get(os.path.splitext(options.output)[1].lower())
    if format is None:
        raise UsageError(f"the extension of -o names no format, so pass --format {'|'.join(EXPORT_FORMATS)}")
    circuit = _circuit(options)
    if format == "ace":
        _export_ace(circuit, options, monitor)
    elif circuit:
        cause = f"a circuit keeps no clauses or tables, so it exports only as ace; export its model as {format}"
        raise InputError(cause, options.file)
    else:
        _export_model(format, options, monitor)


def _export_ace(circuit: Circuit | None, options: Namespace, monitor: Monitor) -> None:
    from relac.cli._offline import compiled, read_request
    from relac.formats._ace import write_ace

    check_output(lmap_of(options.output), options)
    circuit = circuit or compiled(*read_request(options), options, monitor)
    monitor.stage("writing the circuit")
    write_ace(circuit._compiled, options.output)


def _export_model(format: str, options: Namespace, monitor: Monitor) -> None:
    from relac.cli._offline import read_request
    from relac.compile._route import polynomial_for
    from relac.formats._registry import write_network
    from relac.grounding._route import ground

    model, request = read_request(options)
    grounding = ground(model, request, monitor)
    if format == "cnf":
        from relac.encoders._dimacs import export_cnf

        export_cnf(polynomial_for(grounding, options.families), options.encoding, options.output)
    elif format == "nnf":
        from relac.compile._ddnnf._nnf import export_nnf

        export_nnf(polynomial_for(grounding, options.families), options.encoding, monitor, options.output)
    else:
        # Converting a network keeps its numbers as they were written, not as they are rescaled.
        network = model.network if isinstance(model, NetworkModel) and request == Request() else grounding.network
        monitor.stage("writing the network")
        write_network(network, options.output, format)


def run_draw(options: Namespace, monitor: Monitor, console: Console) -> None:
    from relac.cli._offline import read_request
    from relac.drawing._draw import draw_circuit, draw_model

    if circuit := _circuit(options):
        draw_circuit(circuit, options.output)
    else:
        draw_model(*read_request(options), monitor, options.output)


def _circuit(options: Namespace) -> Circuit | None:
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
