"""Users' text, made safe to show on a terminal or in a picture."""

from __future__ import annotations

import json
import re
from collections.abc import Callable

# Control characters, line separators, the marks that reorder text, undecoded bytes, and what else XML forbids.
# None of them is printable to Python either, so most runs never pay for compiling this.
_UNSAFE = "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"


def printable(text: str) -> str:
    r"""
    >>> print(printable("a\x1b[2Jb\n"))
    a\x1b[2Jb\n
    """
    return _escaped(text, lambda match: match[0].encode("unicode_escape").decode())


def json_text(value: object, indent: int | None = None) -> str:
    """JSON in which accents and other scripts stay readable."""
    if isinstance(value, str) and value.isascii():
        return json.encoder.encode_basestring_ascii(value)
    lines = json.dumps(value, ensure_ascii=False, indent=indent, default=str).split("\n")
    return "\n".join(_escaped(line, lambda match: f"\\u{ord(match[0]):04x}") for line in lines)


def _escaped(text: str, escape: Callable[[re.Match[str]], str]) -> str:
    return text if text.isprintable() else re.sub(_UNSAFE, escape, text)
