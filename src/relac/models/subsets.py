"""Evidence that leaves an atom several states: `low|mid`, `!low`, or a list."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress

from relac.models.atoms import find_state
from relac.support.errors import EvidenceError, without_suggestions

COLLECTIONS = (list, tuple, set, frozenset)


def allowed_states(atom: str, states: Sequence[str], value: object) -> tuple[int, ...]:
    """The positions, in order, of the states that `value` allows. A state that has such a name wins.

    >>> [allowed_states("soil", ("dry", "moist", "wet"), value) for value in ("wet", "wet|dry", "!dry", ["dry"])]
    [(2,), (0, 2), (1, 2), (0,)]
    """
    text = str(value).strip()
    if isinstance(value, COLLECTIONS) and text not in states:
        return _union(atom, states, value)
    if "|" not in text and not text.startswith(("!", "[")):
        return (find_state(atom, states, value),)
    if (whole := _one_state(atom, states, value)) is not None:
        return (whole,)
    if (listed := _json_list(text)) is not None:
        return _union(atom, states, listed)
    if text.startswith("!") and ("|" not in text or _one_state(atom, states, text[1:]) is not None):
        excluded = find_state(atom, states, text[1:])
        return _some(atom, [state for state in range(len(states)) if state != excluded])
    return _union(atom, states, text.split("|"))


def _one_state(atom: str, states: Sequence[str], value: object) -> int | None:
    with suppress(EvidenceError), without_suggestions():
        return find_state(atom, states, value)
    return None


def _json_list(text: str) -> list[object] | None:
    try:
        listed = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return listed if isinstance(listed, list) else None


def _union(atom: str, states: Sequence[str], values: Iterable[object]) -> tuple[int, ...]:
    return _some(atom, {find_state(atom, states, value) for value in values})


def _some(atom: str, positions: Iterable[int]) -> tuple[int, ...]:
    if allowed := tuple(sorted(positions)):
        return allowed
    raise EvidenceError(f"the evidence on {atom} leaves it no state")
