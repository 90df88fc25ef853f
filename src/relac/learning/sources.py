"""The data that learning takes, as blocks of evidence sets."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import count, islice
from typing import Any

from relac.circuits.evidence import is_labelled
from relac.languages.learnable import Examples
from relac.support.errors import EvidenceError
from relac.support.monitor import polled
from relac.tables.read.blocks import Block, Reading, block_of, with_kept
from relac.tables.read.columns import block_of_table, kind_of, names_of
from relac.tables.read.formats import Input

ROWS_AT_ONCE = 2**12


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def is_frame(source: object) -> bool:
    return hasattr(type(source), "columns")


def sources_in(data: object) -> list[Any]:
    """Each is the name of a file, a data frame, or an iterable of dicts."""
    if isinstance(data, list | tuple) and data and all(is_file(each) or is_frame(each) for each in data):
        return list(data)
    if is_file(data) or is_frame(data) or (isinstance(data, Iterable) and not isinstance(data, Mapping | bytes)):
        return [data]
    raise EvidenceError(f"data is a data frame, a list of dicts or the name of a file, not a {type(data).__name__}")


def blocks_of(source: Any, reading: Reading) -> Iterator[Block]:
    if is_file(source):
        return (part.read() for part in polled(Input(os.fspath(source)).open(reading).parts))
    if isinstance(source, Examples):
        return _blocks_of_sets(source.sets, source.file, iter(source.lines), reading)
    return _blocks_of_frame(source, reading) if is_frame(source) else _blocks_of_sets(source, None, count(1), reading)


def _blocks_of_sets(
    sets: Iterable[object], file: str | None, places: Iterator[int], reading: Reading
) -> Iterator[Block]:
    remaining = polled(sets)
    while chosen := list(islice(remaining, reading.rows)):
        block = block_of(file, list(map(_pairs, chosen)), islice(places, len(chosen)), has_lines=file is not None)
        kept = [*filter(None, [reading.id_among(dict.fromkeys(block.atoms))]), *reading.keep]
        yield with_kept(block, list(dict.fromkeys(kept))) if kept else block


def _pairs(evidence: object) -> list[tuple[str, object]] | str:
    if not is_labelled(evidence):
        return f"a row is a dict of atoms and states, not a {type(evidence).__name__}"
    return [(str(atom), value) for atom, value in evidence.items()]


def _blocks_of_frame(frame: Any, reading: Reading) -> Iterator[Block]:
    columns = reading.columns_of(names_of(frame))
    tables = (each.compute() for each in frame.partitions) if kind_of(frame) == "dask" else [frame]
    done = 0
    for table in tables:
        for first in polled(range(0, len(table), reading.rows)):
            rows = table.iloc if kind_of(table) == "pandas" else table
            block = block_of_table(rows[first : first + reading.rows], columns)
            yield replace(block, places=block.places + done)
            done += len(block)
