"""What a request makes of each atom, which a circuit must remember."""

from __future__ import annotations

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple


class Pattern(NamedTuple):
    """The atoms of a predicate whose arguments are each one of some names, a number in a range, or (None) anything."""

    predicate: str
    arguments: tuple[tuple[str, ...] | range | None, ...]
    states: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Roles:
    """How evidence and answers treat each atom, by its exact name.

    Every named variable of the circuit accepts evidence and has a right marginal. Of the atoms outside it, those in
    `ignored` or `ignored_patterns` were declared and found irrelevant; evidence on any other is an error.
    """

    # The variables that answers report; None for all.
    queried: Set[str] | None = None
    # Variables that every evidence set must give.
    observed: Set[str] = frozenset()
    # The state of each atom, in the circuit or ignored, that was known at compile time.
    given: Mapping[str, int] = field(default_factory=dict)
    # The states of each ignored atom.
    ignored: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ignored_patterns: tuple[Pattern, ...] = ()
    # Part of the model was left out.
    pruned: bool = False
    # The circuit's value is P(e), or Z(e) if it has undirected factors.
    has_likelihood: bool = True
