"""Evidence that leaves a variable several states, on its way through a matrix of state numbers.

Such a cell holds a code for its subset of states. Before the passes, it becomes an unobserved cell and a likelihood
of 1 or 0 for each state, so no engine knows of subsets.
"""

from __future__ import annotations

from itertools import count

import numpy as np

from relac.support.arrays import Floats, Ints

FIRST_CODE = 2**30


class SubsetCodes:
    """Numbers subsets as they are met. It holds no lock: threads that race agree on a code, and waste a number."""

    def __init__(self) -> None:
        self._codes: dict[tuple[int, ...], int] = {}
        self._subsets: dict[int, tuple[int, ...]] = {}
        self._numbers = count(FIRST_CODE)

    def __bool__(self) -> bool:
        return bool(self._codes)

    def code(self, states: tuple[int, ...]) -> int:
        """One state is its own code."""
        if len(states) == 1:
            return states[0]
        if states not in self._codes:
            number = next(self._numbers)
            self._subsets[number] = states
            self._codes.setdefault(states, number)
        return self._codes[states]

    def states(self, code: int) -> tuple[int, ...]:
        return self._subsets.get(code, (code,))

    def likelihoods(self, column: Ints, size: int) -> Floats:
        """Sets x states: 0 where a subset leaves the state out, and 1 elsewhere."""
        codes, rows = np.unique(column, return_inverse=True)
        table = np.ones((len(codes), size))
        for row, code in zip(table, codes.tolist(), strict=True):
            if code >= FIRST_CODE:
                row[:] = 0
                row[list(self.states(code))] = 1
        return table[rows]
