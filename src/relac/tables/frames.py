"""Evidence and answers as pandas, polars, Arrow or Dask data frames."""

from __future__ import annotations

from typing import Any, TypeVar, Unpack

import numpy as np

from relac.circuits.evidence import Errors
from relac.circuits.online import OnlineCircuit, Options
from relac.support.arrays import Ints
from relac.support.errors import EvidenceError
from relac.tables.read.blocks import Reading
from relac.tables.read.columns import block_of_table, column_of, kind_of, names_of
from relac.tables.read.encode import Encoder
from relac.tables.write.results import answer_groups, answer_layout
from relac.tables.write.sheets import ERROR, Layout, Sheet

Frame = TypeVar("Frame")


def evaluate_frame(circuit: OnlineCircuit, frame: Frame, *, id: str | None = None, **options: Unpack[Options]) -> Frame:
    """Answer each row of a pandas, polars, Arrow or Dask data frame, as a frame of the same kind and order.

    A column is an atom, and a null is unobserved. The answers have the columns of `relac eval --format csv`, and keep
    the index and the column `id` (by default, one called "id" that is no atom). A row that cannot be answered has its
    reason in the column "error". `options` are those of `Circuit.evaluate`.

    For a Dask frame nothing is computed until the result is, and the circuit goes to each worker once.
    """
    if kind_of(frame) == "dask":
        return _evaluate_partitions(circuit, frame, id, options)
    matrix, errors, id_name = _encode(circuit, frame, id)
    batch = circuit._evaluate_matrix(matrix, errors, **options)
    ids = None if id_name is None else column_of(frame, names_of(frame).index(id_name))
    sheet = Sheet(answer_groups(batch), ids, batch.errors)
    return _BUILDERS[kind_of(frame)](answer_layout(circuit, batch, id_name), sheet, frame)


def encode_frame(circuit: OnlineCircuit, table: Any) -> tuple[Ints, Errors]:
    if kind_of(table) == "dask":
        raise EvidenceError("evaluate_batch needs a table in memory; give a Dask frame to relac.evaluate_frame")
    return _encode(circuit, table, None)[:2]


def _encode(circuit: OnlineCircuit, table: Any, id_name: str | None) -> tuple[Ints, Errors, str | None]:
    encoder, names = Encoder(circuit), names_of(table)
    reading = Reading(encoder.states_of, len(table), id_name)
    id_name = reading.id_column(names, None, None)
    reading.check_columns(names, id_name, None, None)
    matrix, errors, _ = encoder.encode(block_of_table(table, id_name), None)
    return matrix, errors, id_name


def _evaluate_partitions(circuit: OnlineCircuit, frame: Any, id_name: str | None, options: Options) -> Any:
    import dask

    # Dask gives each partition a thread already.
    options = {"threads": 1, **options}
    empty = _evaluate_partition(frame._meta, circuit, id_name, options)
    shared = dask.delayed(circuit, traverse=False)
    return frame.map_partitions(_evaluate_partition, shared, id_name, options, meta=empty, enforce_metadata=False)


def _evaluate_partition(partition: Any, circuit: OnlineCircuit, id_name: str | None, options: Options) -> Any:
    return evaluate_frame(circuit, partition, id=id_name, **options)


def _texts(layout: Layout, sheet: Sheet, values: Any) -> dict[str, list[str | None]]:
    """The columns that hold text."""
    texts = {}
    for column, states in layout.states.items():
        positions = np.nan_to_num(values[:, column], nan=-1).astype(np.int64)
        texts[layout.names[column]] = np.array([*states, None], dtype=object)[positions].tolist()
    return texts | {ERROR: list(map(sheet.errors.get, range(len(sheet))))}


def _as_pandas(layout: Layout, sheet: Sheet, like: Any) -> Any:
    import pandas as pd

    values = sheet.values()
    frame = pd.DataFrame(values, like.index, layout.names, copy=False)
    for name, texts in _texts(layout, sheet, values).items():
        frame[name] = pd.array(texts, dtype="string")
    if layout.id_name is not None:
        frame.insert(0, layout.id_name, sheet.ids.array)
    return frame


def _as_polars(layout: Layout, sheet: Sheet, _: Any) -> Any:
    import polars as pl

    values = sheet.values()
    frame = pl.DataFrame(values, list(layout.names), orient="row").fill_nan(None)
    frame = frame.with_columns(
        pl.Series(name, texts, pl.String) for name, texts in _texts(layout, sheet, values).items()
    )
    return frame if layout.id_name is None else frame.insert_column(0, sheet.ids)


def _as_arrow(layout: Layout, sheet: Sheet, like: Any) -> Any:
    from relac.tables.write.parquet_writer import ParquetWriter

    table = ParquetWriter(layout._replace(id_type=sheet.ids.type) if layout.id_name else layout).render(sheet)
    return type(like).from_arrays([column.combine_chunks() for column in table.columns], schema=table.schema)


_BUILDERS = {"pandas": _as_pandas, "polars": _as_polars, "pyarrow": _as_arrow}
