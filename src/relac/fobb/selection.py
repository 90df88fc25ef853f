"""Turns the atoms that a user wrote into sets of atoms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol

from relac.fobb.bayes_ball import Node
from relac.fobb.cells import single
from relac.fobb.constraints import Constraint
from relac.models.atoms import WILDCARD, NameIndex, canonical, split_atom
from relac.models.relational import Domain, Point, Predicate
from relac.models.roles import Pattern
from relac.support.errors import InputError, did_you_mean


class Vocabulary(Protocol):
    """The atoms of one model, by name."""

    def find(self, atom: str) -> tuple[Predicate, Point]:
        """One ground atom."""

    def select(self, pattern: str) -> list[Node]:
        """The named atoms that match, of which there must be some."""

    def name(self, predicate: Predicate, point: Point) -> str: ...

    def states(self, predicate: Predicate, point: Point) -> tuple[str, ...]: ...

    def pattern(self, pattern: str) -> Pattern | None:
        """What `select` matches, if there may be too many to list."""


class TypedVocabulary:
    """The atoms of predicates over explicit domains."""

    def __init__(self, predicates: Iterable[Predicate]) -> None:
        self._predicates: dict[str, list[Predicate]] = defaultdict(list)
        for predicate in predicates:
            if not predicate.auxiliary:
                self._predicates[predicate.name].append(predicate)
        self._names = NameIndex(list(self._predicates))

    def find(self, atom: str) -> tuple[Predicate, Point]:
        predicate, arguments = self._parse(atom)
        if None in arguments:
            raise InputError(f"{atom}: one atom is needed here, not a pattern with {WILDCARD}")
        return predicate, tuple([argument for argument in arguments if argument is not None])

    def select(self, pattern: str) -> list[Node]:
        predicate, arguments = self._parse(pattern)
        typed = list(zip(arguments, predicate.domains, strict=True))
        for argument, domain in typed:
            if argument is None and not domain.named:
                raise InputError(f"{pattern} matches no atom: {domain.name} has no named object")
        return [(predicate, Constraint.product([domain.named if a is None else single(a) for a, domain in typed]))]

    def name(self, predicate: Predicate, point: Point) -> str:
        return predicate.atom_name(point)

    def states(self, predicate: Predicate, point: Point) -> tuple[str, ...]:
        return predicate.states

    def pattern(self, pattern: str) -> Pattern | None:
        predicate, arguments = self._parse(pattern)
        if None not in arguments:
            return None
        typed = zip(arguments, predicate.domains, strict=True)
        choices = tuple(_labels(domain) if a is None else (canonical(domain.label(a)),) for a, domain in typed)
        return Pattern(predicate.name, choices, predicate.states)

    def _parse(self, atom: str) -> tuple[Predicate, list[int | None]]:
        name, words = split_atom(atom)
        number = self._names.find(name)
        if number is None:
            raise InputError(f"{atom}: the model has no random relation {name!r}{did_you_mean(name, self._predicates)}")
        namesakes = self._predicates[self._names.names[number]]
        predicate = next((each for each in namesakes if len(each.domains) == len(words)), None)
        if predicate is None:
            raise InputError(f"{atom}: {name} takes {len(namesakes[0].domains)} argument(s), not {len(words)}")
        arguments = [domain.find(word) for word, domain in zip(words, predicate.domains, strict=True)]
        for word, domain, argument in zip(words, predicate.domains, arguments, strict=True):
            if argument is None and word != WILDCARD:
                hint = did_you_mean(word, map(domain.label, domain.named)) if domain.labels else ""
                if not hint and word[:1].isupper():
                    hint = f"; write {WILDCARD} for any object"
                raise InputError(f"{atom}: {word!r} is not an object of {domain.name}{hint}")
        return predicate, arguments


def _labels(domain: Domain) -> tuple[str, ...] | range:
    """As `split_atom` gives them."""
    if domain.labels is None and len(domain.named.bounds) == 2:
        return range(*domain.named.bounds)
    return tuple(map(canonical, map(domain.label, domain.named)))
