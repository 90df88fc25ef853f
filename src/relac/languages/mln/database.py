"""Reads .db files: one ground literal a line."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from relac.languages.mln.tokens import CONSTANT, NAME, NUMBER, without_comments
from relac.models.atoms import spell
from relac.support.errors import InputError
from relac.support.monitor import polled
from relac.support.text import Source

_LIST = rf"\s*+(?:(?:{CONSTANT})\s*+(?:,\s*+(?:{CONSTANT})\s*+)*+)?"
_LITERAL = re.compile(rf"(?:({NUMBER})\s++)?([!?]?)\s*+({NAME})\s*+(?:\(({_LIST})\))?\s*+\.?")
_TYPE = re.compile(rf"({NAME})\s*+=\s*+\{{({_LIST})\}}")
_CONSTANTS = re.compile(CONSTANT)
_VALUES = {"": True, "!": False, "?": None}


class Literal(NamedTuple):
    """`value` is None for ?atom, which is unknown even if its predicate is closed."""

    predicate: str
    constants: tuple[str, ...]
    value: bool | None
    line: int

    @property
    def atom(self) -> str:
        return spell(self.predicate, self.constants) if self.constants else self.predicate


@dataclass(eq=False)
class Database:
    file: str
    literals: list[Literal] = field(default_factory=list)
    # Constants that it declares: their type, the constants, and the line.
    constants: list[tuple[str, list[str], int]] = field(default_factory=list)


def read_databases(source: Source) -> list[Database]:
    """A line --- parts independent databases. There is always at least one."""
    databases = [Database(source.file)]
    text = without_comments(replace(source, text=unicodedata.normalize("NFC", source.text)))
    for line, written in enumerate(polled(map(str.strip, text.split("\n"))), source.first_line):
        if match := _LITERAL.fullmatch(written):
            number, sign, predicate, constants = match.groups("")
            value = _VALUES[sign]
            if number and (float(number) not in (0, 1) or value is None):
                cause = f"the number {number} before an atom means something else in each dialect, and is not supported"
                raise InputError(f"{cause}; --soft gives likelihoods", source.file, line)
            value = value == bool(float(number)) if number else value
            databases[-1].literals.append(Literal(predicate, tuple(_CONSTANTS.findall(constants)), value, line))
        elif match := _TYPE.fullmatch(written):
            databases[-1].constants.append((match[1], _CONSTANTS.findall(match[2]), line))
        elif re.fullmatch("---+", written):
            databases.append(Database(source.file))
        elif re.match(rf"(?:{CONSTANT})\s*+=\s*+{NAME}\s*+\(", written):
            raise InputError("the values of functions are not supported", source.file, line)
        elif written:
            cause = f"expected one ground literal, such as Knows(Ada, Ben) or !Jogs(Cy), but found {written[:60]!r}"
            raise InputError(cause, source.file, line)
    return [each for each in databases if each.literals or each.constants] or databases[:1]
