"""The labels that a network's editor shows, as second names of its variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from relac.models.atoms import NameIndex, canonical
from relac.models.request import Request
from relac.models.variables import Variables
from relac.support.errors import InputError


class Labels:
    def __init__(self, variables: Variables, labels: Mapping[str, str]) -> None:
        self._variables = variables
        self._labels = labels

    @cached_property
    def usable(self) -> dict[str, str]:
        """By name, the labels that no other variable has, as its label or as its name."""
        counts, find = Counter(map(canonical, self._labels.values())), self._variables.index.find
        return {
            name: text for name, text in self._labels.items() if counts[canonical(text)] == 1 and find(text) is None
        }

    @cached_property
    def _index(self) -> tuple[NameIndex, list[str]]:
        return NameIndex(list(self.usable.values())), list(self.usable)

    def name_of(self, text: str) -> str:
        """The name of the variable that has this label. Any other text stays."""
        if not self._labels or self._variables.index.find(text) is not None:
            return text
        index, names = self._index
        if (at := index.find(text)) is not None:
            return names[at]
        if len(sharing := [name for name, label in self._labels.items() if label == text]) > 1:
            raise InputError(f"{text!r} is the label of both {sharing[0]} and {sharing[1]}; use the name")
        return text

    def by_name(self, request: Request) -> Request:
        """The same request, with no label in it."""
        return replace(
            request,
            query=tuple(map(self.name_of, request.query)),
            observe=tuple(map(self.name_of, request.observe)),
            optional=tuple(map(self.name_of, request.optional)),
            map=tuple(map(self.name_of, request.map)),
            intervene=tuple(map(self.name_of, request.intervene)),
            given=self._keyed_by_name(request.given),
            do=self._keyed_by_name(request.do),
        )

    def _keyed_by_name(self, values: Mapping[str, object]) -> dict[str, object]:
        result: dict[str, object] = {}
        for text, value in values.items():
            if str(result.setdefault(name := self.name_of(text), value)) != str(value):
                raise InputError(f"{name} is given two different values, by its name and by its label")
        return result
