"""The two arithmetics in which tables are computed: circuit nodes, and long decimals."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, InvalidOperation, Overflow, Underflow
from functools import cache

import numpy as np

from relac.compile.lifted.kernels import Arithmetic, power
from relac.models.compiled import PRODUCT, SUM
from relac.models.expressions import Expression, Number
from relac.support.arrays import Array, Bools, Ints
from relac.support.monitor import check_limits, polled

# A constant beyond a double's range is a leaf times a power of 2 ** BLOCK, which squaring builds without rounding.
BLOCK = 512
_BITS_PER_DIGIT = Decimal(10).ln() / Decimal(2).ln()
_DIGITS_IN_RANGE = 300
_SPARE_DIGITS = 25
_DECIMALS_AT_ONCE = 2**14


def precision_for(degree: int) -> Context:
    """Enough digits that a product of `degree` numbers is still good to the last bit of a double."""
    digits = _SPARE_DIGITS + math.ceil(math.log10(degree + 1))
    return Context(digits, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[InvalidOperation, Overflow, Underflow])


class Decimals(Arithmetic):
    dtype = object

    def __init__(self, every_digit: bool = False) -> None:
        # Otherwise a result that is not raised to any power needs only the digits of a double.
        self.every_digit = every_digit

    def constants(self, values: Array) -> Array:
        return values

    def add(self, left: Array, right: Array) -> Array:
        return in_batches(np.add, left, right)

    def multiply(self, left: Array, right: Array) -> Array:
        return in_batches(np.multiply, left, right)


def scaled(table: Array) -> tuple[Array, Decimal]:
    """Decimals divided by the largest, and that."""
    largest = Decimal(max(table.flat) or 1)
    return in_batches(np.divide, table, np.array(largest)), largest


def in_batches(function: np.ufunc, left: Array, right: Array) -> Array:
    """numpy holds the GIL while it works on objects, so no limit could stop one long call."""
    left, right = np.broadcast_arrays(left, right)
    result = np.empty(left.size, dtype=object)
    for first in polled(range(0, len(result), _DECIMALS_AT_ONCE)):
        batch = slice(first, first + _DECIMALS_AT_ONCE)
        function(left.flat[batch], right.flat[batch], out=result[batch], dtype=object)
    return result.reshape(left.shape)


class Nodes(Arithmetic):
    """Builds nodes of two children, a batch at a time. Node 0 is the number 0, and node 1 is a leaf that is 1."""

    dtype = np.int64

    def __init__(self) -> None:
        self.leaves: dict[Number, int] = {0.0: 0, 1.0: 1}
        # The first node of each batch, its operation, and the two children of each of its nodes.
        self.batches: list[tuple[int, int, Ints]] = []
        self.count = 2

    def constants(self, values: Array) -> Array:
        split = in_range(values)
        nodes = np.array([self._leaf(mantissa) for mantissa, _ in polled(split)], dtype=np.int64)
        blocks = np.array([blocks for _, blocks in split], dtype=np.int64)
        base = np.where(blocks > 0, self._leaf(2.0**BLOCK), self._leaf(2.0**-BLOCK))
        nodes = self.multiply(nodes, power(self, base, np.abs(blocks)))
        return nodes.reshape(values.shape)

    def add(self, left: Array, right: Array) -> Array:
        return self._apply(SUM, left, right)

    def multiply(self, left: Array, right: Array) -> Array:
        return self._apply(PRODUCT, left, right)

    def reached(self, roots: Ints) -> Bools:
        reached = np.zeros(self.count, dtype=bool)
        reached[roots] = True
        for first, _, children in polled(reversed(self.batches)):
            reached[children[reached[first : first + len(children)]]] = True
        return reached

    def _leaf(self, value: Number) -> int:
        node = self.leaves.setdefault(value, self.count)
        self.count += node == self.count
        return node

    def _apply(self, operation: int, left: Array, right: Array) -> Array:
        check_limits()
        low, high = np.asarray(np.minimum(left, right)), np.asarray(np.maximum(left, right))
        result = high if operation == SUM else np.where(low == 0, 0, high)
        new = low > (operation == PRODUCT)
        pairs, positions = np.unique(low[new] << 32 | high[new], return_inverse=True)
        if len(pairs):
            result[new] = self.count + positions
            self.batches.append((self.count, operation, np.stack([pairs >> 32, pairs], axis=1).astype(np.uint32)))
            self.count += len(pairs)
        return result


def in_range(values: Array) -> list[tuple[Number, int]]:
    """Each as a double, and the power of 2 ** BLOCK to multiply it by."""
    scale = cache(lambda blocks: Decimal(2) ** (BLOCK * blocks))
    return [_in_range(value, scale) for value in polled(values.flat)]


def _in_range(value: Decimal | int | Expression, scale: Callable[[int], Decimal]) -> tuple[Number, int]:
    if isinstance(value, Expression):
        return value, 0
    if isinstance(value, int) or not value or abs(value.adjusted()) < _DIGITS_IN_RANGE:
        return float(value), 0
    blocks = int(value.adjusted() * _BITS_PER_DIGIT / BLOCK)
    return float(value / scale(blocks)), blocks
