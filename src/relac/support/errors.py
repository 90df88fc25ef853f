"""The errors and warnings that users see."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

_suggesting = ContextVar("suggesting", default=True)


class RelacError(Exception):
    """Base of every error that a user can cause. The message starts with the file and line, where there are any."""

    def __init__(self, cause: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(_located(cause, file, line))
        self.cause = cause
        self.file = file
        self.line = line


class InputError(RelacError):
    """A model, domain, circuit or option is unreadable or invalid, or a file cannot be written."""


class EvidenceError(RelacError):
    """An evidence set names an unknown atom or state, or leaves out an observed atom."""


class ImpossibleEvidenceError(EvidenceError):
    """An evidence set has probability zero."""


class QueryError(RelacError):
    """The circuit cannot answer this query. The message says how to compile one that can."""


class LimitError(RelacError):
    """A limit of time, memory or size was reached."""


class RelacWarning(UserWarning):
    """The input was accepted, but may not mean what its author thinks."""


# Tracebacks and pickles name a class by its module, and only the public name is promised to stay.
for _public in (RelacError, InputError, EvidenceError, ImpossibleEvidenceError, QueryError, LimitError, RelacWarning):
    _public.__module__ = "relac"


def _located(cause: str, file: str | None, line: int | None) -> str:
    place = ":".join(str(part) for part in (file, line) if part)
    return f"{place}: {cause}" if file else f"line {line}: {cause}" if line else cause


def warn(cause: str, file: str | None = None, line: int | None = None) -> None:
    warnings.warn(_located(cause, file, line), RelacWarning, stacklevel=2)


@contextmanager
def without_suggestions() -> Iterator[None]:
    """For look-ups whose errors will not be shown, since a suggestion can take half a second."""
    token = _suggesting.set(False)
    try:
        yield
    finally:
        _suggesting.reset(token)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A clause to append to a message, or nothing when no known word is close."""
    if not _suggesting.get():
        return ""
    import difflib

    # Matching is slow, so very long words and lists are cut short.
    folded = {name.casefold(): name for name in islice(known, 20_000)}
    close = difflib.get_close_matches(word[:200].casefold(), folded, n=1)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""
