"""Reads the format of the UAI inference competitions."""

from __future__ import annotations

import math
import re
from bisect import bisect_right

import numpy as np

from relac.languages.model import NetworkModel
from relac.languages.networks.assembly import Assembly
from relac.languages.networks.formats.numbers import parse_numbers
from relac.models.distributions import rows_sum_to_one
from relac.support.arrays import Floats
from relac.support.bounds import MAX_STATES
from relac.support.errors import warn
from relac.support.monitor import check_limits, polled
from relac.support.text import Source

_AGRUM_SCOPE = re.compile(r"   # (?<=\d   # )")
_KIND = re.compile(r"\s*+(BAYES|MARKOV)\b", re.IGNORECASE)


def read_uai(source: Source) -> NetworkModel:
    text = re.sub(r"#[^\n]*+", "", source.text)
    if not (kind := _KIND.match(text)):
        raise Source(source.file, text).error("expected BAYES or MARKOV", len(text) - len(text.lstrip()))
    assembly = Assembly(source.file)
    tokens = _Tokens("\n" * kind[0].count("\n") + text[kind.end() :], source.file, assembly)
    sizes = [tokens.size(v) for v in range(tokens.count("the number of variables"))]
    header = assembly.line
    scopes = [tokens.scope(len(sizes)) for _ in range(tokens.count("the number of tables"))]
    tables = [tokens.table(number, [sizes[v] for v in scope]) for number, scope in enumerate(scopes)]
    tokens.expect_end()

    assembly.line = header
    _declare(assembly, sizes, scopes)
    directed = kind[1].upper() == "BAYES"
    for scope, (values, line) in polled(zip(scopes, tables, strict=True)):
        if directed and not (scope and rows_sum_to_one(values.reshape(-1, sizes[scope[-1]]))):
            cause = "this table's rows do not sum to 1, so the network is read as a plain product of its tables"
            warn(cause, source.file, line)
            directed = False
    for scope, (values, assembly.line) in zip(scopes, tables, strict=True):
        assembly.table(assembly.scope([str(v) for v in scope]), values, directed)
    if _AGRUM_SCOPE.search(source.text) and max(map(len, scopes), default=0) > 1 + directed:
        assembly.warn_of_agrum()
    return assembly.model(undirected=not directed)


def _declare(assembly: Assembly, sizes: list[int], scopes: list[list[int]]) -> None:
    # Tables bound the states of their variables by the size of the file. Nothing else bounds the others'.
    used = {v for scope in scopes for v in scope}
    if sum(size for v, size in enumerate(sizes) if v not in used) > MAX_STATES:
        raise assembly.too_large("the variables that are in no table have more states", MAX_STATES)
    states = {size: tuple(map(str, range(size))) for size in set(sizes)}
    for variable, size in enumerate(sizes):
        assembly.variable(str(variable), states[size])


class _Tokens:
    """The numbers of the file, in order. Taking some moves the assembly to their line."""

    def __init__(self, text: str, file: str, assembly: Assembly) -> None:
        self.assembly = assembly
        self.numbers = parse_numbers(text, file, 1)
        self.at = 0
        data = np.frombuffer(b" " + text.encode(errors="replace"), dtype=np.uint8)
        starts = np.flatnonzero((data[:-1] <= ord(" ")) & (data[1:] > ord(" ")))
        # How many numbers come before the end of each line.
        self.line_ends = np.searchsorted(starts, np.flatnonzero(data[1:] == ord("\n"))).tolist()

    def whole(self, what: str) -> int:
        check_limits()
        if self.at == len(self.numbers):
            raise self.assembly.error(f"the file ends before {what}")
        value = self.numbers.item(self.at)
        self.assembly.line = bisect_right(self.line_ends, self.at) + 1
        self.at += 1
        if value < 0 or not value.is_integer():
            raise self.assembly.error(f"{what} must be a whole number, not {value:g}")
        return int(value)

    def count(self, what: str) -> int:
        """How many items follow. It is checked before anything of that size is made."""
        count = self.whole(what)
        if count > len(self.numbers) - self.at:
            raise self.assembly.error(f"{what} is {count:,}, but only {len(self.numbers) - self.at:,} numbers follow")
        return count

    def size(self, variable: int) -> int:
        size = self.whole("a variable's number of states")
        if size > MAX_STATES:
            raise self.assembly.too_large(f"variable {variable} has more states", MAX_STATES)
        if not size:
            raise self.assembly.error(f"variable {variable} has no states")
        return size

    def scope(self, variables: int) -> list[int]:
        scope = [self.whole("a variable of a scope") for _ in range(self.count("the size of a scope"))]
        if scope and max(scope) >= variables:
            raise self.assembly.error(f"unknown variable {max(scope)}; the {variables} variables are numbered from 0")
        return scope

    def table(self, number: int, shape: list[int]) -> tuple[Floats, int]:
        """The entries, and the line of their count."""
        count = self.count(f"the number of entries of table {number}")
        self.assembly.check_room(tuple(shape), f"table {number}")
        if count != math.prod(shape):
            raise self.assembly.error(f"table {number} has {count:,} entries, but its scope needs {math.prod(shape):,}")
        self.at += count
        return self.numbers[self.at - count : self.at], self.assembly.line

    def expect_end(self) -> None:
        if self.at < len(self.numbers):
            self.assembly.line = bisect_right(self.line_ends, self.at) + 1
            raise self.assembly.error(f"{len(self.numbers) - self.at:,} numbers follow the last table")
