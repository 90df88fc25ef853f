"""Turns a pandas, polars or Arrow table into a block. None of the three is imported unless the table is of its kind."""

from __future__ import annotations

from typing import Any

import numpy as np

from relac.support.errors import EvidenceError
from relac.support.monitor import polled
from relac.tables.kept import Factored, as_written, factored
from relac.tables.read.blocks import Block, Columns

KINDS = ("pandas", "polars", "pyarrow")


def kind_of(table: object) -> str:
    """The library that a table belongs to."""
    libraries = (each.__module__.partition(".")[0] for each in type(table).__mro__)
    kind = next((each for each in libraries if each in (*KINDS, "dask")), None)
    if kind is None or not hasattr(type(table), "columns") or (kind == "polars" and not hasattr(table, "height")):
        raise EvidenceError(f"expected a pandas, polars, Arrow or Dask data frame, not a {type(table).__name__}")
    return kind


def names_of(table: Any) -> list[str]:
    return list(map(str, table.column_names if kind_of(table) == "pyarrow" else table.columns))


def column_of(table: Any, position: int) -> Any:
    kind = kind_of(table)
    return (
        table.column(position)
        if kind == "pyarrow"
        else table.iloc[:, position]
        if kind == "pandas"
        else table[:, position]
    )


def block_of_table(table: Any, columns: Columns) -> Block:
    """The kept columns stay of the table's own kind."""
    positions = {name: position for position, name in enumerate(names_of(table))}
    atoms: list[str] = []
    values: list[Any] = []
    codes = np.empty((len(columns.evidence), len(table)), dtype=np.int32)
    for own_codes, name in zip(codes, polled(columns.evidence), strict=True):
        found, distinct = factor_column(table, positions[name])
        own_codes[:] = found + len(values)
        atoms += [name] * len(distinct)
        values += map(_plain, distinct)
    rows = np.arange(len(table) + 1)
    kept = {name: column_of(table, positions[name]) for name in columns.kept}
    return Block(None, atoms, values, codes.T.ravel(), rows * len(codes), rows[1:], has_lines=False, kept=kept)


def factor_column(table: Any, position: int) -> Factored:
    if not len(table):
        return np.zeros(0, dtype=np.int32), []
    try:
        return factor_any(column_of(table, position))
    except (TypeError, NotImplementedError):
        raise EvidenceError(f"column {names_of(table)[position]!r} is of a type that cannot name a state") from None


def factor_any(column: Any) -> Factored:
    """As `factored`, also for a column of pandas or polars."""
    if hasattr(column, "factorize"):
        return _factor_pandas(column)
    return _factor_polars(column) if hasattr(column, "replace_strict") else factored(column)


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if isinstance(value, float) and value != value else value


def _factor_pandas(column: Any) -> Factored:
    try:
        positions, found = column.factorize()
    except (TypeError, NotImplementedError):
        # Lists cannot be hashed.
        cells = zip(column.tolist(), column.isna().tolist(), strict=True)
        return factored([None if missing else _listed(value) for value, missing in cells])
    kind = getattr(column.dtype, "categories", column).dtype
    distinct = [_listed(value) for value in found.tolist()] if kind == np.dtype(object) else found.tolist()
    narrow = kind.kind == "f" and kind.itemsize < 8
    return positions + 1, [None, *(as_written(distinct, 8 * kind.itemsize) if narrow else distinct)]


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, tuple | set | frozenset) else value


def _factor_polars(column: Any) -> Factored:
    if column.dtype.is_nested():
        return factored(column.to_list())
    texts = column.cast(str)
    distinct = texts.drop_nulls().unique(maintain_order=True)
    positions = texts.replace_strict(distinct, range(1, len(distinct) + 1), default=0, return_dtype=int)
    # polars prints a half float with the digits of a float32.
    values = as_written(distinct.to_list(), 16) if str(column.dtype) == "Float16" else distinct.to_list()
    return positions.to_numpy(), [None, *values]
