"""Numbers that depend on named parameters, so that a circuit can be reweighted and differentiated by name."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from weakref import WeakValueDictionary

from relac.models import wide
from relac.models.wide import SMALLEST, Real, Wide

# On doubles, as a circuit's formulas are evaluated.
OPERATIONS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": lambda a, b: a / b if b else math.nan,
    "maximum": max,
    "exp": lambda x: math.exp(x) if x < 709 else math.inf,
    "logistic": lambda x: 1 / (1 + math.exp(-x)) if x >= 0 else math.exp(x) / (1 + math.exp(x)),
}
# The same, without underflow or overflow.
WIDE_OPERATIONS: dict[str, Callable[..., Real]] = OPERATIONS | {
    "multiply": wide.times,
    "divide": wide.over,
    "exp": wide.exp,
    "logistic": lambda x: 1 / (1 + wide.exp(-x)) if x >= 0 else wide.exp(x) / (1 + wide.exp(x)),
}


class Expression:
    """A named parameter (`operation` is "parameter", its one operand the name) or one of OPERATIONS.

    Equal expressions are one object, so they compare and hash by identity however deep they are.
    """

    __slots__ = ("__weakref__", "degree", "exact", "operands", "operation", "value")

    def __init__(self, operation: str, operands: tuple[Number | str, ...], value: float, exact: Real) -> None:
        self.operation = operation
        self.operands = operands
        # At the parameters' present values: in doubles, and without underflow.
        self.value = value
        self.exact = exact
        # How many expressions it is a product of.
        factors = [each.degree for each in operands if isinstance(each, Expression)]
        self.degree: int = sum(factors) if operation == "multiply" else 1

    def __add__(self, other: Number) -> Number:
        return self if other == 0 else apply("add", self, other)

    def __sub__(self, other: Number) -> Number:
        return self if other == 0 else apply("subtract", self, other)

    def __rsub__(self, other: Number) -> Number:
        return apply("subtract", other, self)

    def __mul__(self, other: Number) -> Number:
        return 0.0 if other == 0 else self if other == 1 else apply("multiply", self, other)

    def __truediv__(self, other: Number) -> Number:
        return self if other == 1 else apply("divide", self, other)

    def __rtruediv__(self, other: Number) -> Number:
        return apply("divide", other, self)

    __radd__ = __add__
    __rmul__ = __mul__


Number = float | Wide | Expression

_interned: WeakValueDictionary[tuple[object, ...], Expression] = WeakValueDictionary()


def _intern(operation: str, operands: tuple[Number | str, ...], value: float, exact: Real) -> Expression:
    return _interned.setdefault((operation, operands, value.hex()), Expression(operation, operands, value, exact))


def parameter(name: str, value: float) -> Expression:
    return _intern("parameter", (name,), float(value), float(value))


def apply(operation: str, *operands: Number) -> Number:
    """One of OPERATIONS; a constant when no operand depends on a parameter."""
    exact = WIDE_OPERATIONS[operation](*map(exact_value, operands))
    if not any(isinstance(x, Expression) for x in operands):
        return exact if isinstance(exact, Wide) else float(exact)
    return _intern(operation, operands, float(OPERATIONS[operation](*map(value_of, operands))), exact)


def times(left: Number, right: Number) -> Number:
    """The product, which unlike `*` on two floats cannot underflow."""
    result = left * right
    underflows = isinstance(result, float) and abs(result) < SMALLEST and left and right
    return apply("multiply", left, right) if underflows else result


def exact_value(number: Number) -> Real:
    return number.exact if isinstance(number, Expression) else number


def value_of(number: Number) -> float:
    """As a double. That of a constant is zero only if the constant is."""
    return number.value if isinstance(number, Expression) else float(number)
