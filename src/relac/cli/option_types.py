"""The values that options take."""

from __future__ import annotations

import math
import re
from argparse import ArgumentTypeError

from relac.support.errors import InputError
from relac.support.monitor import parse_size

# The first "=" outside parentheses and quotes ends the atom, since states such as ">=7.5" hold one too.
_MARKS = re.compile(r"""(?<=[(,\[])\s*(?:'[^']*'|"[^"]*")|[()=]""")
# Less than the interpreter itself takes, so surely a unit was left out.
_LEAST_PLAIN_SIZE = 2**20


def name(text: str) -> str:
    """UTF-8 that the locale could not decode is still read."""
    try:
        return text.encode(errors="surrogateescape").decode()
    except UnicodeError:
        return text


def assignment(text: str) -> tuple[str, str]:
    depth = 0
    for mark in _MARKS.finditer(text):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if mark[0] == "=" and depth <= 0:
            return _sides(text, mark.start())
    return _sides(text, text.find("="))


def _sides(text: str, at: int) -> tuple[str, str]:
    if at < 0 or not text[:at].strip() or not text[at + 1 :]:
        raise ArgumentTypeError(f"expected NAME=VALUE, found {text!r}")
    return name(text[:at]), name(text[at + 1 :])


def named_file(text: str) -> tuple[str, str]:
    key, _, path = text.partition("=")
    if not key.strip() or not path:
        raise ArgumentTypeError(f"expected NAME=FILE, found {text!r}")
    return name(key.strip()), path


def parameter(text: str) -> tuple[str, float]:
    key, value = assignment(text)
    return key.strip(), _number(value)


def likelihoods(text: str) -> tuple[str, tuple[float, ...]]:
    atom, values = _sides(text, text.rfind("="))
    return atom, tuple(map(_number, values.split(",")))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"expected a number, found {text!r}") from None


def seconds(text: str) -> float:
    if not 0 < (value := _number(text)) < math.inf:
        raise ArgumentTypeError(f"expected a number of seconds above 0, found {text!r}")
    return value


def count(text: str) -> int:
    if not re.fullmatch(r"[0-9](?:_?[0-9]){0,39}", text):
        raise ArgumentTypeError(f"expected a whole number, 0 or more, found {text!r}")
    return int(text)


def positive(text: str) -> int:
    if not text.isdecimal() or not count(text):
        raise ArgumentTypeError(f"expected a whole number, 1 or more, found {text!r}")
    return int(text)


def size(text: str) -> int:
    try:
        value = parse_size(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
    if text.isdecimal() and value < _LEAST_PLAIN_SIZE:
        raise ArgumentTypeError(f"{text} bytes is too little; add a unit, as in {text}M or {text}G")
    return value


def encoding(text: str) -> str:
    try:
        "".encode(text)
    except (LookupError, ValueError):
        raise ArgumentTypeError(f"unknown text encoding {text!r}") from None
    return text
