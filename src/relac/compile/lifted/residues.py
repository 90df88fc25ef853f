"""Exact arithmetic modulo a prime, which tells which entries of tables are equal, and which are zero.

Rounded numbers cannot tell either: the order of a sum changes its last digit, and terms of both signs never cancel
quite. Each named parameter becomes an arbitrary residue, so entries are equal only if they are for all its values.
Two that differ have the same residue with a chance of about their degree in 10^38.
"""

from __future__ import annotations

from decimal import Decimal
from hashlib import blake2b
from itertools import accumulate

import numpy as np

from relac.compile.lifted.arithmetic import in_batches
from relac.compile.lifted.kernels import Arithmetic
from relac.models.expressions import Expression
from relac.support.arrays import Array
from relac.support.monitor import polled

_PRIME = 2**127 - 1


class Residues(Arithmetic):
    dtype = object

    def __init__(self) -> None:
        self._expressions: dict[Expression, int] = {}

    def constants(self, values: Array) -> Array:
        return np.array([self._residue(value) for value in polled(values.flat)], dtype=object).reshape(values.shape)

    def add(self, left: Array, right: Array) -> Array:
        return in_batches(np.remainder, in_batches(np.add, left, right), np.array(_PRIME, dtype=object))

    def multiply(self, left: Array, right: Array) -> Array:
        return in_batches(np.remainder, in_batches(np.multiply, left, right), np.array(_PRIME, dtype=object))

    def factorials(self, last: int) -> tuple[Array, Array]:
        falling = list(accumulate(polled(range(last, 0, -1)), lambda a, b: a * b % _PRIME, initial=1))[::-1]
        inverse = np.array(pow(falling[0], -1, _PRIME), dtype=object)
        return np.array(falling[0], dtype=object), self.multiply(np.array(falling, dtype=object), inverse)

    def _residue(self, value: Decimal | Expression) -> int:
        if isinstance(value, Expression):
            arbitrary = int.from_bytes(blake2b(str(len(self._expressions)).encode()).digest()) % _PRIME
            return self._expressions.setdefault(value, arbitrary)
        sign, digits, exponent = value.as_tuple()
        return int(Decimal((sign, digits, 0))) * pow(10, int(exponent), _PRIME) % _PRIME
