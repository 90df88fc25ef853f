"""An input structure: the objects and predefined relations that an .rdef or .rst file gives to an .rbn model."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass, field
from typing import Literal

from relac.models.atoms import BOOLEAN
from relac.models.relational import Point

ALL_OBJECTS = "Domain"


@dataclass(eq=False)
class Declaration:
    """A relation and its data. Values are truth values, positions in `states` or reals; NaN stands for unknown."""

    name: str
    types: tuple[str, ...]
    line: int
    kind: Literal["boolean", "numeric", "categorical"] = "boolean"
    states: tuple[str, ...] = BOOLEAN
    default: float = 0.0
    probabilistic: bool = False
    listed: dict[Point, float] = field(default_factory=dict)

    @property
    def holds_by_default(self) -> bool:
        return self.kind == "boolean" and self.default == 1

    def exceptions(self) -> Set[Point]:
        """The tuples of which a condition says the opposite of `holds_by_default`.

        A numeric or categorical atom holds when it is listed, whatever its value.
        """
        usual = float(self.holds_by_default)
        if self.kind != "boolean" or usual not in self.listed.values():
            return self.listed.keys()
        return {point for point, value in self.listed.items() if value != usual}

    def members(self, objects: int) -> set[int]:
        """The objects for which a unary relation holds."""
        exceptions = {point[0] for point in self.exceptions()}
        return set(range(objects)) - exceptions if self.holds_by_default else exceptions


@dataclass(frozen=True, eq=False)
class Structure:
    file: str
    objects: list[str]
    relations: dict[str, Declaration]
    # An .rdef file declares the probabilistic relations too; an .rst file leaves them to the model.
    declares_all: bool
    # How many evidence cases the file holds.
    cases: int = 0
