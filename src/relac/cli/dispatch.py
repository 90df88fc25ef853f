"""Runs a parsed command line. Command C is `run_C` in the module C, which is imported only then."""

from __future__ import annotations

import os
from argparse import Namespace
from contextlib import ExitStack
from importlib import import_module

from relac.cli.arguments import UsageError
from relac.cli.console import Console
from relac.support.compressed import split_compression
from relac.support.drafts import remove_abandoned_drafts, replaced
from relac.support.errors import InputError
from relac.support.files import descriptor_named, writing
from relac.support.monitor import Monitor


def run(options: Namespace, monitor: Monitor, console: Console) -> None:
    if getattr(options, "output", None) is not None:
        check_output(options.output, options)
    monitor.stage("reading", advice="raise the limit")
    command = getattr(import_module(f"relac.cli.{options.command}"), f"run_{options.command}")
    with ExitStack() as stack:
        if getattr(options, "scheduler", None):
            from relac.tables.run.cluster import quiet

            stack.enter_context(quiet())
        command(options, monitor, console)


def check_output(path: str, options: Namespace) -> None:
    """Before any long work, refuse to write where it would fail or destroy an input."""
    writes_table = options.command in ("eval", "query", "sample")
    if path == "-" and writes_table:
        return
    if path in ("", "-"):
        raise UsageError("-o needs the name of a file")
    if not writes_table and (compression := split_compression(path)[1]):
        raise UsageError(f"what `{options.command}` writes is not compressed, so leave out {compression}")
    target = os.path.realpath(path)
    if not os.path.isdir(os.path.dirname(target)):
        raise InputError("cannot write: its folder does not exist", path)
    if (os.path.isdir(path) or path.endswith(os.sep)) and not writes_table:
        raise InputError("cannot write: it is a folder", path)
    if descriptor_named(path) is None and (os.path.isfile(path) or not os.path.exists(path)):
        remove_abandoned_drafts(os.path.dirname(target))
        with writing(path):
            replaced(target)
    if not os.path.isfile(path):
        return
    inputs = [getattr(options, "domain", None), *getattr(options, "evidence", ()), *getattr(options, "data", ())]
    inputs += [file for _, file in getattr(options, "facts", ())]
    if options.command != "learn":
        inputs += [options.file, lmap_of(options.file)]
    for each in filter(None, inputs):
        source = "/dev/stdin" if each == "-" else each
        if os.path.exists(source) and os.path.samefile(source, path):
            raise InputError("this is one of the inputs, so it is not overwritten; choose another -o", path)


def lmap_of(circuit: str) -> str:
    return f"{os.path.splitext(circuit)[0]}.lmap"
