"""Turns a pandas, polars or Arrow table into a block. None of the three is imported unless the table is of its kind."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from relac.support.arrays import Ints
from relac.support.errors import EvidenceError
from relac.tables.read.blocks import Block

# A column's distinct values, and the position among them of each row's.
Factored = tuple[Ints, list[Any]]


def kind_of(table: object) -> str:
    """The library that a table belongs to."""
    libraries = (each.__module__.partition(".")[0] for each in type(table).__mro__)
    kind = next((each for each in libraries if each in (*_FACTORS, "dask")), None)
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


def block_of_table(table: Any, id_name: str | None) -> Block:
    """The id column is left out."""
    chosen = [(position, name) for position, name in enumerate(names_of(table)) if name != id_name]
    factor = _FACTORS[kind_of(table)]
    atoms: list[str] = []
    values: list[Any] = []
    codes = np.empty((len(chosen), len(table)), dtype=np.int32)
    for own_codes, (position, name) in zip(codes, chosen, strict=True):
        try:
            positions, distinct = factor(column_of(table, position)) if len(table) else (own_codes, [])
        except (TypeError, NotImplementedError):
            raise EvidenceError(f"column {name!r} must hold states, not lists or records") from None
        own_codes[:] = positions + len(values)
        atoms += [name] * len(distinct)
        values += map(_plain, distinct)
    rows = np.arange(len(table) + 1)
    return Block(None, atoms, values, codes.T.ravel(), rows * len(chosen), rows[1:], has_lines=False)


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if isinstance(value, float) and value != value else value


def _factor_pandas(column: Any) -> Factored:
    positions, distinct = column.factorize()
    return positions + 1, [None, *distinct.tolist()]


def _factor_polars(column: Any) -> Factored:
    if column.dtype.is_nested():
        raise TypeError
    texts = column.cast(str)
    distinct = texts.drop_nulls().unique(maintain_order=True)
    positions = texts.replace_strict(distinct, range(1, len(distinct) + 1), default=0, return_dtype=int)
    return positions.to_numpy(), [None, *distinct.to_list()]


def _factor_arrow(column: Any) -> Factored:
    import pyarrow as pa

    if column.null_count == len(column):
        return np.zeros(len(column), dtype=np.int32), [None]
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    coded = pa.types.is_dictionary(array.type)
    encoded = (array.indices if coded else array).dictionary_encode(null_encoding="encode")
    distinct = array.dictionary.take(encoded.dictionary) if coded else encoded.dictionary
    return np.frombuffer(encoded.indices.buffers()[1], np.int32, len(column)), distinct.to_pylist()


_FACTORS: dict[str, Callable[[Any], Factored]] = {
    "pandas": _factor_pandas,
    "polars": _factor_polars,
    "pyarrow": _factor_arrow,
}
