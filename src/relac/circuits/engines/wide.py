"""Arrays of numbers with a separate 64-bit exponent, which round exactly as doubles do."""

from __future__ import annotations

from typing import Any

import numpy as np

from relac.support.arrays import Floats, Ints

# Past this a number becomes NaN. Zero's exponent is below every other, and two of them still add up in 64 bits.
_MAX_EXPONENT = 2**61
_ZERO_EXPONENT = -(2**62)
# Scaling a mantissa by more than this gives zero or infinity anyway.
_DOUBLE_RANGE = 2200


def scaled(mantissas: Floats, exponents: Ints) -> Floats:
    """mantissa * 2 ** exponent, rounded to a double."""
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(mantissas, np.minimum(np.maximum(exponents, -_DOUBLE_RANGE), _DOUBLE_RANGE).astype(np.int32))


class Wide:
    __slots__ = ("exponents", "mantissas")

    def __init__(self, mantissas: Floats, exponents: Ints) -> None:
        self.mantissas = mantissas
        self.exponents = exponents

    @classmethod
    def of(cls, values: Floats, shifts: Ints | int = 0) -> Wide:
        mantissas, small = np.frexp(values)
        exponents = small.astype(np.int64) + shifts
        mantissas[(np.abs(exponents) >= _MAX_EXPONENT) & (mantissas > 0)] = np.nan
        return cls(mantissas, np.where(mantissas > 0, exponents, _ZERO_EXPONENT))

    def __len__(self) -> int:
        return len(self.mantissas)

    def take(self, rows: Ints, axis: int) -> Wide:
        return Wide(self.mantissas.take(rows, axis), self.exponents.take(rows, axis))

    def __getitem__(self, index: Any) -> Wide:
        return Wide(self.mantissas[index], self.exponents[index])

    def __setitem__(self, index: Any, other: Wide) -> None:
        self.mantissas[index] = other.mantissas
        self.exponents[index] = other.exponents

    def __mul__(self, other: Wide) -> Wide:
        return Wide.of(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def __add__(self, other: Wide) -> Wide:
        top = np.maximum(self.exponents, other.exponents)
        return Wide.of(
            scaled(self.mantissas, self.exponents - top) + scaled(other.mantissas, other.exponents - top), top
        )

    def __truediv__(self, other: Wide) -> Floats:
        return scaled(self.mantissas / other.mantissas, self.exponents - other.exponents)
