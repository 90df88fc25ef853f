"""Lookup of partly known tuples by partly known tuples."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic, TypeVar

Item = TypeVar("Item")
# None stands for a value that is not known.
Values = tuple[Hashable, ...]


class Index(Generic[Item]):
    """Finds the items that agree with some values wherever both have one."""

    def __init__(self) -> None:
        self._groups: dict[tuple[int, ...], list[tuple[Values, Item]]] = {}
        self._tables: dict[tuple[int, ...], dict[tuple[int, ...], dict[Values, list[Item]]]] = {}

    def insert(self, values: Values, item: Item) -> None:
        known = tuple([position for position, value in enumerate(values) if value is not None])
        self._groups.setdefault(known, []).append((values, item))
        for shared, table in self._tables.setdefault(known, {}).items():
            table.setdefault(tuple([values[position] for position in shared]), []).append(item)

    def agreeing(self, values: Values) -> list[Item]:
        found: list[Item] = []
        for known, tables in self._tables.items():
            shared = tuple([position for position in known if values[position] is not None])
            if shared not in tables:
                tables[shared] = {}
                for own, item in self._groups[known]:
                    tables[shared].setdefault(tuple([own[position] for position in shared]), []).append(item)
            found += tables[shared].get(tuple([values[position] for position in shared]), ())
        return found
