"""`relac info`: what a model or a circuit holds."""

from __future__ import annotations

from argparse import Namespace

from relac.cli.console import Console
from relac.cli.memory import capped_memory
from relac.cli.online import circuit_in_file
from relac.support.monitor import Monitor
from relac.support.printable import json_text, printable

# Items of a list that `info` shows without --json.
_MOST_LISTED = 20


def run_info(options: Namespace, monitor: Monitor, console: Console) -> None:
    if circuit := circuit_in_file(options):
        facts = {"kind": "circuit", **circuit.info()}
    else:
        from relac.cli.offline import reading_options
        from relac.languages.registry import read_to_describe

        reading = reading_options(options)
        with capped_memory():
            model = read_to_describe(options.file, options.domain, **reading)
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
