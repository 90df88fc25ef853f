"""Evidence and answers as pandas, polars, Arrow or Dask data frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, TypeVar, Unpack

import numpy as np

from relac.circuits.evidence import Errors
from relac.circuits.online import OnlineCircuit, Options
from relac.circuits.queries.answers import Answer, Batch
from relac.support.arrays import Ints, starts_of
from relac.support.errors import EvidenceError, InputError, warn
from relac.tables.labels import warn_of_labels
from relac.tables.read.blocks import Columns
from relac.tables.read.columns import KINDS, block_of_table, kind_of, names_of
from relac.tables.read.encode import Encoder
from relac.tables.write.results import answer_groups, answer_layout
from relac.tables.write.sheets import ERROR, Layout, Sheet

Frame = TypeVar("Frame")


class _Asked(NamedTuple):
    columns: Columns
    state_numbers: bool
    predict: bool
    options: Options


def evaluate_frame(
    circuit: OnlineCircuit,
    frame: Frame,
    *,
    id: str | None = None,
    keep: str | Iterable[str] = (),
    ignore_unknown: bool = False,
    state_numbers: bool = False,
    predict: bool = False,
    **options: Unpack[Options],
) -> Frame:
    """Answer each row of a pandas, polars, Arrow or Dask data frame, as a frame of the same kind and order.

    A column is an atom, and a null is unobserved. The answers have the columns of `relac eval --format csv`, and keep
    the index. A row that cannot be answered has its reason in the column "error". For a Dask frame nothing is computed
    until the result is, and the circuit goes to each worker once.

    Args:
        id: The first column of the answers. By default it is one called "id" that is no atom.
        keep: Other columns to carry into the answers. They are not evidence.
        ignore_unknown: Pass over the columns that are no atoms, with one warning.
        state_numbers: A cell is the position of a state, from 0, and not its name.
        predict: Add "best:ATOM", the most probable state of each reported atom.
        options: Those of `Circuit.evaluate`.
    """
    kept = [keep] if isinstance(keep, str) or not isinstance(keep, Iterable) else keep
    reading = Encoder(circuit, ignore_unknown).reading._replace(id_name=id, keep=list(map(str, kept)))
    asked = _Asked(reading.columns_of(names_of(frame)), state_numbers, predict, options)
    if isinstance(query := options.get("query"), Iterable) and not isinstance(query, str):
        options["query"] = query = list(query)
    answers = (_evaluate_partitions if kind_of(frame) == "dask" else _evaluate)(frame, circuit, asked)
    warn_of_labels(circuit, query, asked.columns.evidence, "keep= in evaluate_frame")
    return answers


def to_frame(answers: Batch | Answer, kind: str = "pandas") -> Any:
    """A data frame of "pandas", "polars" or "pyarrow".

    A Batch gives a row for each set, with the columns of `evaluate_frame`. An Answer gives its marginals, in the
    columns "atom", "state" and "probability".
    """
    if kind not in KINDS or not isinstance(answers, Batch | Answer):
        raise InputError(f"to_frame takes an Answer or a Batch, and as its kind one of {', '.join(KINDS)}")
    try:
        library = import_module(kind)
    except ModuleNotFoundError:
        raise InputError(f"{kind} is not installed; install it, or choose another kind") from None
    if isinstance(answers, Batch):
        return _BUILDERS[kind](answer_layout(answers, {}), Sheet(answer_groups(answers), (), answers.errors), None)
    if answers.error:
        raise EvidenceError(answers.error)
    batch = answers._batch
    columns = {
        "atom": [atom for atom, _ in batch.columns],
        "state": [state for _, state in batch.columns],
        "probability": batch.marginals[answers._row].copy(),
    }
    return library.table(columns) if kind == "pyarrow" else library.DataFrame(columns)


def encode_frame(circuit: OnlineCircuit, table: Any) -> tuple[Ints, Errors]:
    if kind_of(table) == "dask":
        raise EvidenceError("evaluate_batch needs a table in memory; give a Dask frame to relac.evaluate_frame")
    return _encode(circuit, table, Encoder(circuit).reading.columns_of(names_of(table)), False)[:2]


def _encode(circuit: OnlineCircuit, table: Any, columns: Columns, numbers: bool) -> tuple[Ints, Errors, list[Any]]:
    block = block_of_table(table, columns)
    matrix, errors, _, notes = Encoder(circuit, state_numbers=numbers).encode(block)
    for note in notes:
        warn(note)
    return matrix, errors, list(block.kept.values())


def _evaluate(frame: Any, circuit: OnlineCircuit, asked: _Asked) -> Any:
    matrix, errors, kept = _encode(circuit, frame, asked.columns, asked.state_numbers)
    batch = circuit._evaluate_matrix(matrix, errors, **asked.options)
    kinds = {name: getattr(cells, "type", None) for name, cells in zip(asked.columns.kept, kept, strict=True)}
    sheet = Sheet(answer_groups(batch, asked.predict), kept, batch.errors)
    return _BUILDERS[kind_of(frame)](answer_layout(batch, kinds, asked.predict), sheet, frame)


def _evaluate_partitions(frame: Any, circuit: OnlineCircuit, asked: _Asked) -> Any:
    import dask

    # Dask gives each partition a thread already.
    asked = asked._replace(options={"threads": 1, **asked.options})
    empty, shared = _evaluate(frame._meta, circuit, asked), dask.delayed(circuit, traverse=False)
    return frame.map_partitions(partial(_evaluate, asked=asked), shared, meta=empty, enforce_metadata=False)


def _columns(layout: Layout, sheet: Sheet) -> Iterator[tuple[str, Any, Sequence[Any] | None]]:
    """Each name and its numbers, or its positions among some values, of which the last is None."""
    columns = (column for group in sheet.groups for column in group.T)
    for number, (name, column) in enumerate(zip(layout.names, columns, strict=True)):
        states = (False, True) if number in layout.flags else layout.states.get(number)
        if states:
            column = np.where(np.isnan(column), len(states), column).astype(np.int32)
        yield name, column, states and [*states, None]


def _as_pandas(layout: Layout, sheet: Sheet, like: Any) -> Any:
    import pandas as pd

    def chosen(positions: Ints, values: Sequence[Any]) -> Any:
        return pd.array(values, dtype="boolean" if values[0] is False else "string").take(positions)

    others = {name: chosen(column, states) for name, column, states in _columns(layout, sheet) if states}
    others[ERROR] = pd.array(sheet.error_texts(), dtype="string")
    others |= {name: cells.array for name, cells in zip(layout.kept, sheet.kept, strict=True)}
    # The numbers stay one block, as they were computed.
    starts = starts_of([group.shape[1] for group in sheet.groups]).tolist()
    groups = [group for group, first in zip(sheet.groups, starts, strict=False) if first not in layout.states]
    names = [name for number, name in enumerate(layout.names) if number not in layout.states]
    numbers = pd.DataFrame(np.hstack(groups), columns=names, copy=False)
    frame = pd.concat([numbers, pd.DataFrame(others, copy=False)], axis=1)[layout.header]
    return frame if like is None else frame.set_axis(like.index)


def _as_polars(layout: Layout, sheet: Sheet, _: Any) -> Any:
    import polars as pl

    columns = [
        pl.Series(name, states).gather(column) if states else pl.Series(name, column, nan_to_null=True)
        for name, column, states in _columns(layout, sheet)
    ]
    return pl.DataFrame(layout.arranged(sheet.kept, columns, pl.Series(ERROR, sheet.error_texts(), pl.String)))


def _as_arrow(layout: Layout, sheet: Sheet, like: Any) -> Any:
    from relac.tables.write.parquet_writer import ParquetWriter

    table = ParquetWriter(layout, coded=False).render(sheet)
    if like is None or isinstance(like, type(table)):
        return table
    return type(like).from_arrays([column.combine_chunks() for column in table.columns], schema=table.schema)


_BUILDERS = {"pandas": _as_pandas, "polars": _as_polars, "pyarrow": _as_arrow}
