"""Names that a format does not allow: a legal stand-in for other tools, and an escaped copy for relac."""

from __future__ import annotations

import re
from collections.abc import Sequence

from relac.support.monitor import polled

# The attributes, or properties, that hold the escaped copies.
EXACT_NAME = "relac_name"
EXACT_STATES = "relac_states"

# A quoted string of .net and BIF. An unclosed one runs to the end, or a search would try again at each quote in it.
STRING = r'"[^"\\]*+(?:\\[\s\S][^"\\]*+)*+(?:"|\\?\Z)'
# A name that Hugin and Ace accept.
IDENTIFIER = re.compile(
    r"(?!(?:net|node|potential|class|discrete|continuous|decision|utility)\Z)[A-Za-z_]\w*", re.ASCII
)

_BACKSLASHED = re.compile(r'\\([n"\\])')
# Tools disagree on backslash escapes, and some end a property at a semicolon even inside quotes.
_UNSAFE = re.compile(r'["\\;{}%|~\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]')
_ESCAPED = re.compile(r"~([0-9a-f]{1,4})~")
_NOT_IDENTIFIER = re.compile(r"[^A-Za-z0-9_]+")


def listed(names: Sequence[str], most: int = 5) -> str:
    """For a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def unquoted(word: str) -> str:
    """The text of a quoted string, or a bare word as it is."""
    if not word.startswith('"'):
        return word
    text = word[1:-1]
    return _BACKSLASHED.sub(lambda match: "\n" if match[1] == "n" else match[1], text) if "\\" in text else text


def escaped(*names: str) -> str:
    """One quoted string that every tool can skip.

    >>> print(escaped('say "hi"', "wave"))
    "say ~22~hi~22~|wave"
    """
    return '"' + "|".join(_UNSAFE.sub(lambda match: f"~{ord(match[0]):x}~", name) for name in names) + '"'


def unescaped(string: str) -> tuple[str, ...]:
    return tuple([_ESCAPED.sub(lambda match: chr(int(match[1], 16)), name) for name in string.strip()[1:-1].split("|")])


def stand_ins(names: Sequence[str], legal: re.Pattern[str]) -> list[str]:
    """Each legal name as it is, and for each other one an identifier like it that is not taken."""
    taken = {name for name in names if legal.fullmatch(name)}
    tried: dict[str, int] = {}
    result = []
    for name in polled(names):
        if not legal.fullmatch(name):
            stem = _NOT_IDENTIFIER.sub("_", name).strip("_")
            name = stem = stem if stem[:1].isalpha() and legal.fullmatch(stem) else f"x_{stem}"
            while name in taken:
                tried[stem] = tried.get(stem, 1) + 1
                name = f"{stem}_{tried[stem]}"
            taken.add(name)
        result.append(name)
    return result
