"""The tuples of known relations, from table files and data frames."""

from __future__ import annotations

import os
from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from relac.models.facts import Facts, FactTable
from relac.support.arrays import Ints
from relac.support.errors import EvidenceError, InputError, warn
from relac.support.files import name_of
from relac.support.monitor import check_limits, polled
from relac.tables.kept import Factored, factored
from relac.tables.read.blocks import Reading
from relac.tables.read.columns import factor_column, kind_of, names_of
from relac.tables.read.formats import Input

_ROWS_AT_ONCE = 2**17


def read_facts(sources: Mapping[str, Any], text_encoding: str | None = None) -> Facts:
    """Each source is a file with a header, or a pandas, polars, Arrow or Dask data frame, whose index is not used."""
    if not isinstance(sources, Mapping):
        raise InputError(f"facts takes a mapping from relations to tables, not a {type(sources).__name__}")
    return {str(name): _table(str(name), source, text_encoding) for name, source in sources.items()}


def _table(name: str, source: Any, text_encoding: str | None) -> FactTable:
    if isinstance(source, FactTable):
        return source
    if isinstance(source, str | os.PathLike):
        try:
            return _read_file(Input(name_of(source)), text_encoding)
        except EvidenceError as error:
            raise InputError(error.cause, error.file, error.line) from None
    place = f"the facts of {name}"
    try:
        frame = source.compute() if kind_of(source) == "dask" else source
        header = names_of(frame)
        columns = [factor_column(frame, position) for position in range(len(header))]
    except EvidenceError as error:
        raise InputError(error.cause, place) from None
    return _joined(header, [(columns, np.arange(1, len(frame) + 1))], place)


def _read_file(source: Input, text_encoding: str | None) -> FactTable:
    file = source.open(Reading(_no_atom, _ROWS_AT_ONCE, text_encoding=text_encoding, keeps_all=True))
    header = [name for name in file.kept if name != file.id_name]
    if file.id_name:
        warn("its first column has no name, so it is taken for row labels and not used", source.name)

    def pieces() -> Iterable[tuple[list[Factored], Ints]]:
        for part in polled(file.parts):
            block = part.read()
            for row, cause in block.faults.items():
                raise InputError(cause, block.place(row))
            yield [factored(block.kept[name]) for name in header], block.places

    return _joined(header, pieces(), source.name)


def _joined(header: Sequence[str], pieces: Iterable[tuple[list[Factored], Ints]], file: str) -> FactTable:
    columns: tuple[list[str], ...] = tuple([] for _ in header)
    lines = array("q")
    for piece, places in pieces:
        for name, column, (positions, distinct) in zip(header, columns, piece, strict=True):
            check_limits()
            texts = np.array([each if type(each) is str else _constant(each) for each in distinct], dtype=object)
            if (empty := (texts == "")[positions]).any():
                raise InputError(f"a fact has no value in the column {name!r}", file, int(places[empty.argmax()]))
            column += texts[positions].tolist()
        lines.frombytes(places.astype(np.int64).tobytes())
    return FactTable(tuple(header), columns, file, lines)


def _constant(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None or value != value else str(value)


def _no_atom(name: str) -> Sequence[str]:
    raise InputError(f"{name} is a column of facts")
