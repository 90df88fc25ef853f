"""The circuit as users hold it."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np

from relac.circuits.evidence import Errors
from relac.circuits.file.container import is_ace, parse, read_file, serialise
from relac.circuits.layout import laid_out
from relac.circuits.online import OnlineCircuit, Options
from relac.circuits.parameters import flatten
from relac.circuits.queries.answers import Batch
from relac.models.compiled import Compiled, Parameters
from relac.support.arrays import Ints
from relac.support.files import PathLike
from relac.support.monitor import Monitor, current_monitor


class Circuit(OnlineCircuit):
    """A compiled model. It never changes, and can be shared between threads and sent to other processes."""

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The circuit in the bytes of an .ac file."""
        return cls(*parse(data))

    def evaluate_batch(self, sets: object, **options: Unpack[Options]) -> Batch:
        batch = super().evaluate_batch(sets, **options)
        if _is_table(sets):
            from relac.tables.labels import warn_of_labels
            from relac.tables.read.columns import names_of

            warn_of_labels(self, options.get("query"), names_of(sets), "keep= in evaluate_frame")
        return batch

    def _encode(self, sets: Any) -> tuple[Ints, Errors]:
        if _is_table(sets):
            from relac.tables.frames import encode_frame

            return encode_frame(self, sets)
        return super()._encode(sets)

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        return Circuit.from_bytes, (b"".join(serialise(self._compiled, self._formulas)),)

    def _repr_html_(self) -> str:
        from relac.drawing.notebook import circuit_html

        return circuit_html(self)


# Pickles name a class by its module, and only this name is promised to stay.
Circuit.__module__ = "relac"


def circuit_of(compiled: Compiled, monitor: Monitor) -> Circuit:
    formulas, named = flatten(compiled.parameters)
    parameters = Parameters(np.ascontiguousarray(compiled.parameters.values, dtype=np.float64), named=named)
    return Circuit(replace(laid_out(compiled, monitor), parameters=parameters), formulas)


def load_circuit(path: PathLike, *, memory_map: bool = False) -> Circuit:
    """Read an .ac file: relac's own, or Ace's with its .lmap beside it.

    With `memory_map`, processes share the file's pages, and it must not be overwritten in place while it is loaded.
    """
    data = read_file(path, memory_map)
    if is_ace(data):
        from relac.circuits.ace.convert import read_ace

        return circuit_of(read_ace(path), current_monitor())
    return Circuit(*parse(data, os.fspath(path)))


def _is_table(sets: object) -> bool:
    return hasattr(type(sets), "columns")
