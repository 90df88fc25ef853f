"""Turns gates into a Bayesian network. A gate with one use and no name is summed into the table that uses it."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relac.grounding._problog._gates import TRUE, And, Coin, Draw, Gates, Outcome, operands_of
from relac.models._arrays import Floats
from relac.models._distributions import Table
from relac.models._network import GroundNetwork, GroundNetworkBuilder

# Gates are merged while their table has at most this many parents, and this many rows.
_MAX_PARENTS = 3
_MAX_ROWS = 16


class _Family(NamedTuple):
    """The distribution of a signal given some variables, whose states are the table's first axes."""

    parents: tuple[int, ...]
    table: Table


_COPY = Table(np.eye(2))


def network_of(gates: Gates, names: Mapping[str, int]) -> GroundNetwork:
    """A variable for each named signal, in order, and what they depend on. The first name of an input has no family."""
    return _Emitter(gates, names).emit()


class _Emitter:
    def __init__(self, gates: Gates, names: Mapping[str, int]) -> None:
        self._gates = gates.gates
        self._builder = GroundNetworkBuilder()
        # The variables that stand for each gate, each with whether it is the gate's negation.
        self._named: dict[int, list[tuple[int, bool]]] = defaultdict(list)
        for name, signal in names.items():
            self._named[abs(signal)].append((self._builder.variable(name), signal < 0))
        self._uses = Counter(self._named.keys())
        for number in reversed(range(len(self._gates))):
            if number in self._uses:
                self._uses.update(operands_of(self._gates[number]))
        self._families = {TRUE: _Family((), Table(np.array([0.0, 1.0])))}
        # Tables that were made before, by what they were made from.
        self._tables: dict[object, Table] = {}

    def emit(self) -> GroundNetwork:
        for variable, negated in self._named.pop(TRUE, ()):
            self._builder.family(variable, *self._family(-TRUE if negated else TRUE))
        for number in sorted(self._uses.keys() - {TRUE}):
            gate = self._gates[number]
            if isinstance(gate, Draw):
                self._add_draw(number, gate)
                continue
            if isinstance(gate, And):
                self._families[number] = self._conjunction(gate)
            elif isinstance(gate, Coin):
                self._families[number] = _Family((), self._table(tuple(gate)))
            if gate is None or number in self._named or (self._uses[number] > 1 and not isinstance(gate, Outcome)):
                self._add_variables(number)
        return self._builder.build()

    def _add_variables(self, number: int) -> None:
        for variable, negated in self._named.pop(number, None) or [(self._builder.variable(), False)]:
            if number in self._families:
                parents, table = self._family(-number if negated else number)
                self._builder.family(variable, parents, table)
            self._families[number] = _Family((variable,), self._negated(_COPY) if negated else _COPY)

    def _add_draw(self, number: int, draw: Draw) -> None:
        """Its last state is for no outcome, or one that nothing tests."""
        outcomes = range(number + 1, number + 1 + len(draw.probabilities))
        tested = [outcome for outcome in outcomes if outcome in self._uses]
        row = [draw.probabilities[outcome - number - 1] for outcome in tested]
        unused = (p for outcome, p in zip(outcomes, draw.probabilities, strict=True) if outcome not in self._uses)
        remainder = math.fsum([draw.remainder, *unused])
        if remainder or draw.guard != TRUE:
            row.append(remainder)
        parents, guard = self._family(draw.guard)
        key = guard, tuple(row)
        if key not in self._tables:
            self._tables[key] = Table(guard.values @ np.array([np.eye(len(row))[-1], row]))
        variable = self._builder.variable(states=tuple(map(str, range(len(row)))))
        self._builder.family(variable, parents, self._tables[key])
        for state, outcome in enumerate(tested):
            test = tuple((other != state, other == state) for other in range(len(row)))
            self._families[outcome] = _Family((variable,), self._table(test))

    def _conjunction(self, gate: And) -> _Family:
        while True:
            left, right = self._family(gate.left), self._family(gate.right)
            sizes = {v: len(self._builder.states[v]) for v in (*left.parents, *right.parents)}
            if len(sizes) <= _MAX_PARENTS and math.prod(sizes.values()) <= _MAX_ROWS:
                break
            widest, family = max(zip(gate, (left, right), strict=True), key=lambda pair: pair[1].table.values.size)
            if family.table.values.size <= _COPY.values.size:
                break
            self._add_variables(abs(widest))
        parents = tuple(sizes)
        key = left.table, right.table, tuple(map(parents.index, right.parents))
        if key not in self._tables:
            self._tables[key] = Table(_both(left.table.values, right.table.values, key[2], tuple(sizes.values())))
        return _Family(parents, self._tables[key])

    def _family(self, signal: int) -> _Family:
        family = self._families[abs(signal)]
        return family if signal > 0 else _Family(family.parents, self._negated(family.table))

    def _negated(self, table: Table) -> Table:
        if table not in self._tables:
            self._tables[table] = Table(table.values[..., ::-1].copy())
        return self._tables[table]

    def _table(self, values: tuple[object, ...]) -> Table:
        if values not in self._tables:
            self._tables[values] = Table(np.array(values, dtype=np.float64))
        return self._tables[values]


def _both(left: Floats, right: Floats, right_axes: tuple[int, ...], shape: tuple[int, ...]) -> Floats:
    """The conjunction of two signals that are independent given their parents. The left one's parents come first."""
    left = left.reshape(left.shape[:-1] + (1,) * (len(shape) + 1 - left.ndim) + (2,))
    right = right.transpose(*np.argsort(right_axes), -1)
    right = right.reshape([size if axis in right_axes else 1 for axis, size in enumerate(shape)] + [2])
    # Neither entry is found as one minus the other, which would lose a tiny probability.
    true = left[..., 1] * right[..., 1]
    false = left[..., 0] + left[..., 1] * right[..., 0]
    return np.stack([np.where(true == 0, 1.0, false), true], axis=-1)
