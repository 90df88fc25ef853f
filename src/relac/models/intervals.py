"""States that are ranges of a measurement, and the one in which a number falls."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

_END = r"\s*+([-+]?(?:(?:[0-9]++(?:\.[0-9]++)?|\.[0-9]++)(?:e[-+]?[0-9]++)?|inf(?:inity)?))\s*+"
_BRACKETED = re.compile(rf"([\[\](]){_END}[,;]{_END}([\[\])])", re.IGNORECASE)
_FROM_TO = re.compile(rf"{_END}(?:-|\u2013|to|\.\.){_END}", re.IGNORECASE)
_ONE_SIDED = re.compile(rf"([<>])(=?){_END}", re.IGNORECASE)
_AND_MORE = re.compile(rf"{_END}\+", re.IGNORECASE)


class _Interval(NamedTuple):
    low: float
    high: float
    has_low: bool
    # None where the spelling does not say, as in `0 - 5`.
    has_high: bool | None


def interval_of(number: float, states: Sequence[str]) -> int | None:
    """The position of the only state that holds `number`.

    As in Hugin and Netica, `0 - 5` leaves 5 to a state that starts there, and holds it only if none does.

    >>> [interval_of(x, ["<0", "0 - 5", "5 to 10", "(10, 20]"]) for x in (-3, 5, 10, 20, 21)]
    [0, 2, 2, 3, None]
    """
    intervals = _intervals(tuple(states))
    inside = [
        at
        for at, (low, high, has_low, has_high) in intervals
        if low < number < high or (has_low and number == low) or (has_high and number == high)
    ]
    inside = inside or [at for at, each in intervals if each.has_high is None and number == each.high]
    return inside[0] if len(inside) == 1 else None


def level_of(number: float, levels: Sequence[float]) -> int | None:
    """The same for the intervals between rising or falling `levels`."""
    ends = list(pairwise(levels))
    if (number, number) in ends:
        return ends.index((number, number))
    return interval_of(number, [f"{min(pair)!r} to {max(pair)!r}" for pair in ends])


@lru_cache(maxsize=256)
def _intervals(states: tuple[str, ...]) -> list[tuple[int, _Interval]]:
    parsed = (_parsed(state.strip().replace("\u2264", "<=").replace("\u2265", ">=")) for state in states)
    return [(at, interval) for at, interval in enumerate(parsed) if interval and interval.low <= interval.high]


def _parsed(state: str) -> _Interval | None:
    if found := _BRACKETED.fullmatch(state):
        return _Interval(float(found[2]), float(found[3]), found[1] == "[", found[4] == "]")
    if found := _FROM_TO.fullmatch(state):
        return _Interval(float(found[1]), float(found[2]), True, None)
    if found := _ONE_SIDED.fullmatch(state):
        end, closed = float(found[3]), bool(found[2])
        return _Interval(-math.inf, end, True, closed) if found[1] == "<" else _Interval(end, math.inf, closed, True)
    return _Interval(float(found[1]), math.inf, True, True) if (found := _AND_MORE.fullmatch(state)) else None
