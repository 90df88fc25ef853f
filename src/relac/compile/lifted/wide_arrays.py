"""Doubles with an exponent of their own, as arrays: the arithmetic of long sums whose terms are already accurate.

An entry is a complex number, mantissa + exponent * i, which stands for mantissa * 2 ** exponent. So numpy can index,
broadcast and join these arrays like any other, and 0 and 1 stand for themselves.
"""

from __future__ import annotations

from decimal import Decimal

import numpy as np

from relac.compile.lifted.arithmetic import BLOCK, in_range
from relac.compile.lifted.kernels import Arithmetic
from relac.support.arrays import Array
from relac.support.monitor import check_limits, polled

# Exponents are doubles, which hold every whole number up to here.
MAX_EXPONENT = 2**52
_FACTORIAL_BITS = 106


class WideArrays(Arithmetic):
    dtype = np.complex128

    def constants(self, values: Array) -> Array:
        mantissas, blocks = zip(*in_range(values), strict=True)
        return _joined(np.array(mantissas), np.array(blocks, dtype=float) * BLOCK).reshape(values.shape)

    def decimals(self, values: Array) -> Array:
        found = [Decimal(each.real) * Decimal(2) ** int(each.imag) for each in values.ravel().tolist()]
        return np.array(found, dtype=object).reshape(values.shape)

    def factorials(self, last: int) -> tuple[Array, Array]:
        """In whole numbers of twice a double's digits, which are far quicker to convert than decimals."""
        mantissas, exponents = [1.0], [0]
        mantissa, exponent = 1, 0
        for number in polled(range(1, last + 1)):
            mantissa *= number
            if (excess := mantissa.bit_length() - _FACTORIAL_BITS) > 0:
                mantissa, exponent = mantissa >> excess, exponent + excess
            mantissas.append(float(mantissa))
            exponents.append(exponent)
        inverses = _joined(1 / np.array(mantissas), -np.array(exponents, dtype=float))
        return _joined(np.array(mantissas[-1]), np.array(exponents[-1])), inverses

    def add(self, left: Array, right: Array) -> Array:
        first, second = (np.where(each.real == 0, -4.0 * MAX_EXPONENT, each.imag) for each in (left, right))
        top = np.maximum(first, second)
        with np.errstate(under="ignore"):
            total = left.real * np.exp2(first - top) + right.real * np.exp2(second - top)
        return _joined(total, top)

    def multiply(self, left: Array, right: Array) -> Array:
        return _joined(left.real * right.real, left.imag + right.imag)


def _joined(numbers: Array, exponents: Array) -> Array:
    check_limits()
    result = np.empty(np.shape(numbers), dtype=np.complex128)
    result.real, shifts = np.frexp(numbers)
    result.imag = (exponents + shifts) * (numbers != 0)
    return result
