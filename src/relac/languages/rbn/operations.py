"""The arithmetic of .rbn formulas, on numbers that carry their complement.

Computing 1 - x at the end would turn an improbable "false", such as that of l-reg{40}, into an impossible one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product

from relac.models.expressions import Expression, Number, apply, value_of

# x and 1 - x.
Value = tuple[Number, Number]
# The least and the greatest that a value can be, whatever its atoms and named parameters are.
Bounds = tuple[float, float]

ZERO: Value = (0.0, 1.0)
ONE: Value = (1.0, 0.0)
UNDEFINED: Value = (math.nan, math.nan)
# Stands for infinity in bounds, and is small enough to be multiplied.
_FAR = 1e100
UNBOUNDED: Bounds = (-_FAR, _FAR)


def value(number: Number) -> Value:
    return number, 1.0 - number


def _convex(weight: Value, then: Value, otherwise: Value) -> Value:
    if weight == ONE or then == otherwise:
        return then
    if weight == ZERO:
        return otherwise
    return weight[0] * then[0] + weight[1] * otherwise[0], weight[0] * then[1] + weight[1] * otherwise[1]


def _ratio(part: Value, whole: Value) -> Value:
    return part[0] / whole[0], (whole[0] - part[0]) / whole[0]


def _esum(total: Value) -> Value:
    result = apply("exp", 0.0 - total[0])
    return (result, -math.expm1(-total[0])) if isinstance(total[0], float) and total[0] >= 0 else value(result)


OPERATIONS: dict[str, Callable[..., Value]] = {
    "convex": _convex,
    "n-or": lambda a, b: _convex(a, ONE, b),
    "prod": lambda a, b: _convex(a, b, ZERO),
    "sum": lambda a, b: value(a[0] + b[0]),
    # The sum and the count.
    "mean": _ratio,
    "equals": lambda a, b: ONE if a == b else ZERO,
    # These four finish a sum.
    "esum": _esum,
    "invsum": lambda total: _ratio(ONE, value(apply("maximum", total[0], 1.0))),
    "l-reg": lambda total: (apply("logistic", total[0]), apply("logistic", 0.0 - total[0])),
    "ll-reg": lambda total: _ratio(total, value(1.0 + total[0])) if value_of(total[0]) >= 0 else UNDEFINED,
}
# Linear in each operand, so that a random operand can be replaced by anything with the same mean.
MULTILINEAR = ("convex", "n-or", "prod", "sum", "mean")
# Associative, and so applied to any number of operands.
FOLDS = ("n-or", "prod", "sum")


def hull(numbers: Sequence[float]) -> Bounds:
    if any(map(math.isnan, numbers)):
        return UNBOUNDED
    return max(min(*numbers, _FAR), -_FAR), min(max(*numbers, -_FAR), _FAR)


def bounds_of(operation: str, operands: Sequence[Bounds]) -> Bounds:
    """Each operation is linear or monotone in each operand, so its extremes lie at the corners."""
    if operation == "equals" or (operation in ("convex", "n-or", "prod") and set(operands) == {(0.0, 1.0)}):
        return 0.0, 1.0
    if operation in FOLDS and len(operands) > 2:
        return reduce(lambda a, b: bounds_of(operation, (a, b)), operands)
    corners = product(*[(value(low), value(high)) for low, high in operands])
    return hull([value_of(OPERATIONS[operation](*corner)[0]) for corner in corners])


def softmax(logits: Sequence[Number]) -> list[Number]:
    greatest = reduce(lambda a, b: apply("maximum", a, b), logits)
    weights = [apply("exp", logit - greatest) for logit in logits]
    total = reduce(lambda a, b: a + b, weights)
    return [weight / total for weight in weights]


class Equality:
    """Tells which values are the same, although they were added up in different orders."""

    def __init__(self) -> None:
        self._sums: dict[Expression, dict[Expression | None, float]] = {}

    def key(self, of: Value) -> object:
        number, complement = of
        if isinstance(number, Expression):
            return frozenset((term, _rounded(factor)) for term, factor in self._addends(number).items() if factor)
        return _rounded(number), _rounded(value_of(complement))

    def _addends(self, expression: Expression) -> dict[Expression | None, float]:
        """The factor of each term of a sum. None is the constant term."""
        found: dict[Expression | None, float] = {}
        pending: list[tuple[object, float]] = [(expression, 1.0)]
        while pending:
            term, factor = pending.pop()
            if not isinstance(term, Expression):
                assert isinstance(term, float)
                found[None] = found.get(None, 0.0) + factor * term
            elif term.operation == "add" and term not in self._sums:
                pending += [(operand, factor) for operand in term.operands]
            elif term.operation == "multiply" and isinstance(term.operands[1], float):
                pending.append((term.operands[0], factor * term.operands[1]))
            else:
                for addend, times in self._sums.get(term, {term: 1.0}).items():
                    found[addend] = found.get(addend, 0.0) + factor * times
        self._sums[expression] = found
        return found


def _rounded(number: float) -> str:
    return f"{number + 0.0:.13g}"
