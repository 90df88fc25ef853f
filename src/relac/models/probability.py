"""A probability together with its complement, for every stage that merges constants before the circuit.

The smaller half is never found as one minus the other, and each has its own exponent. So however many causes are
merged, an improbable "true" or "false" keeps its digits and does not turn into an impossible one.

>>> from functools import reduce
>>> caused = reduce(Probability.either, [Probability.of(0.9)] * 400)
>>> print(f"{caused.true:.3f} {caused.false:.3g}")
1.000 1.00e-400
"""

from __future__ import annotations

from decimal import Context, Decimal
from typing import NamedTuple

from relac.models.expressions import Expression, Number, times

# Up to here, subtracting from 1 in doubles leaves 13 right digits.
_NEAR_ONE = 0.999
# Every decimal with so few digits comes back from its double.
_WRITTEN_DIGITS = 15
_MAX_DRIFT = 1e-13


def complement(number: Number) -> Number:
    """1 - number. Near 1 it is that of the decimal as written: 1e-15 for 0.999999999999999, and not 9.992e-16."""
    if isinstance(number, float) and _NEAR_ONE < number < 1:
        written = f"{number:.{_WRITTEN_DIGITS}g}"
        if float(written) == number:
            return float(Context().subtract(1, Decimal(written)))
    return 1.0 - number


class Probability(NamedTuple):
    """x and 1 - x. The identities hold for any real x, which .rbn formulas rely on."""

    true: Number
    false: Number

    @classmethod
    def of(cls, true: Number) -> Probability:
        return cls(true, complement(true))

    def negated(self) -> Probability:
        return Probability(self.false, self.true)

    def mixed(self, then: Probability, otherwise: Probability) -> Probability:
        """x * then + (1 - x) * otherwise."""
        if self == CERTAIN or then == otherwise:
            return then
        if self == IMPOSSIBLE:
            return otherwise
        true, false = self
        return _in_step(
            times(true, then.true) + times(false, otherwise.true),
            times(true, then.false) + times(false, otherwise.false),
        )

    def both(self, other: Probability) -> Probability:
        """Of two independent events."""
        return self.mixed(other, IMPOSSIBLE)

    def either(self, other: Probability) -> Probability:
        """Of two independent events."""
        return self.mixed(CERTAIN, other)


def _in_step(true: Number, false: Number) -> Probability:
    """Rounding lets the sum drift from 1, twice as far each time that a number is mixed with itself."""
    if not isinstance(true, Expression) and not isinstance(false, Expression):
        one, other = float(true), float(false)
        if abs(one + other - 1) > _MAX_DRIFT and min(one, other) >= 0:
            return Probability(true, 1.0 - one) if one < other else Probability(1.0 - other, false)
    return Probability(true, false)


IMPOSSIBLE = Probability(0.0, 1.0)
CERTAIN = Probability(1.0, 0.0)
