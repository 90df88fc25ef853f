"""The ground program that proving leaves behind."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from relac.languages.problog.model import Event, Procedure
from relac.languages.problog.terms import Terms, show_atom
from relac.models.expressions import Number

# A predicate, and standardised arguments that may have variables.
FirstOrder = tuple[Procedure, Terms]


class Kind(Enum):
    RANDOM = "it has a probability for each outcome"
    LEARNED = "its `numbers` are those of the outcomes and of none, and each must stay a table entry of its own"
    DECISION = "each outcome is an input"
    SELECTOR = "an input whose outcomes are: leave the atom alone, make it false, and make it true"
    CHAIN = "its outcome is the last of a chain of partial results"


@dataclass(eq=False, slots=True)
class Choice:
    """A ground event, which picks at most one of its heads."""

    number: int
    kind: Kind
    probabilities: tuple[float, ...] = ()
    numbers: tuple[Number, ...] = ()
    event: Event | None = None
    values: Terms = ()
    # The one atom that it bears on, if it has no event.
    head: FirstOrder | None = None
    # The conditions under which it has been found to happen.
    conditions: set[tuple[tuple[Atom, ...], tuple[Atom, ...]]] = field(default_factory=set)
    # A private atom depends on it.
    bypassed: bool = False


class Body(NamedTuple):
    """A ground conjunction, without its literals that are known to hold."""

    positive: tuple[Atom, ...] = ()
    negative: tuple[Atom, ...] = ()
    choice: Choice | None = None
    outcome: int = 0


EMPTY = Body()


class Link(NamedTuple):
    """For each partial result so far, the next one if the atom is false and if it is true. -1 is none."""

    atom: Atom
    if_false: tuple[int, ...]
    if_true: tuple[int, ...]


class Chain(NamedTuple):
    choice: Choice
    links: tuple[Link, ...]
    # Many paths meet in each partial result, as they do in a count and do not in a list.
    merging: bool


@dataclass(eq=False, slots=True, repr=False)
class Atom:
    """It is true if one of its bodies is, so having a body is its proof mark. A variable in it stands for any term."""

    number: int
    procedure: Procedure
    arguments: Terms
    depth: int = 0
    # Evidence stands in for its proofs, which are sought only when `Prover.complete` asks for them.
    assumed: bool = False
    value: bool | None = None
    # It is an answer to one goal only, or one proof of an answer. Evidence on its name does not apply to it.
    private: bool = False
    # It is always true, and only ties the atoms of this chain to its results. Its one body lists those atoms.
    chain: Chain | None = None
    bodies: dict[Body, None] = field(default_factory=dict)
    complete: bool = False

    @property
    def name(self) -> str:
        return show_atom(self.procedure.name, self.arguments)

    @property
    def certain(self) -> bool:
        return EMPTY in self.bodies

    @property
    def parents(self) -> list[Atom]:
        return [atom for body in self.bodies for atom in (*body.positive, *body.negative)]
