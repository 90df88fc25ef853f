"""The work done on each run of evidence sets, wherever it runs: read, encode, evaluate, render."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relac.circuits.evidence import Errors
from relac.circuits.online import OnlineCircuit
from relac.support.arrays import Ints, starts_of
from relac.support.errors import RelacError
from relac.support.files import write_atomically
from relac.tables.read.blocks import Block, Part
from relac.tables.read.encode import Encoder
from relac.tables.write.results import answer_groups
from relac.tables.write.sheets import Sheet, Writer

# Parts, each with the name of its id.
Task = Sequence[tuple[Part, str | None]]


class Outcome(NamedTuple):
    # None once it is written.
    rendered: Any
    sets: int
    failed: int
    first_error: str | None
    # Warnings, which are given by whoever writes, so that they keep their order and reach the user from a cluster.
    notes: Sequence[str]


@dataclass(frozen=True, eq=False)
class Job:
    circuit: OnlineCircuit
    # The options of `Circuit.evaluate`, without `threads`.
    options: Mapping[str, Any]
    writer: Writer
    # By variable, the state that is added to every set.
    given: Mapping[int, int] = field(default_factory=dict)

    @cached_property
    def _encoder(self) -> Encoder:
        return Encoder(self.circuit)

    def __reduce__(self) -> tuple[object, ...]:
        # Dask workers pass on a job that they have used, and its encoder's caches cannot be pickled.
        return Job, (self.circuit, self.options, self.writer, self.given)

    def run(self, task: Task, path: str | None = None, threads: int = 1) -> Outcome:
        """With a `path`, the answers are written there as a file of their own."""
        blocks = [part.read() for part, _ in task]
        matrix, errors, ids = self._encode(blocks, [id_name for _, id_name in task])
        batch = self.circuit._evaluate_matrix(matrix, self._add_given(matrix) | errors, threads=threads, **self.options)

        def places() -> list[str]:
            return [block.place(row) for block in blocks for row in range(len(block))]

        firsts = starts_of(list(map(len, blocks)))
        owners = np.searchsorted(firsts, list(batch.errors), side="right") - 1
        located = {
            row: str(RelacError(cause, blocks[owner].place(row - firsts[owner])))
            for (row, cause), owner in zip(batch.errors.items(), owners.tolist(), strict=True)
        }
        rendered = self.writer.render(Sheet(answer_groups(batch), ids, located, batch, places))
        if path is not None:
            with write_atomically(path) as stream:
                self.writer.write(stream, [rendered])
        first_error = located[min(located)] if located else None
        notes = [note for block in blocks for note in block.notes]
        return Outcome(None if path else rendered, len(batch), len(located), first_error, notes)

    def _encode(self, blocks: list[Block], id_names: list[str | None]) -> tuple[Ints, Errors, Any]:
        encoded = list(map(self._encoder.encode, blocks, id_names))
        if len(encoded) == 1:
            return encoded[0]
        errors: Errors = {}
        ids: list[object] = []
        for _, own_errors, own_ids in encoded:
            errors |= {len(ids) + row: cause for row, cause in own_errors.items()}
            ids += own_ids if isinstance(own_ids, list) else own_ids.to_pylist()
        return np.concatenate([matrix for matrix, _, _ in encoded]), errors, ids

    def _add_given(self, matrix: Ints) -> Errors:
        if not self.given:
            return {}
        variables, states = list(self.given), np.array(list(self.given.values()))
        own = matrix[:, variables]
        clashes = (own >= 0) & (own != states)
        matrix[:, variables] = states
        errors = {}
        for row in np.flatnonzero(clashes.any(axis=1)).tolist():
            column = int(clashes[row].argmax())
            atom = self.circuit.variables[variables[column]]
            names = self.circuit.states[atom]
            errors[row] = f"{atom}={names[own[row, column]]} contradicts --given {atom}={names[states[column]]}"
        return errors
