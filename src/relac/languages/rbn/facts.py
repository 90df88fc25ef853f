"""Adds tables of facts to the input structure of an .rbn model, or makes one from them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from relac.languages.rbn.structure import ALL_OBJECTS, Declaration, Structure, value_in
from relac.languages.rbn.syntax import Statement
from relac.languages.rbn.usage import Usage
from relac.models.atoms import BOOLEAN, WILDCARD
from relac.models.facts import Facts, FactTable
from relac.models.relational import Point
from relac.support.bounds import MAX_ARITY
from relac.support.errors import InputError, did_you_mean, warn
from relac.support.monitor import check_limits, polled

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
    return replace(structure, objects=list(filler.objects))


class _Filler:
    def __init__(self, structure: Structure, usage: Usage) -> None:
        self._relations, self._usage = structure.relations, usage
        self.objects = {name: number for number, name in enumerate(structure.objects)}
        # The number of each cell's object. A cell's text is its name, unless that needs quotes.
        self._numbers = dict(self.objects)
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
                self._tell_kind(relation, set(table.columns[column]))
        elif relation.kind != "boolean" and column is None:
            raise InputError(f"{name} is {relation.kind}, so its table needs a column called {_VALUE}", table.file)
        self._tables[name] = table, column

    def _tell_kind(self, relation: Declaration, cells: set[str]) -> None:
        """By how the model uses it. One that is only ever a condition stays Boolean."""
        if all(cell.casefold() in BOOLEAN for cell in polled(cells)):
            return
        if relation.name in self._usage.compared:
            relation.kind, relation.default = "categorical", math.nan
            self._categories |= cells
            self._undeclared.append(relation)
        elif relation.name in self._usage.numbers and not (relation.name in self._usage.conditions and cells <= _BITS):
            relation.kind, relation.default = "numeric", math.nan

    def fill(self) -> None:
        categories = tuple(sorted(self._categories))
        for relation in self._undeclared:
            relation.states = categories
        for name, (table, column) in self._tables.items():
            relation = self._relations[name]
            points = self._points([cells for at, cells in enumerate(table.columns) if at != column], len(table.lines))
            if column is None:
                relation.listed.update((point, 1.0) for point in points)
            else:
                self._fill_values(relation, table, table.columns[column], points)

    def _points(self, columns: list[Sequence[str]], rows: int) -> Iterator[Point]:
        for first in range(0, rows, _ROWS_AT_ONCE):
            check_limits()
            block = [cells[first : first + _ROWS_AT_ONCE] for cells in columns]
            for cell in dict.fromkeys(chain.from_iterable(zip(*block, strict=True))):
                if cell not in self._numbers:
                    self._numbers[cell] = self.objects.setdefault(_name_of(cell), len(self.objects))
            if columns:
                yield from zip(*(map(self._numbers.__getitem__, cells) for cells in block), strict=True)
            else:
                yield from [()] * min(_ROWS_AT_ONCE, rows - first)

    def _fill_values(
        self, relation: Declaration, table: FactTable, cells: Sequence[str], points: Iterable[Point]
    ) -> None:
        values = {} if relation.kind == "numeric" else {state: float(at) for at, state in enumerate(relation.states)}
        listed: dict[Point, float] = {}
        for point, cell, line in zip(points, cells, table.lines, strict=True):
            if (value := values.get(cell)) is None:
                try:
                    value = value_in(relation, cell)
                except InputError as error:
                    raise InputError(error.cause, table.file, line) from None
                if len(values) < _ROWS_AT_ONCE:
                    values[cell] = value
            if listed.setdefault(point, value) != value:
                raise InputError(f"an earlier row gives this atom of {relation.name} another value", table.file, line)
        relation.listed = relation.listed | listed if relation.listed else listed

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
                    members.listed.update({(point[position],): 1.0 for point in polled(relation.listed)})

    def _is_open(self, name: str) -> bool:
        relation = self._relations.get(name)
        if name in self._tables or name in self._usage.defined:
            return False
        return relation is None or (relation.kind == "boolean" and not relation.listed and relation.default != 1)


def _name_of(cell: str) -> str:
    name = unicodedata.normalize("NFC", cell)
    if name == WILDCARD or _NEEDS_QUOTES.search(name):
        return "'" + name.replace("\\", "\\\\").replace("'", "\\'") + "'"
    return name
