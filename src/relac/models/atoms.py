"""How atoms and states are spelled, and how a user's spelling is matched."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property

from relac.support.errors import EvidenceError, did_you_mean
from relac.support.monitor import polled

BOOLEAN = ("false", "true")
WILDCARD = "_"

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PADDING = re.compile(rf"({_QUOTED})|\s*([(),\[\]|])\s*")
_STRUCTURE = re.compile(rf"(?<=[(,\[|])(?:{_QUOTED})|[(),\[\]]")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_TRUTH_WORDS = {
    "true": True,
    "1": True,
    "1.0": True,
    "yes": True,
    "false": False,
    "0": False,
    "0.0": False,
    "no": False,
}
_TRUTH_PAIRS = ({"false", "true"}, {"no", "yes"}, {"0", "1"})


def spell(predicate: str, arguments: Iterable[str]) -> str:
    return f"{predicate}({','.join(arguments)})"


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", " ".join(text.split()))


def canonical(atom: str) -> str:
    """The form in which spellings are compared: no padding, composed accents, no empty parentheses.

    >>> canonical(" calls( a, b ) "), canonical("storm()")
    ('calls(a,b)', 'storm')
    """
    text = _tidy(atom)
    if " " in text:
        text = _PADDING.sub(lambda match: match[1] or match[2], text)
    # In `p(a()`, the last parenthesis but one is part of a name.
    return text[:-2] if text.endswith("()") and text.count("(") <= text.count(")") else text


def split_atom(atom: str) -> tuple[str, list[str]]:
    """The predicate and the top-level arguments.

    >>> split_atom("on(f(a, b), _)")
    ('on', ['f(a,b)', '_'])
    """
    text = canonical(atom)
    opening = text.find("(")
    if opening <= 0 or not text.endswith(")"):
        return text, []
    arguments, depth, start = [], 0, opening + 1
    for match in _STRUCTURE.finditer(text, start, len(text) - 1):
        depth += (match[0] in "([") - (match[0] in ")]")
        if match[0] == "," and depth == 0:
            arguments.append(text[start : match.start()])
            start = match.end()
    if depth:
        # The brackets do not pair up, so they are parts of names.
        return text[:opening], text[opening + 1 : -1].split(",")
    return text[:opening], [*arguments, text[start:-1]]


class NameIndex:
    """Finds a name by its exact spelling, or else by its canonical form where that is unambiguous."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.exact = {name: index for index, name in enumerate(names) if name}

    @cached_property
    def _canonical(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for name, index in polled(self.exact.items()):
            key = canonical(name)
            found[key] = None if key in found else index
        return found

    def find(self, name: str) -> int | None:
        index = self.exact.get(name)
        return index if index is not None else self._canonical.get(canonical(name))


def find_state(atom: str, states: Sequence[str], value: object) -> int:
    """The position of the state that `value` names. A state's own name always wins over a looser reading.

    A number names the state that is that number, or else the interval that holds it.
    """
    text = str(value)
    if text in states:
        return states.index(text)
    text = _tidy(text)
    trimmed = list(map(_tidy, states))
    folded = [state.casefold() for state in trimmed]
    if trimmed.count(text) == 1:
        return trimmed.index(text)
    if folded.count(text.casefold()) == 1:
        return folded.index(text.casefold())
    if len(states) == 2 and set(folded) in _TRUTH_PAIRS and text.casefold() in _TRUTH_WORDS:
        return [_TRUTH_WORDS[state] for state in folded].index(_TRUTH_WORDS[text.casefold()])
    # Spreadsheets and data frames respell numbers: 1 as 1.0 or 1E+00, and 0.50 as 0.5.
    if _NUMBER.fullmatch(text):
        from decimal import Decimal

        equal = [at for at, state in enumerate(trimmed) if _NUMBER.fullmatch(state) and Decimal(state) == Decimal(text)]
        if len(equal) == 1:
            return equal[0]
        from relac.models.intervals import interval_of

        if (holding := interval_of(float(text), trimmed)) is not None:
            return holding
    listed = ", ".join(states[:12]) + (", ..." if len(states) > 12 else "")
    raise EvidenceError(f"{atom} has no state {text!r} (its states are {listed}){did_you_mean(text, states)}")
