"""Adds tables of facts to the input structure of an .rbn model, or makes one from them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import repeat
from operator import itemgetter

from relac.languages.rbn.structure import ALL_OBJECTS, Declaration, Structure, value_in
from relac.languages.rbn.syntax import Statement
from relac.languages.rbn.usage import Usage
from relac.models.atoms import BOOLEAN, WILDCARD
from relac.models.facts import Facts, FactTable
from relac.models.relational import Point
from relac.support.bounds import MAX_ARITY
from relac.support.errors import InputError, did_you_mean, warn
from relac.support.monitor import polled

_VALUE = "value"
# In the name of an atom, these would be read as its structure.
_NEEDS_QUOTES = re.compile(r"""[,()\[\]]|^['"]""")
_ROWS_AT_ONCE = 2**16
_BITS = {"0", "1"}


def with_facts(structure: Structure, facts: Facts, statements: Sequence[Statement]) -> Structure:
    """`statements` has the model's definitions and macros. New objects come last, in the order of the rows."""
    filler = _Filler(structure, Usage(statements))
    for name, table in facts.items():
        filler.declare(unicodedata.normalize("NFC", name), table)
    filler.fill()
    filler.fill_types()
    return replace(structure, objects=filler.objects.names)


class _Objects(dict[str, int]):
    """The number of each cell's object, which is made when it is first looked up."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__((name, number) for number, name in enumerate(names))
        self.names = list(names)

    def __missing__(self, cell: str) -> int:
        name = unicodedata.normalize("NFC", cell)
        if name != cell:
            return self.setdefault(cell, self[name])
        if name == WILDCARD or _NEEDS_QUOTES.search(name):
            name = "'" + name.replace("\\", "\\\\").replace("'", "\\'") + "'"
        self.names.append(name)
        return self.setdefault(cell, len(self.names) - 1)


class _Filler:
    def __init__(self, structure: Structure, usage: Usage) -> None:
        self._relations, self._usage = structure.relations, usage
        self.objects = _Objects(structure.objects)
        # For each relation: its table, and the position of its column of values.
        self._tables: dict[str, tuple[FactTable, int | None]] = {}
        # Shared by the categorical relations that nothing declares, so that = compares them by name.
        self._categories: set[str] = set()
        self._undeclared: list[Declaration] = []

    def declare(self, name: str, table: FactTable) -> None:
        relation = self._relations.get(name)
        if name in self._usage.defined or (relation and relation.probabilistic):
            raise InputError(f"{name} is probabilistic, so its values are evidence and not facts", table.file)
        if relation is None and name not in self._usage.arities:
            known = [*self._relations, *self._usage.arities]
            warn(f"the model has no relation {name}, so only its objects count{did_you_mean(name, known)}", table.file)
        arity = len(relation.types) if relation else self._usage.arities.get(name)
        header = [each.casefold() for each in table.header]
        column = header.index(_VALUE) if _VALUE in header and arity != len(header) else None
        arguments = len(header) - (column is not None)
        if arity not in (None, arguments):
            cause = f"{name} has arity {arity}, but its table has the columns {', '.join(table.header)}"
            raise InputError(f"{cause}; give one for each argument, and at most one more called {_VALUE}", table.file)
        if arguments > MAX_ARITY:
            raise InputError(f"{name} has more arguments than the limit of {MAX_ARITY}", table.file)
        if relation is None:
            relation = self._relations[name] = Declaration(name, (ALL_OBJECTS,) * arguments, None)
            if column is not None:
                self._tell_kind(relation, table.columns[column])
        elif relation.kind != "boolean" and column is None:
            raise InputError(f"{name} is {relation.kind}, so its table needs a column called {_VALUE}", table.file)
        self._tables[name] = table, column

    def _tell_kind(self, relation: Declaration, cells: Sequence[str]) -> None:
        """By how the model uses it. One that is only ever a condition stays Boolean."""
        if all(cell.casefold() in BOOLEAN for cell in polled(cells)):
            return
        name, usage = relation.name, self._usage
        if name in usage.compared or name not in usage.arities:
            relation.kind, relation.default = "categorical", math.nan
            self._categories.update(cells)
            self._undeclared.append(relation)
        elif name in usage.numbers and not (name in usage.conditions and _BITS.issuperset(cells)):
            relation.kind, relation.default = "numeric", math.nan

    def fill(self) -> None:
        categories = tuple(sorted(self._categories))
        for relation in self._undeclared:
            relation.states = categories
        for name, (table, column) in self._tables.items():
            relation = self._relations[name]
            listed = self._listed(relation, table, column)
            relation.listed = relation.listed | listed if relation.listed else listed

    def _listed(self, relation: Declaration, table: FactTable, column: int | None) -> dict[Point, float]:
        listed: dict[Point, float] = {}
        for first in polled(range(0, len(table.lines), _ROWS_AT_ONCE)):
            block = [cells[first : first + _ROWS_AT_ONCE] for cells in table.columns]
            lines = table.lines[first : first + _ROWS_AT_ONCE]
            values = [1.0] * len(lines) if column is None else _values(relation, block.pop(column), table.file, lines)
            numbers = [map(self.objects.__getitem__, cells) for cells in block]
            points = zip(*numbers, strict=True) if numbers else repeat(())
            kept = list(map(listed.setdefault, points, values))
            if kept != values:
                line = next(line for line, old, new in zip(lines, kept, values, strict=True) if old != new)
                raise InputError(f"an earlier row gives this atom of {relation.name} another value", table.file, line)
        return listed

    def fill_types(self) -> None:
        """A type that has no table and lists no object gets those of the columns where its objects stand."""
        types = self._usage.types.union(*(relation.types for relation in self._relations.values())) - {ALL_OBJECTS}
        empty = set(filter(self._is_open, types))
        for name, (table, column) in self._tables.items():
            relation = self._relations[name]
            headers = [each for at, each in enumerate(table.header) if at != column]
            for position, header in enumerate(headers):
                told = relation.types[position], header, self._usage.type_at(name, position)
                kind = next((each for each in told if each in types), None)
                if kind and kind in empty:
                    members = self._relations.setdefault(kind, Declaration(kind, (ALL_OBJECTS,), None))
                    members.listed.update(dict.fromkeys(zip(set(map(itemgetter(position), relation.listed))), 1.0))

    def _is_open(self, name: str) -> bool:
        relation = self._relations.get(name)
        if name in self._tables or name in self._usage.defined:
            return False
        return relation is None or (relation.kind == "boolean" and not relation.listed and relation.default != 1)


def _values(relation: Declaration, cells: Sequence[str], file: str, lines: Sequence[int]) -> list[float]:
    known: dict[str, float] = {}
    if relation.kind == "numeric":
        # Plain numbers need none of the checks that name a fault.
        with suppress(ValueError):
            numbers = list(map(float, cells))
            if 0 not in numbers and math.isfinite(sum(numbers)) and "_" not in "".join(cells):
                return numbers
    else:
        known = {state: float(at) for at, state in enumerate(relation.states)}
    for cell, line in zip(cells, lines, strict=True):
        if cell not in known:
            try:
                known[cell] = value_in(relation, cell)
            except InputError as error:
                raise InputError(error.cause, file, line) from None
    return list(map(known.__getitem__, cells))
