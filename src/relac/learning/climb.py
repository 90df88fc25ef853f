"""One climb from one start: what EM and L-BFGS have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from relac.learning.free import FreeNumbers
from relac.learning.likelihood import Likelihood, Score

# What a number that should grow is raised to, in turn.
_RAISED = (1e-2, 1e-4, 1e-7, 1e-12)


@dataclass(eq=False)
class Climb:
    """`best` is always a valid model, and its objective never falls."""

    likelihood: Likelihood
    free: FreeNumbers
    prior: float
    max_iterations: int
    tolerance: float
    best: Score
    # Called after each iteration.
    report: Callable[[Climb], None]
    # The log-likelihood at the start, and after each iteration.
    history: list[float] = field(init=False)
    converged: bool = False

    def __post_init__(self) -> None:
        self.history = [self.best.log_likelihood]

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def exhausted(self) -> bool:
        return self.iterations >= self.max_iterations

    def objective(self, score: Score) -> float:
        """The log-likelihood with the prior's counts added."""
        if not self.prior:
            return score.log_likelihood
        with np.errstate(divide="ignore"):
            return score.log_likelihood + self.prior * float(np.log(score.point[self.free.probabilities]).sum())

    def advance(self, score: Score) -> bool:
        """Count an iteration that ends at `score`, unless that is lower than where it began."""
        if not self.objective(score) >= self.objective(self.best):
            return False
        self.best = score
        self.history.append(score.log_likelihood)
        self.report(self)
        return True

    def raise_small(self) -> bool:
        """Whether it gained anything to raise the tiny probabilities and weights that should grow.

        Both methods change a number in proportion to itself, so a climb looks level long before such a one has grown.
        """
        free, best = self.free, self.best
        # At zero itself a slope would lose its sign.
        growing = (
            free.free & ~free.is_real & (free.slopes(best.point + free.free * 1e-200, best.gradient, self.prior) > 0)
        )
        for level in _RAISED:
            if self.exhausted or not (chosen := growing & (best.point < level / 10)).any():
                break
            raised = np.where(chosen, level, best.point)
            score = self.likelihood(free.normalised(raised, raised))
            if not self.is_level(best, score):
                return self.advance(score)
        return False

    def is_level(self, earlier: Score, later: Score) -> bool:
        """Whether the gain from one to the other is within the tolerance."""
        return self.objective(later) - self.objective(earlier) <= self.tolerance * max(1, abs(self.objective(earlier)))
