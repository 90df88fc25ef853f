"""Climbing by scipy's L-BFGS, for the numbers that EM cannot fit.

It moves in coordinates that have no bounds: a distribution is the softmax of its own, and a weight the exponential of
its own. So bounds hold by construction, and a probability of 1e-6 is as easy to find as one of 0.5.

The price is that a probability near 0 has almost no gradient, even where it should grow. So when L-BFGS stops, such
probabilities are raised, and it starts again, until a whole run gains nothing.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize

from relac.learning.climb import Climb
from relac.support.arrays import Floats

# Logarithms are cut to this, so that a probability or weight is never zero or infinite.
_LOG_RANGE = 300.0
_REMEMBERED_STEPS = 30
_LINE_SEARCH_STEPS = 50
# A run stops at one iteration that gains this share of the tolerance, since the next may gain more.
_STRICTER = 1e-2


def gradient_ascent(climb: Climb) -> None:
    while not climb.exhausted:
        before, run = climb.best, _Run(climb)
        run.go()
        if not climb.exhausted and climb.is_level(before, climb.best) and not climb.raise_small():
            # At the edge of the valid points, L-BFGS stops although it might go on along the edge.
            climb.converged = not run.met_edge
            return


class _Run:
    def __init__(self, climb: Climb) -> None:
        self._climb, self._free, self._start = climb, climb.free, climb.best
        self._last = climb.best
        self.met_edge = False

    def go(self) -> None:
        climb, free, point = self._climb, self._free, self._start.point
        logarithms = np.log(np.maximum(point, math.exp(-_LOG_RANGE)))
        options = {
            "maxiter": climb.max_iterations - climb.iterations,
            "maxfun": np.iinfo(np.int32).max,
            "maxcor": _REMEMBERED_STEPS,
            "maxls": _LINE_SEARCH_STEPS,
            "ftol": climb.tolerance * _STRICTER,
            "gtol": 0.0,
        }
        start = np.where(free.is_real, point, logarithms)[free.free]
        minimize(self._loss, start, jac=True, method="L-BFGS-B", callback=self._accept, options=options)

    def _accept(self, _: Any) -> None:
        """L-BFGS moves to the point that it evaluated last."""
        if self._climb.objective(self._last) > self._climb.objective(self._climb.best):
            self._climb.advance(self._last)

    def _point(self, coordinates: Floats) -> Floats:
        free = self._free
        spread = np.full(len(free.free), -np.inf)
        spread[free.free] = coordinates
        with np.errstate(invalid="ignore"):
            logarithms = np.where(free.probabilities, spread - free.row_maxima(spread), spread)
        weights = np.exp(np.clip(logarithms, -_LOG_RANGE, _LOG_RANGE))
        return free.normalised(weights, np.where(free.free, np.where(free.is_real, spread, weights), self._start.point))

    def _loss(self, coordinates: Floats) -> tuple[float, Floats]:
        climb, free = self._climb, self._free
        self._last = score = climb.likelihood(self._point(coordinates))
        if not math.isfinite(objective := climb.objective(score)):
            self.met_edge = True
            # The line search backs away from a high value, but gives up at an infinite one.
            best = climb.objective(climb.best)
            return -best + abs(best) + 1, np.zeros(len(coordinates))
        return -objective, -free.slopes(score.point, score.gradient, climb.prior)[free.free]
