"""What a model shows of itself, in every language: the named variables of its ground network, and their families.

Grounders split large families at auxiliary nodes, which users never see. A variable's parents are therefore the named
variables that reach it through auxiliary nodes alone. Its table multiplies the families on those paths, parents
first, and sums each auxiliary node out after its last use. That costs the table's size times the nodes alive at once.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from string import ascii_letters

import numpy as np

from relac.languages.labels import Labels
from relac.languages.model import Model, NetworkModel
from relac.languages.route import ground
from relac.languages.tabulate import full_table, parents_first
from relac.models.network import GroundNetwork
from relac.models.request import Request
from relac.support.arrays import Floats
from relac.support.bounds import MAX_TABLE_AXES, MAX_WRITTEN_ENTRIES
from relac.support.errors import InputError, LimitError, did_you_mean
from relac.support.monitor import check_limits, current_monitor, polled


def whole_network(model: Model) -> GroundNetwork:
    return ground(model, Request(whole=True), current_monitor()).network


def inspect(model: Model) -> Inspection:
    """A network shows its numbers as they were written, even those that compiling would refuse."""
    return Inspection(model.network if isinstance(model, NetworkModel) else whole_network(model), model._labels)


class Inspection:
    def __init__(self, network: GroundNetwork, labels: Mapping[str, str]) -> None:
        self._network = network
        self._variables = network.variables
        self._labels = Labels(self._variables, labels)
        self.names = tuple(filter(None, self._variables.names))

    @cached_property
    def states(self) -> dict[str, tuple[str, ...]]:
        return {name: self._variables.states(variable) for name, variable in self._variables.index.exact.items()}

    def parents(self, name: str) -> tuple[str, ...]:
        return tuple(self._variables.names[parent] for parent in self._family(self._find(name))[0])

    def table(self, name: str) -> Floats:
        network, child = self._network, self._find(name)
        if network.family_of[child] < 0:
            raise InputError(f"{name} has no table: it is a decision, or only in undirected factors")
        parents, inner = self._family(child)
        self._check_size(name, [*parents, child])
        uses = Counter(parent for each in inner.values() for parent in each)
        axes: list[int] = []
        table = np.ones(())
        for variable in polled(parents_first({v: [p for p in each if p in inner] for v, each in inner.items()})):
            scope = [*inner[variable], variable]
            joined = list(dict.fromkeys([*axes, *scope]))
            self._check_size(name, joined)
            uses.subtract(inner[variable])
            kept = [*parents, child] if variable == child else [v for v in joined if uses[v] or v not in inner]
            before, own, after = ("".join(ascii_letters[joined.index(v)] for v in each) for each in (axes, scope, kept))
            table = np.einsum(f"{before},{own}->{after}", table, full_table(network, network.family_of[variable]))
            axes = kept
        return table

    def _find(self, name: str) -> int:
        variable = self._variables.index.find(self._labels.name_of(str(name)))
        if variable is None:
            raise InputError(f"the model has no variable {name!r}{did_you_mean(str(name), self.names)}")
        return variable

    def _family(self, child: int) -> tuple[list[int], dict[int, list[int]]]:
        """The named parents; and the child and the auxiliary nodes on the way from them, each with its own parents."""
        network, named = self._network, self._variables.named
        parents: dict[int, None] = {}
        inner: dict[int, list[int]] = {}
        pending = [child]
        while pending:
            check_limits()
            if named[variable := pending.pop()] and variable != child:
                parents[variable] = None
            elif variable not in inner:
                factor = network.family_of[variable]
                inner[variable] = network.scope_lists[factor][:-1] if factor >= 0 else []
                pending += reversed(inner[variable])
        return list(parents), inner

    def _check_size(self, name: str, scope: list[int]) -> None:
        if (
            len(scope) > MAX_TABLE_AXES
            or math.prod(self._variables.cardinalities[scope].tolist()) > MAX_WRITTEN_ENTRIES
        ):
            raise LimitError(f"the table of {name} needs more entries than the limit of {MAX_WRITTEN_ENTRIES:,}")
