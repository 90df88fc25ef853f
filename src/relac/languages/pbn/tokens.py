"""Cuts a .pbn file into statements, and reads the tokens of one."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from relac.support.bounds import MAX_INDIVIDUALS
from relac.support.errors import InputError, warn
from relac.support.monitor import check_limits
from relac.support.text import Source

T = TypeVar("T")

# Anything but spaces and ASCII punctuation, since \w leaves out the vowel signs of many scripts.
_LETTER = r"[^\s\x00-/:-@\[-^`{-\x7f]"
NAME = rf"-?{_LETTER}++"
_NUMBER = r"[-+]?(?:[0-9]++(?:\.[0-9]++)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_TOKEN = re.compile(rf"\s*+(\.\.|{_NUMBER}(?!{_LETTER})|{_LETTER}++|[!<>]=|\S|$)")
_FULL_STOP = re.compile(r"(?<!\.)\.(?![.0-9])")

is_number = re.compile(_NUMBER).fullmatch
is_integer = re.compile(r"[-+]?[0-9]+").fullmatch
is_word = re.compile(rf"{_LETTER}+").fullmatch


def is_variable(token: str) -> bool:
    return token[:1].isupper() or token[:1] == "_"


class Statement:
    """A cursor over the text up to a full stop. `token` is the next token, or "" at the end."""

    def __init__(self, text: str, file: str, line: int, offset: int = 0) -> None:
        self.text, self.file, self._offset = text, file, offset
        self.token, self._start, self._end, self._last = "", 0, 0, 0
        self._first_line = line
        self.take()
        self.line = line + text.count("\n", 0, self._start)

    def take(self) -> str:
        check_limits()
        taken, self._last = self.token, self._start
        match = _TOKEN.match(self.text, self._end)
        assert match
        self.token, self._start, self._end = match[1], match.start(1), match.end()
        return taken

    @property
    def span(self) -> tuple[int, int]:
        """Of the next token, in the whole text."""
        return self._offset + self._start, self._offset + self._end

    def after_next(self) -> str:
        match = _TOKEN.match(self.text, self._end)
        assert match
        return match[1]

    def ahead(self, pattern: re.Pattern[str]) -> str:
        """What `pattern` matches from the next token on, or nothing."""
        match = pattern.match(self.text, self._start)
        return match[0] if match else ""

    def skip(self, text: str) -> None:
        """Take `text`, which lies ahead, without cutting it into tokens."""
        self._end = self._start + len(text)
        self.take()

    def accept(self, token: str) -> bool:
        found = self.token == token
        if found:
            self.take()
        return found

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected(repr(token or "."))

    def word(self, what: str) -> str:
        if not (is_word(self.token) or is_integer(self.token)):
            raise self.unexpected(what)
        return self.take()

    def integer(self, what: str) -> int:
        if not is_integer(self.token):
            raise self.unexpected(what)
        text = self.take()
        if len(text) > 20 or abs(int(text)) > MAX_INDIVIDUALS:
            raise self.error(f"{text[:30]} is beyond the limit of {MAX_INDIVIDUALS:,}")
        return int(text)

    def listed(self, brackets: str, item: Callable[[], T]) -> list[T]:
        """Items between the two `brackets`, with commas between them and perhaps after the last."""
        self.expect(brackets[0])
        items = []
        while not self.accept(brackets[1]):
            items.append(item())
            if not self.accept(",") and self.token != brackets[1]:
                raise self.unexpected(f"',' or {brackets[1]!r}")
        return items

    def error(self, cause: str) -> InputError:
        """An error at the token that was taken last."""
        return InputError(cause, self.file, self._first_line + self.text.count("\n", 0, self._last))

    def warn(self, cause: str) -> None:
        warn(cause, self.file, self.error(cause).line)

    def unexpected(self, wanted: str) -> InputError:
        return self.error(f"expected {wanted} but found {(self.take() or '.')[:40]!r}")


def statements(source: Source) -> Iterator[Statement]:
    *texts, rest = _FULL_STOP.split(re.sub(r"%[^\n]*", lambda comment: " " * len(comment[0]), source.text))
    line, offset = 1, 0
    for text in texts:
        yield Statement(text, source.file, line, offset)
        line += text.count("\n")
        offset += len(text) + 1
    if rest.strip():
        raise InputError("this statement does not end with '.'", source.file, Statement(rest, source.file, line).line)
