"""Boolean functions of independent choices, as a graph of two-input gates in which equal gates are shared.

A signal is the number of a gate, or minus that number for its negation.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

TRUE, FALSE = 1, -1

# A longer disjunction is drawn in stages, or the tables that test its outcomes would grow with its square.
_MAX_OUTCOMES = 32
# What rounding leaves of probabilities that add up to 1.
_NO_REMAINDER = 1e-14


class And(NamedTuple):
    left: int
    right: int


class Coin(NamedTuple):
    false: float
    true: float


class Draw(NamedTuple):
    """Takes an outcome if the signal `guard` is true. It is not a signal itself, and may take none."""

    guard: int
    probabilities: tuple[float, ...]
    remainder: float


class Outcome(NamedTuple):
    draw: int
    outcome: int


# None is an input: an observed atom that is cut off from its causes.
Gate = And | Coin | Draw | Outcome | None


class Gates:
    def __init__(self) -> None:
        # A gate comes after its operands. Number 0 is not used, and number 1 is TRUE.
        self.gates: list[Gate] = [None, Coin(0.0, 1.0)]
        self._shared: dict[tuple[int, int], int] = {}

    def _add(self, gate: Gate) -> int:
        self.gates.append(gate)
        return len(self.gates) - 1

    def input(self) -> int:
        return self._add(None)

    def both(self, left: int, right: int) -> int:
        if abs(left) > abs(right):
            left, right = right, left
        if left in (TRUE, right):
            return right
        if left in (FALSE, -right):
            return FALSE
        later = self.gates[abs(right)]
        if type(later) is And:
            if left in later and right > 0:
                return right
            if -left in later:
                return FALSE if right > 0 else left
        if (left, right) not in self._shared:
            self._shared[left, right] = self._add(And(left, right))
        return self._shared[left, right]

    def either(self, left: int, right: int) -> int:
        return -self.both(-left, -right)

    def all_of(self, signals: Iterable[int]) -> int:
        return reduce(self.both, dict.fromkeys(signals), TRUE)

    def any_of(self, signals: Iterable[int]) -> int:
        return -self.all_of(-signal for signal in signals)

    def choose(self, probabilities: Sequence[float], guard: int) -> list[int]:
        """A new choice. Gives, for each outcome, the signal that the guard holds and the outcome is picked."""
        possible = [at for at, probability in enumerate(probabilities) if probability > 0 and guard != FALSE]
        signals = dict(zip(possible, self._choose([probabilities[at] for at in possible], guard), strict=True))
        return [signals.get(at, FALSE) for at in range(len(probabilities))]

    def _choose(self, probabilities: list[float], guard: int) -> list[int]:
        count = len(probabilities)
        if count > _MAX_OUTCOMES:
            size = math.ceil(count / _MAX_OUTCOMES)
            groups = [probabilities[start : start + size] for start in range(0, count, size)]
            totals = list(map(math.fsum, groups))
            stages = zip(groups, totals, self._choose(totals, guard), strict=True)
            return [
                each for group, total, picked in stages for each in self._choose([p / total for p in group], picked)
            ]
        remainder = 1 - math.fsum(probabilities)
        if count <= 1:
            return [self.both(guard, self._add(Coin(remainder, p))) if p < 1 else guard for p in probabilities]
        remainder = remainder if remainder > _NO_REMAINDER else 0.0
        if count == 2 and guard == TRUE and not remainder:
            coin = self._add(Coin(*probabilities))
            return [-coin, coin]
        draw = self._add(Draw(guard, tuple(probabilities), remainder))
        return [self._add(Outcome(draw, at)) for at in range(count)]


def operands_of(gate: Gate) -> tuple[int, ...]:
    """The numbers of the gates that it depends on."""
    if isinstance(gate, And):
        return abs(gate.left), abs(gate.right)
    if isinstance(gate, Draw):
        return () if gate.guard == TRUE else (abs(gate.guard),)
    return (gate.draw,) if isinstance(gate, Outcome) else ()
