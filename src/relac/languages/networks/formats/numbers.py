"""Reads lists of numbers in bulk."""

from __future__ import annotations

import re

import numpy as np

from relac.support.arrays import Floats
from relac.support.errors import InputError
from relac.support.monitor import check_limits, polled

# Characters converted at a time, because converting takes many times the memory of the text.
_PIECE = 2**20
# From this many characters on, loadtxt's speed per number makes up for its cost per call.
_LONG = 500
_SPACE = re.compile(r"\s")
_WORD = re.compile(r"\S+")
_LONG_EXPONENT = re.compile(r"-\d\d\d")
_TINY = re.compile(r"(?<![\d.])(?=[0.]*+[1-9])\d*+\.?\d*+[eE]-\d{3,}", re.ASCII)
NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)


def parse_numbers(text: str, file: str, line: int) -> Floats:
    """The numbers of `text`, which starts on `line`, separated by white space."""
    # Python's float takes 1_000, which no format does.
    if "_" not in text:
        if _LONG_EXPONENT.search(text) and (
            tiny := next((each for each in _TINY.finditer(text) if not float(each[0])), None)
        ):
            cause = f"{tiny[0][:40]} is too small for a double, and would be read as impossible"
            raise InputError(cause, file, line + text.count("\n", 0, tiny.start()))
        try:
            return _convert(text)
        except ValueError:
            pass
    word = next(word for word in polled(_WORD.finditer(text)) if not NUMBER.fullmatch(word[0]))
    advice = "; write decimals with a point, and separate numbers with spaces" if "," in word[0] else ""
    raise InputError(
        f"expected a number, found {word[0][:40]!r}{advice}", file, line + text.count("\n", 0, word.start())
    )


def _convert(text: str) -> Floats:
    pieces, start = [], 0
    while space := _SPACE.search(text, start + _PIECE):
        check_limits()
        pieces.append(_convert_piece(text[start : space.start()]))
        start = space.start()
    last = _convert_piece(text[start:])
    return np.concatenate([*pieces, last]) if pieces else last


def _convert_piece(text: str) -> Floats:
    if len(text) < _LONG or text.isspace():
        return np.array(text.split(), dtype=np.float64)
    return np.loadtxt([text.replace("\n", " ").replace("\r", " ")], comments=None, ndmin=1)
