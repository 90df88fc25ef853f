"""Warnings about what the data could not teach."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relac.circuits.engines.choice import engine_for
from relac.circuits.engines.sets import NOTHING
from relac.learning.likelihood import Leaves, Passes
from relac.learning.prepare import Impossible
from relac.support.arrays import Bools, Floats, Ints, starts_of
from relac.support.errors import ImpossibleEvidenceError, warn

MOST_LISTED = 10
# Rows on which a hidden variable's posterior is compared, and the spread that rounding alone gives it.
_SAMPLE_ROWS = 64
_ROUNDING = 1e-9


def _listed(items: Sequence[str], count: int) -> str:
    return "; ".join(items[:MOST_LISTED]) + (f"; and {count - MOST_LISTED:,} more" if count > MOST_LISTED else "")


def report_impossible(impossible: Impossible, rows: int, holds_zeros: bool) -> None:
    if not (count := len(impossible.rows)):
        return
    advice = " (the model's zeros stay, unless --random-start is given)" if holds_zeros else ""
    if count == rows:
        raise ImpossibleEvidenceError(f"every row of the data is impossible, so there is nothing to learn from{advice}")
    places = [
        f"row {row}" if place in ("", f"row {row}") else f"row {row} ({place})"
        for row, place in zip(impossible.rows, impossible.places, strict=False)
    ]
    subject = "1 row is impossible, and is" if count == 1 else f"{count:,} rows are impossible, and are"
    warn(f"{subject} left out{advice}: {_listed(places, count)}")


def report_unreached(names: Sequence[str], prior: float) -> None:
    if names:
        subject = "1 row of numbers, which" if len(names) == 1 else f"{len(names):,} rows of numbers, which"
        fate = "the prior alone sets" if prior else "keeps its own" if len(names) == 1 else "keep their own"
        warn(f"no data reached {subject} {fate}: {_listed(names, len(names))}")


def stuck_variables(leaves: Leaves, passes: Passes, states: Ints, hidden: Ints, point: Floats, other: Floats) -> Ints:
    """The hidden variables about which all rows say the same at `point`, although they would not at an `other`.

    Such a variable's states are interchangeable, and an update that treats them alike can never part them.
    """
    sets = passes.sets(states[:: -(-len(states) // _SAMPLE_ROWS)])
    firsts = starts_of(passes.compiled.variables.cardinalities[hidden])[:-1]

    def looks(at: Floats) -> tuple[Bools, Bools]:
        """Whether each one's posterior differs between the rows, and whether it is uncertain."""
        values = leaves.at(at)
        assert values is not None
        compiled = replace(passes.compiled, parameters=replace(passes.compiled.parameters, values=values))
        marginals = engine_for(compiled).sweep(sets, hidden.astype(np.int32), NOTHING, 0).marginals
        spread, highest = (np.maximum.reduceat(each, firsts) for each in (np.ptp(marginals, axis=0), marginals[0]))
        return spread > _ROUNDING, highest < 1 - _ROUNDING**0.5

    differs, uncertain = looks(point)
    suspects = uncertain & ~differs
    return hidden[suspects & looks(other)[0]] if suspects.any() else hidden[:0]


def report_stuck(names: Sequence[str]) -> None:
    subject = f"the states of {_listed(names, len(names)).replace(';', ',')}" if names else "the hidden states"
    warn(f"this start treats {subject} alike, so learning cannot tell them apart; pass --random-start")
