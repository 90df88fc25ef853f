"""Numbers that depend on named parameters, so that a circuit can be reweighted and differentiated by name."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from weakref import WeakValueDictionary

OPERATIONS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": lambda a, b: a / b if b else math.nan,
    "maximum": max,
    "exp": lambda x: math.exp(x) if x < 709 else math.inf,
    "logistic": lambda x: 1 / (1 + math.exp(-x)) if x >= 0 else math.exp(x) / (1 + math.exp(x)),
}


class Expression:
    """A named parameter (`operation` is "parameter", its one operand the name) or one of OPERATIONS.

    Equal expressions are one object, so they compare and hash by identity however deep they are.
    """

    __slots__ = ("__weakref__", "operands", "operation", "value")

    def __init__(self, operation: str, operands: tuple[Number | str, ...], value: float) -> None:
        self.operation = operation
        self.operands = operands
        self.value = value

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


Number = float | Expression

_interned: WeakValueDictionary[tuple[object, ...], Expression] = WeakValueDictionary()


def _intern(operation: str, operands: tuple[Number | str, ...], value: float) -> Expression:
    return _interned.setdefault((operation, operands, value.hex()), Expression(operation, operands, value))


def parameter(name: str, value: float) -> Expression:
    return _intern("parameter", (name,), float(value))


def apply(operation: str, *operands: Number) -> Number:
    """One of OPERATIONS; a plain float when no operand depends on a parameter."""
    value = float(OPERATIONS[operation](*map(value_of, operands)))
    return _intern(operation, operands, value) if any(isinstance(x, Expression) for x in operands) else value


def value_of(number: Number) -> float:
    return number.value if isinstance(number, Expression) else number
