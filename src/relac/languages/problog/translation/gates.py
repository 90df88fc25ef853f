"""Boolean functions of independent choices, as a graph of two-input gates in which equal gates are shared.

A signal is the number of a gate, or minus that number for its negation.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from relac.support.monitor import check_limits

TRUE, FALSE = 1, -1

# A longer disjunction is drawn in stages, or the tables that test its outcomes would grow with its square.
MAX_OUTCOMES = 64
# What rounding leaves of probabilities that add up to 1.
_NO_REMAINDER = 1e-14


class And(NamedTuple):
    left: int
    right: int


class Coin(NamedTuple):
    false: float
    true: float


class Case(NamedTuple):
    """The probability of each outcome when all these signals are true."""

    literals: tuple[int, ...]
    probabilities: tuple[float, ...]

    @property
    def remainder(self) -> float:
        remainder = 1 - math.fsum(self.probabilities)
        return remainder if remainder > _NO_REMAINDER else 0.0


class Draw(NamedTuple):
    """Takes at most one of the outcomes that follow it, by the one case that applies. It is not a signal itself."""

    cases: tuple[Case, ...]
    outcomes: int
    # The signal that some case applies.
    applies: int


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
        check_limits()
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

    def choose(self, probabilities: Sequence[float], guard: int = TRUE) -> list[int]:
        """A new choice. Gives, for each outcome, the signal that the guard holds and the outcome is picked."""
        if len(probabilities) <= MAX_OUTCOMES:
            return self.draw([Case(() if guard == TRUE else (guard,), tuple(probabilities))])
        size = math.ceil(len(probabilities) / MAX_OUTCOMES)
        groups = [probabilities[start : start + size] for start in range(0, len(probabilities), size)]
        totals = list(map(math.fsum, groups))
        stages = zip(groups, totals, self.choose(totals, guard), strict=True)
        return [
            each for group, total, picked in stages for each in self.choose([p and p / total for p in group], picked)
        ]

    def draw(self, cases: Sequence[Case]) -> list[int]:
        """The signal of each outcome of a new choice, whose cases are exclusive."""
        count = len(cases[0].probabilities)
        possible = [at for at in range(count) if any(case.probabilities[at] for case in cases)]
        cases = [Case(case.literals, tuple([case.probabilities[at] for at in possible])) for case in cases]
        signals = dict(zip(possible, self._draw(cases, len(possible)), strict=True))
        return [signals.get(at, FALSE) for at in range(count)]

    def _coin(self, probability: float) -> int:
        return (
            FALSE if probability == 0 else TRUE if probability >= 1 else self._add(Coin(1 - probability, probability))
        )

    def _draw(self, cases: list[Case], count: int) -> list[int]:
        if not count:
            return []
        guards = [self.all_of(case.literals) for case in cases]
        if count == 1:
            coins = [self._coin(*case.probabilities) for case in cases]
            return [self.any_of(map(self.both, guards, coins))]
        if count == 2 and guards == [TRUE] and not cases[0].remainder:
            coin = self._add(Coin(*cases[0].probabilities))
            return [-coin, coin]
        draw = self._add(Draw(tuple(cases), count, self.any_of(guards)))
        return [self._add(Outcome(draw, at)) for at in range(count)]


def operands_of(gate: Gate) -> tuple[int, ...]:
    """The numbers of the gates that it depends on."""
    if isinstance(gate, And):
        return abs(gate.left), abs(gate.right)
    if isinstance(gate, Draw):
        return tuple(dict.fromkeys(abs(literal) for case in gate.cases for literal in case.literals))
    return (gate.draw,) if isinstance(gate, Outcome) else ()
