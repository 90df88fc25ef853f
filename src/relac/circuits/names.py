"""Finds the atoms that users name: by spelling, by pattern, or by the label that an editor showed."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property
from itertools import chain

from relac.models.atoms import WILDCARD, NameIndex, canonical, split_atom
from relac.models.roles import Pattern, Roles
from relac.models.variables import Variables
from relac.support.errors import EvidenceError, QueryError, did_you_mean

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,30}")


def interchangeable(atom: str) -> str:
    return (
        f"{atom} is answered as one of a group of interchangeable atoms; compile with --optional '{atom}' to set it "
        "apart"
    )


class Names:
    def __init__(self, variables: Variables, roles: Roles) -> None:
        self._variables = variables
        self._roles = roles

    @cached_property
    def reportable(self) -> dict[str, int]:
        """Each atom that answers can report, and the variable that has its marginal."""
        exact, hidden = self._variables.index.exact, set(self._roles.selectors.values())
        own = {name: variable for name, variable in exact.items() if name not in hidden}
        return own | {atom: exact[representative] for atom, representative in self._roles.alike.items()}

    def for_evidence(self, name: str) -> tuple[str, int, tuple[str, ...]]:
        """The atom's own name, its variable or -1 if its evidence is ignored, and its states."""
        found = self.find(name)
        if found is not None:
            return found
        if (reported := self._find_reportable(name)) is not None:
            raise EvidenceError(interchangeable(reported))
        roles = self._roles
        advice = f"; if the model has it, compile with --optional '{name}' or --observe" if roles.pruned else ""
        if WILDCARD in split_atom(name)[1]:
            raise EvidenceError(f"{name} names no one atom; `_` gives values only when compiling")
        close = did_you_mean(name, chain(self._variables.names, roles.ignored, roles.labels.values()))
        raise EvidenceError(f"unknown atom {name!r}: it is not in the circuit{advice}{close}")

    def find(self, name: str) -> tuple[str, int, tuple[str, ...]] | None:
        """As `for_evidence`, but None for an atom that takes none."""
        found = self._find_by_name(name)
        if found is None and (labelled := self._labelled(name)) is not None:
            return self._find_by_name(labelled)
        return found

    def matching(self, patterns: Iterable[str], option: str) -> list[str]:
        """The reportable atoms that these name, in the order asked for. `_` matches any object."""
        found: list[str] = []
        for pattern in map(str, patterns):
            exact = self._find_reportable(pattern)
            matches = self._expand(pattern) if exact is None else [exact]
            if not matches:
                flag = "--map" if option == "map" else "--query"
                advice = f"; if the model has it, compile with {flag} '{pattern}'" if self._roles.pruned else ""
                close = did_you_mean(pattern, self.reportable)
                raise QueryError(f"the {option} atom {pattern!r} is not in the circuit{advice}{close}")
            found += matches
        return list(dict.fromkeys(found))

    def _find_by_name(self, name: str) -> tuple[str, int, tuple[str, ...]] | None:
        roles, variables = self._roles, self._variables
        if name not in roles.ignored or name in variables.index.exact:
            variable = variables.index.find(name)
            if variable is not None:
                return variables.names[variable], variable, variables.states(variable)
        if (at := self._ignored.find(name)) is not None:
            name = self._ignored.names[at]
            return name, -1, roles.ignored[name]
        predicate, arguments = split_atom(name)
        for pattern, allowed in self._patterns:
            alike = canonical(pattern.predicate) == predicate and len(allowed) == len(arguments)
            if alike and all(map(_allows, allowed, arguments)):
                return canonical(name), -1, pattern.states
        return None

    def _find_reportable(self, name: str) -> str | None:
        if (at := self._reportable_index.find(name)) is not None:
            return self._reportable_index.names[at]
        labelled = self._labelled(name)
        return labelled if labelled in self.reportable else None

    def _labelled(self, label: str) -> str | None:
        atoms, labels = self._labels
        at = labels.find(label)
        return None if at is None else atoms[at]

    def _expand(self, pattern: str) -> list[str]:
        predicate, wanted = split_atom(pattern)
        if WILDCARD not in wanted:
            return []
        return [
            name
            for name, arguments in self._by_predicate.get((predicate, len(wanted)), ())
            if all(want in (WILDCARD, argument) for want, argument in zip(wanted, arguments, strict=True))
        ]

    @cached_property
    def _by_predicate(self) -> dict[tuple[str, int], list[tuple[str, list[str]]]]:
        groups: dict[tuple[str, int], list[tuple[str, list[str]]]] = {}
        for name in self.reportable:
            predicate, arguments = split_atom(name)
            groups.setdefault((predicate, len(arguments)), []).append((name, arguments))
        return groups

    @cached_property
    def _reportable_index(self) -> NameIndex:
        return NameIndex(list(self.reportable))

    @cached_property
    def _labels(self) -> tuple[list[str], NameIndex]:
        return list(self._roles.labels), NameIndex(list(self._roles.labels.values()))

    @cached_property
    def _ignored(self) -> NameIndex:
        return NameIndex(list(self._roles.ignored))

    @cached_property
    def _patterns(self) -> list[tuple[Pattern, list[frozenset[str] | range | None]]]:
        return [
            (pattern, [frozenset(each) if isinstance(each, tuple) else each for each in pattern.arguments])
            for pattern in self._roles.ignored_patterns
        ]


def _allows(allowed: frozenset[str] | range | None, argument: str) -> bool:
    if isinstance(allowed, range):
        return bool(_WHOLE_NUMBER.fullmatch(argument)) and int(argument) in allowed
    return allowed is None or argument in allowed
