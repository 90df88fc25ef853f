"""What a back end makes, before it is laid out for evaluation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from relac.models.expressions import Expression
from relac.models.roles import Roles
from relac.models.variables import Variables
from relac.support.arrays import Bools, Floats, Ints

SUM = 0
PRODUCT = 1

# Where a leaf is expected, these stand for the constants that are compiled in.
ONE = -1
ZERO = -2


@dataclass(frozen=True, eq=False)
class Graph:
    """Sums and products over leaves.

    Nodes 0 to `leaves` - 1 are the leaves. Node `leaves` + i applies `operations[i]` to
    `children[starts[i]:starts[i + 1]]`, which are all earlier nodes and may repeat. An empty sum is 0 and an empty
    product is 1. The root may be any node, and need not reach every other.

    With respect to the indicators, products are decomposable and sums are smooth.
    """

    leaves: int
    operations: Ints  # uint8
    starts: Ints  # int64
    children: Ints  # uint32
    root: int


@dataclass(frozen=True, eq=False)
class Parameters:
    """The leaves that follow the indicators. Values are finite and not negative."""

    values: Floats
    # By position in `values`, those that depend on named parameters.
    expressions: Mapping[int, Expression] = field(default_factory=dict)
    named: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Families:
    """Each variable's named parents, found by looking through auxiliary nodes.

    `known` is false for a variable whose family is not in the circuit, or has too many parents to tabulate. Under
    --families, `entries` has for each table over named variables alone the leaf that only that entry uses, or ZERO,
    with the child fastest. Other variables have no entries.
    """

    known: Bools
    parent_starts: Ints
    parents: Ints
    entry_starts: Ints
    entries: Ints


@dataclass(frozen=True, eq=False)
class Compiled:
    """The leaves of `graph` are one indicator for each state of each of `variables` in turn, then `parameters`."""

    graph: Graph
    variables: Variables
    parameters: Parameters
    families: Families
    roles: Roles
    backend: str
    # Why this back end was used.
    reason: str
    ground_atoms: int
    # The model has undirected factors.
    undirected: bool
    # Some auxiliary node is not a function of the named variables, so max-product is not their MPE.
    random_auxiliaries: bool

    @property
    def needs_partition(self) -> bool:
        """The value is Z(e), and must be divided by the value with every indicator at 1."""
        return self.undirected or self.backend == "lifted"
