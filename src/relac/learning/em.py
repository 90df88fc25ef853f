"""Expectation maximisation, with squared extrapolation.

P(row) is a polynomial in the free probabilities, and each of its terms is one way to complete the row. So a
probability times the derivative of the log-likelihood by it is the expected number of times that it was used. A step
sets each distribution to its expected counts, rescaled: counts of 30 and 10 give 0.75 and 0.25. No step lowers the
likelihood (Baum and Eagon, 1967).

Where much is hidden, the steps are short and point the same way. After two of them, r and r + v, the end of a
geometric series of such steps is about x + 2 a r + a^2 v, with a = |r| / |v|. This is taken on the square roots of
the probabilities, so that every jump lands on a distribution. A jump that lowers the likelihood is dropped for the
plain step, and the next may go less far (SQUAREM: Varadhan and Roland, 2008).

An iteration costs one pass up and one down over the distinct rows, and a dropped jump one more.
"""

from __future__ import annotations

import math

import numpy as np

from relac.learning.climb import Climb
from relac.learning.likelihood import Score
from relac.support.arrays import Floats

# How the longest jump allowed grows after one that was cut to it, and shrinks after one that failed.
_REACH_FACTOR = 4.0
# A step that changes no probability by more than this share of it has only rounded.
_ROUNDING = 1e-13
# A count below this share of a row's weight is zero. On its way there it would underflow, and slow every pass.
_NEGLIGIBLE = 1e-30
# A jump takes no probability below this share of what the plain step gives it, since EM never leaves zero.
_DEEPEST_CUT = 1e-3


def expectation_maximisation(climb: Climb) -> None:
    reach = 1.0
    while True:
        first = climb.best
        if not _step(climb):
            return
        second = climb.best
        third = _maximised(climb, second)
        if not climb.exhausted and not _same(third, second.point):
            length, jump = _extrapolated(climb, first, second.point, third, reach)
            landed = length > 1 and climb.advance(climb.likelihood(jump))
            if length > 1 and not landed:
                reach = max(1.0, length / _REACH_FACTOR)
            elif length == reach:
                reach *= _REACH_FACTOR
            if not landed and not _step(climb):
                return
        # A plain step after the jump damps what the jump overshot.
        if not _step(climb):
            return
        if climb.is_level(first, climb.best) and not climb.raise_small():
            climb.converged = True
            return


def _step(climb: Climb) -> bool:
    """False where the climb ends. A plain step can fall only by rounding, and so only at the top."""
    point = _maximised(climb, climb.best)
    climb.converged = _same(point, climb.best.point)
    if climb.converged or climb.exhausted:
        return False
    climb.converged = not climb.advance(climb.likelihood(point))
    return not climb.converged


def _same(one: Floats, other: Floats) -> bool:
    return bool((np.abs(one - other) <= _ROUNDING * other).all())


def _maximised(climb: Climb, score: Score) -> Floats:
    counts = score.point * score.gradient
    negligible = _NEGLIGIBLE * np.minimum(climb.free.row_sums(counts), 1.0)
    return climb.free.normalised(np.where(counts > negligible, counts, 0.0) + climb.prior, score.point)


def _extrapolated(climb: Climb, first: Score, second: Floats, third: Floats, reach: float) -> tuple[float, Floats]:
    """The length of the jump, of which 1 is the two plain steps, and where it lands."""
    start, middle, end = np.sqrt([first.point, second, third])
    step, bend = middle - start, end - 2 * middle + start
    # Each row counts by how much data it has, which makes distances those of the Fisher information.
    scale = climb.free.row_sums(first.point * first.gradient + climb.prior)
    curvature = float((scale * bend**2).sum())
    length = min(math.sqrt((scale * step**2).sum() / curvature), reach) if curvature else reach
    roots = np.maximum(start + 2 * length * step + length**2 * bend, 0.0)
    return length, climb.free.normalised(np.maximum(roots**2, _DEEPEST_CUT * third) * (third > 0), third)
