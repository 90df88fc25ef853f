"""Columns that hold the true state of a queried atom: they are scored if kept, and warned of if taken as evidence."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from relac.circuits.online import OnlineCircuit
from relac.circuits.queries.answers import Batch
from relac.support.errors import EvidenceError, QueryError, warn, without_suggestions
from relac.tables.kept import Cells, factored, text_of
from relac.tables.read.blocks import Reading
from relac.tables.write.results import best_states

_MISSING, _NO_STATE = -1, -2
_MOST_NAMED = 3


class Score(NamedTuple):
    """Sums over sets."""

    sets: int = 0
    right: int = 0
    loss: float = 0.0
    # Labels that name no one state.
    unreadable: int = 0

    def plus(self, other: Score) -> Score:
        sets, right, unreadable = self.sets + other.sets, self.right + other.right, self.unreadable + other.unreadable
        return Score(sets, right, self.loss + other.loss, unreadable)

    def describe(self, atom: str) -> str:
        left = f"; {self.unreadable:,} label(s) that name no state of it are left out" * bool(self.unreadable)
        if not self.sets:
            return f"{atom}: no set has both a label and an answer, so there is no accuracy{left}"
        accuracy = f"accuracy {self.right / self.sets:.6g} ({self.right:,} of {self.sets:,})"
        return f"{atom}: {accuracy}, log loss {self.loss / self.sets:.6g}{left}"


def labels_among(kept: Iterable[str], circuit: OnlineCircuit, batch: Batch) -> dict[str, str]:
    """By column, the reported atom that it names."""
    labels = {}
    for name in kept:
        with suppress(QueryError), without_suggestions():
            atoms = circuit._resolver.names.matching([name], "query")
            if len(atoms) == 1 and atoms[0] in batch._report.places:
                labels[name] = atoms[0]
    return labels


def score(batch: Batch, atom: str, cells: Cells, reading: Reading) -> Score:
    first, states = batch._report.places[atom]
    positions, distinct = factored(cells)
    with without_suggestions():
        truth = np.array([_label(atom, states, value, reading) for value in distinct], dtype=np.int32)[positions]
    marginals = np.ascontiguousarray(batch.marginals[:, first : first + len(states)])
    best = best_states(marginals, [len(states)])[:, 0]
    rows = np.flatnonzero((truth >= 0) & ~np.isnan(best))
    with np.errstate(divide="ignore"):
        loss = 0.0 - np.log(marginals.take(rows * len(states) + truth[rows])).sum()
    return Score(len(rows), int((best == truth).sum()), float(loss), int((truth == _NO_STATE).sum()))


def _label(atom: str, states: Sequence[str], value: object, reading: Reading) -> int:
    try:
        allowed = reading.states_in(atom, states, text_of(value))
    except EvidenceError:
        return _NO_STATE
    return _NO_STATE if len(allowed) > 1 else allowed[0] if allowed else _MISSING


def warn_of_labels(
    circuit: OnlineCircuit, query: str | Iterable[str] | None, columns: Iterable[str], option: str
) -> None:
    """`query` narrows the one that was compiled in. `option` is how the caller spells --keep."""
    names = circuit._resolver.names
    patterns = [query] if isinstance(query, str) else list(query or ())
    queried = set(names.matching(patterns, "query")) if patterns else circuit._compiled.roles.queried
    if queried:
        warn_of_given([name for name in columns if (found := names.find(name)) and found[0] in queried], option)


def warn_of_given(labels: Sequence[str], option: str) -> None:
    if labels:
        listed = ", ".join(map(repr, labels[:_MOST_NAMED])) + ", ..." * (len(labels) > _MOST_NAMED)
        warn(
            f"a queried atom is also a column of the evidence ({listed}), so its answers only repeat that column; if "
            f"it is the label to predict, name it with {option}"
        )
