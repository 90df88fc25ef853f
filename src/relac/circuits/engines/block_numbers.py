"""The numbers in blocks, and the product of two blocks.

A block has one exponent for all its entries. Before a product, each operand is scaled so that its largest entry is
near 2^490, which leaves some 1,500 bits of range below it. What underflows seldom matters, but it may be the only
entry that later evidence leaves. So each block carries a bound on what any of its entries has lost, and a product
passes its operands' bounds on. If the bound could show in an answer, the pass is done again on logarithms, which are
slow but lose nothing. A zero therefore always means impossible.
"""

from __future__ import annotations

import math
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relac import _core
from relac.circuits.engines.native_engine import interruptible
from relac.circuits.engines.sets import OUT_OF_RANGE
from relac.circuits.engines.wide import Wide, scaled
from relac.support.arrays import Bools, Floats, Ints
from relac.support.errors import LimitError
from relac.support.monitor import polled

_TOP = 490
_LEAST_EXPONENT = -1021
_DIGITS = 56
# A bound that grows past this has long been of no use.
_MAX_LOSS = 2.0**40
# The terms that numpy's engine holds at once when it works on logarithms.
_TERMS = 2**20


class Ring(IntEnum):
    SUMS = 0
    # These two hold logarithms to base 2.
    LOG_SUMS = 1
    MAXIMA = 2


class Block(NamedTuple):
    """Each entry is a value, or 2 to that power, times 2 ** exponent. No value is above `top`."""

    values: Floats
    exponent: int
    top: float
    # No value is too small by more than 2 to this power.
    loss: float = -math.inf

    def logarithms(self, ring: Ring, at: Ints) -> Floats:
        """Of some entries, without the exponent."""
        with np.errstate(divide="ignore"):
            return np.log2(self.values[at]) if ring == Ring.SUMS else self.values[at]


def blocks_of(numbers: Wide, starts: Ints, ring: Ring) -> list[Block]:
    """A block for each row of `starts`."""
    if len(starts) == 1:
        return []
    tops = np.maximum.reduceat(numbers.exponents, starts[:-1])
    tops[np.maximum.reduceat(numbers.mantissas, starts[:-1]) == 0] = 0
    # Only a damaged file gets here. The exponents of all the tables must add up within 64 bits.
    if np.isnan(numbers.mantissas).any() or np.abs(tops).max() > 2**59 // len(tops):
        raise LimitError(OUT_OF_RANGE)
    gaps = numbers.exponents - np.repeat(tops, np.diff(starts))
    losses = np.full(len(tops), -np.inf)
    if ring == Ring.SUMS:
        lost = (gaps + _TOP < _LEAST_EXPONENT) & (numbers.mantissas > 0)
        losses[np.logical_or.reduceat(lost, starts[:-1])] = _LEAST_EXPONENT
        values, tops, top = scaled(numbers.mantissas, gaps + _TOP), tops - _TOP, 2.0**_TOP
    else:
        with np.errstate(divide="ignore"):
            values, top = np.log2(numbers.mantissas) + gaps, 0.0
    rows = zip(pairwise(starts.tolist()), tops.tolist(), losses.tolist(), strict=True)
    return [Block(values[first:last], exponent, top, loss) for (first, last), exponent, loss in rows]


def numbers_of(blocks: list[Block], ring: Ring) -> Wide:
    """The entries of these blocks in turn."""
    values = np.concatenate([block.values for block in blocks])
    exponents = np.repeat([block.exponent for block in blocks], [len(block.values) for block in blocks])
    if ring == Ring.SUMS:
        return Wide.of(values, exponents)
    whole = np.where(np.isfinite(values), np.floor(values), 0)
    return Wide.of(np.exp2(values - whole), exponents + whole.astype(np.int64))


def losses_of(blocks: list[Block]) -> Wide:
    """For each block, a bound on what an entry has lost."""
    bounds = [Block(np.array([min(block.loss, _MAX_LOSS)]), block.exponent, 0) for block in blocks]
    return numbers_of(bounds, Ring.LOG_SUMS)


def is_negligible(losses: Wide, values: Wide) -> Bools:
    """Whether each loss is within the rounding of its value."""
    return (losses.mantissas == 0) | ((values.mantissas > 0) & (losses.exponents < values.exponents - _DIGITS))


def multiply(ring: Ring, engine: str, shape: Ints, left: Block, right: Block, result: Floats, threads: int) -> Block:
    """Fills `result`. `shape` has a row for each axis: its size, and its stride in the three blocks."""
    if ring == Ring.SUMS:
        shifts = [min(_TOP - math.frexp(each.top)[1], 1000) for each in (left, right)]
        scales = 2.0 ** shifts[0], 2.0 ** shifts[1]
    else:
        shifts = [-int(each.top) if math.isfinite(each.top) else 0 for each in (left, right)]
        scales = shifts[0], shifts[1]
    operands = ring, shape, left.values, right.values, result, scales[0], scales[1]
    top, underflowed = (
        _core.contract_blocks(*operands, threads, interruptible) if engine == "native" else _contract(*operands)
    )
    loss = -math.inf
    if underflowed or max(left.loss, right.loss) > loss:
        # A term loses by each operand's loss times the other, and by its own underflow or that of a scaled operand.
        a, b = left.loss + shifts[0], right.loss + shifts[1]
        tops = [
            math.log2(each.top * scale) if each.top else loss for each, scale in zip((left, right), scales, strict=True)
        ]
        own = _LEAST_EXPONENT + _TOP + 2 if underflowed else loss
        terms = shape[shape[:, 3] == 0, 0].prod()
        loss = min(np.logaddexp2.reduce([a + tops[1], tops[0] + b, a + b, own]) + math.log2(terms), _MAX_LOSS)
    return Block(result, left.exponent + right.exponent - sum(shifts), top, loss)


def _contract(
    ring: Ring, shape: Ints, a: Floats, b: Floats, c: Floats, scale_a: float, scale_b: float
) -> tuple[float, bool]:
    """What the native code does, as transposes and a stack of matrix products."""
    sizes, in_a, in_b, in_c = shape[:, 0], *(shape[:, 1:].T > 0)
    shared, rows, columns, summed = in_a & in_b & in_c, in_c & ~in_b, in_c & in_b & ~in_a, ~in_c

    def arranged(values: Floats, column: int, *groups: Ints) -> Floats:
        axes = np.concatenate([np.flatnonzero(group) for group in groups])
        return np.lib.stride_tricks.as_strided(values, sizes[axes].tolist(), (8 * shape[axes, column]).tolist())

    def matrices(values: Floats, column: int, *groups: Ints) -> Floats:
        return arranged(values, column, *groups).reshape([math.prod(sizes[group].tolist()) for group in groups])

    left, right = matrices(a, 1, shared, rows, summed), matrices(b, 2, shared, summed, columns)
    if ring == Ring.SUMS:
        # The flags of BLAS's threads cannot be read, so the smallest term is bounded beforehand.
        least = [
            math.log2(x.min(where=x > 0, initial=np.inf)) + math.log2(by) for x, by in ((a, scale_a), (b, scale_b))
        ]
        underflowed = min(*least, sum(least)) < _LEAST_EXPONENT
        with np.errstate(under="ignore"):
            product = (left * scale_a) @ (right * scale_b)
    else:
        underflowed = False
        add = np.logaddexp2 if ring == Ring.LOG_SUMS else np.maximum
        product, step = np.array(-np.inf), max(1, _TERMS // len(c))
        for first in polled(range(0, right.shape[1], step)):
            part = slice(first, first + step)
            product = add(product, add.reduce((left[:, :, part, None] + scale_a) + (right[:, None, part] + scale_b), 2))
    target = arranged(c, 3, shared, rows, columns)
    target[...] = product.reshape(target.shape)
    return float(c.max()), underflowed
