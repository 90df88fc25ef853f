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
from relac.support.monitor import check_limits

# Exponents are doubles, which hold every whole number up to here.
MAX_EXPONENT = 2**52


class WideArrays(Arithmetic):
    dtype = np.complex128

    def constants(self, values: Array) -> Array:
        mantissas, blocks = zip(*in_range(values), strict=True)
        return _joined(np.array(mantissas), np.array(blocks, dtype=float) * BLOCK).reshape(values.shape)

    def decimals(self, values: Array) -> Array:
        found = [Decimal(each.real) * Decimal(2) ** int(each.imag) for each in values.ravel().tolist()]
        return np.array(found, dtype=object).reshape(values.shape)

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
