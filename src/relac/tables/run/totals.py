"""What is added up over the blocks of a stream, and said at its end."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from relac.support.errors import EvidenceError, warn
from relac.support.monitor import Monitor
from relac.tables.labels import Score
from relac.tables.run.job import Outcome

# Keys that differ from set to set could otherwise make memory grow with the rows.
_MOST_IGNORED = 10_000


class Totals:
    def __init__(self, monitor: Monitor, labels: Mapping[str, str]) -> None:
        self.ignored: dict[str, None] = {}
        self._monitor = monitor
        self._sets = self._failed = 0
        self._first_error: str | None = None
        self._log_likelihood = 0.0
        self._labels = labels
        self._scores = dict.fromkeys(labels, Score())

    def add(self, outcome: Outcome) -> Any:
        """Returns what is left to write."""
        self._sets += outcome.sets
        self._failed += outcome.failed
        self._first_error = self._first_error or outcome.first_error
        self._log_likelihood += outcome.log_likelihood
        self._scores = {name: score.plus(outcome.scores[name]) for name, score in self._scores.items()}
        if len(self.ignored) < _MOST_IGNORED:
            self.ignored |= dict.fromkeys(outcome.ignored)
        for note in outcome.notes:
            warn(note)
        self._monitor.poll(self._sets)
        return outcome.rendered

    def conclude(self, summarise: Callable[[str], None]) -> None:
        if not self._sets:
            warn("there is no evidence set to answer")
        answered = self._sets - self._failed
        if answered > 1 and not math.isnan(self._log_likelihood):
            left = f", leaving out {self._failed:,} impossible or invalid" * bool(self._failed)
            summarise(f"log-likelihood {self._log_likelihood:.10g} over {answered:,} sets{left}")
        for name, score in self._scores.items():
            summarise(score.describe(self._labels[name]))
        if self._first_error and self._sets == 1:
            raise EvidenceError(self._first_error)
        if self._first_error:
            which = "has no answer:" if self._failed == 1 else "have no answer; the first:"
            raise EvidenceError(f"{self._failed:,} of {self._sets:,} evidence sets {which} {self._first_error}")
