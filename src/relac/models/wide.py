"""Numbers beyond a double's range, such as the chance of 1e-400 that all of 400 likely causes fail.

A `Real` is a plain float wherever a double can hold it, and rounds as a double would, so ordinary models meet no
`Wide`. Two floats must be multiplied by `times`, which sees the result leave the range. After that, operators work.

>>> tiny = times(1e-200, 1e-200)
>>> print(f"{tiny:.3g}", tiny > 0, round(tiny * 1e300 * 1e100, 9))
1.00e-400 True 1.0
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from functools import cache, total_ordering
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from decimal import Context

SMALLEST, LARGEST = sys.float_info.min, sys.float_info.max
# Within this, a double holds e ** x.
_PLAIN_LOGARITHM = 708
# An argument past this has no digits after its point, so e ** x has no right digit. It also keeps decimals in range.
_MAX_LOGARITHM = 1e17


@cache
def _decimals() -> Context:
    """Evaluating a circuit imports this file, and should not wait for decimal."""
    from decimal import MAX_EMAX, MIN_EMIN, Context

    return Context(40, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[])


@total_ordering
@dataclass(frozen=True, slots=True)
class Wide:
    """mantissa * 2 ** exponent, as `math.frexp` splits it. Only `scaled` makes one, so none equals a float."""

    mantissa: float
    exponent: int

    def __float__(self) -> float:
        """The nearest normal double, so that it is still neither zero nor infinite."""
        return math.copysign(SMALLEST if self.exponent < 0 else LARGEST, self.mantissa)

    def __format__(self, specification: str) -> str:
        decimals = _decimals()
        mantissa = decimals.create_decimal_from_float(self.mantissa)
        return format(decimals.multiply(mantissa, decimals.power(2, self.exponent)), specification)

    def __neg__(self) -> Wide:
        return Wide(-self.mantissa, self.exponent)

    def __add__(self, other: Real) -> Real:
        if not isinstance(other, Wide | float | int):
            return NotImplemented
        if not other:
            return self
        mantissa, exponent = split(other)
        top = max(self.exponent, exponent)
        return scaled(math.ldexp(self.mantissa, self.exponent - top) + math.ldexp(mantissa, exponent - top), top)

    def __sub__(self, other: Real) -> Real:
        return self + -other if isinstance(other, Wide | float | int) else NotImplemented

    def __rsub__(self, other: Real) -> Real:
        return -self + other

    def __mul__(self, other: Real) -> Real:
        return _product(self, other) if isinstance(other, Wide | float | int) else NotImplemented

    def __truediv__(self, other: Real) -> Real:
        return over(self, other) if isinstance(other, Wide | float | int) else NotImplemented

    def __rtruediv__(self, other: Real) -> Real:
        return over(other, self)

    def __lt__(self, other: Real) -> bool:
        return float(self - other) < 0

    __radd__ = __add__
    __rmul__ = __mul__


Real = float | Wide


def split(number: Real) -> tuple[float, int]:
    return (number.mantissa, number.exponent) if isinstance(number, Wide) else math.frexp(number)


def scaled(number: float, exponent: int) -> Real:
    """number * 2 ** exponent."""
    mantissa, own = math.frexp(number)
    if not mantissa or not math.isfinite(mantissa):
        return mantissa
    exponent += own
    in_range = sys.float_info.min_exp <= exponent <= sys.float_info.max_exp
    return math.ldexp(mantissa, exponent) if in_range else Wide(mantissa, exponent)


def _product(left: Real, right: Real) -> Real:
    (one, first), (other, second) = split(left), split(right)
    return scaled(one * other, first + second)


def times(left: Real, right: Real) -> Real:
    result = left * right
    if isinstance(result, Wide) or SMALLEST <= abs(result) <= LARGEST or not left or not right:
        return result
    return _product(left, right)


def over(top: Real, bottom: Real) -> Real:
    """NaN if `bottom` is zero."""
    (one, first), (other, second) = split(top), split(bottom)
    return scaled(one / other, first - second) if other else math.nan


def exp(logarithm: Real) -> Real:
    power = float(logarithm)
    if not abs(power) > _PLAIN_LOGARITHM or math.isinf(power):
        return math.exp(power)
    decimals, power = _decimals(), max(-_MAX_LOGARITHM, min(power, _MAX_LOGARITHM))
    exponent, rest = decimals.divmod(decimals.create_decimal_from_float(power), decimals.ln(2))
    return scaled(math.exp(rest), int(exponent))
