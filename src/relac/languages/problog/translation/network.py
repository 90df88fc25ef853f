"""Turns gates into a Bayesian network. A gate with one use and no name is summed into the table that uses it."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relac.languages.problog.translation.gates import TRUE, And, Coin, Draw, Gates, Outcome, Selector, Step, operands_of
from relac.models.atoms import BOOLEAN
from relac.models.distributions import Table, entries_of
from relac.models.expressions import Expression, Number
from relac.models.network import GroundNetwork, GroundNetworkBuilder
from relac.models.probability import Probability
from relac.support.arrays import Floats
from relac.support.monitor import polled

# Gates are merged while their table has at most this many parents, and this many rows.
_MAX_PARENTS = 3
_MAX_ROWS = 16
# A product of two entries above this cannot underflow.
_SAFE = 1e-150


class _Family(NamedTuple):
    """The distribution of a signal given some variables, whose states are the table's first axes."""

    parents: tuple[int, ...]
    table: Table


# The axes and table of each literal of a case, and the row that applies where all are true.
_Case = tuple[tuple[tuple[tuple[int, ...], Table], ...], tuple[Number, ...]]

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
        for name, signal in polled(names.items()):
            self._named[abs(signal)].append((self._builder.variable(name), signal < 0))
        self._uses = Counter(self._named.keys())
        for number in polled(reversed(range(len(self._gates)))):
            if number in self._uses:
                self._uses.update(operands_of(self._gates[number]))
        self._families = {TRUE: _Family((), Table(np.array([0.0, 1.0])))}
        # The gates that have become variables.
        self._variables: set[int] = set()
        # The variable of each step of a chain.
        self._steps: dict[int, int] = {}
        # Tables that were made before, by what they were made from.
        self._tables: dict[object, Table] = {}

    def emit(self) -> GroundNetwork:
        for variable, negated in self._named.pop(TRUE, ()):
            self._builder.family(variable, *self._family(-TRUE if negated else TRUE))
        for number in polled(sorted(self._uses.keys() - {TRUE})):
            gate = self._gates[number]
            if isinstance(gate, Draw):
                self._add_draw(number, gate)
                continue
            if isinstance(gate, Step):
                self._add_step(number, gate)
                continue
            if isinstance(gate, Selector):
                self._add_outcomes(number, self._builder.variable(f"do({gate.atom})", ("", *BOOLEAN)), gate.outcomes)
                continue
            if isinstance(gate, And):
                self._families[number] = self._conjunction(gate)
            elif isinstance(gate, Coin):
                self._families[number] = _Family((), self._coin(gate))
            if gate is None or number in self._named or (self._uses[number] > 1 and not isinstance(gate, Outcome)):
                self._add_variables(number)
        return self._builder.build()

    def _add_variables(self, number: int) -> None:
        for variable, negated in self._named.pop(number, None) or [(self._builder.variable(), False)]:
            if number in self._families:
                self._builder.family(variable, *self._family(-number if negated else number))
            # The users of a named outcome go on testing its draw, which keeps its outcomes in one variable.
            if not isinstance(self._gates[number], Outcome):
                self._families[number] = _Family((variable,), self._negated(_COPY) if negated else _COPY)
        self._variables.add(number)

    def _is_test(self, number: int) -> bool:
        """Whether the gate is a function of one variable."""
        return number in self._variables or isinstance(self._gates[number], Outcome)

    def _add_draw(self, number: int, draw: Draw) -> None:
        """Its last state, if it can happen, is for no outcome."""
        for operand in operands_of(draw):
            if operand != TRUE and not self._is_test(operand):
                self._add_variables(operand)
        tests = [[self._family(literal) for literal in case.literals] for case in draw.cases]
        parents = tuple(dict.fromkeys(parent for own in tests for test in own for parent in test.parents))
        cases = tuple(
            (tuple((tuple(map(parents.index, t.parents)), t.table) for t in own), (*case.probabilities, case.remainder))
            for own, case in zip(tests, draw.cases, strict=True)
        )
        if cases not in self._tables:
            self._tables[cases] = _table_of_cases(cases, tuple(len(self._builder.states[v]) for v in parents))
        states = self._tables[cases].values.shape[-1]
        variable = self._builder.variable(states=tuple(map(str, range(states))))
        self._builder.family(variable, parents, self._tables[cases])
        self._add_outcomes(number, variable, draw.outcomes)

    def _add_step(self, number: int, step: Step) -> None:
        if abs(step.signal) != TRUE and not self._is_test(abs(step.signal)):
            self._add_variables(abs(step.signal))
        test = self._family(step.signal)
        parents = [*([self._steps[step.previous]] if step.previous else ()), *test.parents]
        targets = np.array([step.if_false, step.if_true]).T[:, test.table.values[..., 1].astype(int)]
        targets = targets if step.previous else targets[0]
        variable = self._steps[number] = self._builder.variable(states=tuple(map(str, range(step.outcomes))))
        self._builder.family(variable, parents, Table(np.eye(step.outcomes)[targets]))
        if number + 1 < len(self._gates) and isinstance(self._gates[number + 1], Outcome):
            self._add_outcomes(number, variable, step.outcomes)

    def _add_outcomes(self, number: int, variable: int, outcomes: int) -> None:
        states = len(self._builder.states[variable])
        for state in range(outcomes):
            if (states, state) not in self._tables:
                self._tables[states, state] = Table(np.eye(2)[(np.arange(states) == state).astype(int)])
            self._families[number + 1 + state] = _Family((variable,), self._tables[states, state])

    def _conjunction(self, gate: And) -> _Family:
        while True:
            left, right = self._family(gate.left), self._family(gate.right)
            sizes = {v: len(self._builder.states[v]) for v in (*left.parents, *right.parents)}
            if len(sizes) == max(len(left.parents), len(right.parents)):
                break
            merged = [abs(signal) for signal in gate if not self._is_test(abs(signal))]
            if not merged or (len(sizes) <= _MAX_PARENTS and math.prod(sizes.values()) <= _MAX_ROWS):
                break
            self._add_variables(max(merged, key=lambda number: self._families[number].table.values.size))
        parents = tuple(sizes)
        key = left.table, right.table, tuple(map(parents.index, right.parents))
        if key not in self._tables:
            self._tables[key] = _both(left.table, right.table, key[2], tuple(sizes.values()))
        return _Family(parents, self._tables[key])

    def _family(self, signal: int) -> _Family:
        family = self._families[abs(signal)]
        return family if signal > 0 else _Family(family.parents, self._negated(family.table))

    def _negated(self, table: Table) -> Table:
        if table not in self._tables:
            wide = {at ^ 1: number for at, number in table.wide.items()}
            self._tables[table] = Table(table.values[..., ::-1].copy(), wide=wide)
        return self._tables[table]

    def _coin(self, coin: Coin) -> Table:
        if (Coin, coin) not in self._tables:
            self._tables[Coin, coin] = Table.of(coin, (2,))
        return self._tables[Coin, coin]


def _spread(values: Floats, axes: tuple[int, ...], shape: tuple[int, ...]) -> Floats:
    """A signal's table with its parents moved to these axes of a larger one."""
    values = values.transpose(*np.argsort(axes), -1)
    return values.reshape([size if axis in axes else 1 for axis, size in enumerate(shape)] + [2])


def _table_of_cases(cases: tuple[_Case, ...], shape: tuple[int, ...]) -> Table:
    learned = any(isinstance(number, Expression) for _, row in cases for number in row)
    values = np.full((*shape, len(cases[0][1])), 0.0, dtype=object if learned else np.float64)
    values[..., -1] = 1.0
    for tests, row in cases:
        applies = np.ones(shape, dtype=bool)
        for axes, table in tests:
            applies &= _spread(table.values, axes, shape)[..., 1] == 1
        values[applies] = row
    if not (values[..., -1] != 0).any() and values.shape[-1] > 2:
        values = values[..., :-1].copy()
    return Table.of(values.ravel().tolist(), values.shape) if learned else Table(values)


def _both(first: Table, second: Table, right_axes: tuple[int, ...], shape: tuple[int, ...]) -> Table:
    """The conjunction of two signals that are independent given their parents. The left one's parents come first."""
    tiny = any(((table.values > 0) & (table.values < _SAFE)).any() for table in (first, second))
    left, right = (
        np.array(entries_of(table), dtype=object).reshape(table.values.shape) if tiny else table.values
        for table in (first, second)
    )
    left, right = _spread(left, tuple(range(left.ndim - 1)), shape), _spread(right, right_axes, shape)
    if tiny:
        rows = zip(*(np.broadcast_to(each, (*shape, 2)).reshape(-1, 2) for each in (left, right)), strict=True)
        pairs = (Probability(*one[::-1]).both(Probability(*other[::-1])) for one, other in rows)
        return Table.of(
            [number for true, false in pairs for number in (1.0 if true == 0 else false, true)], (*shape, 2)
        )
    # Neither entry is found as one minus the other, which would lose a tiny probability.
    true = left[..., 1] * right[..., 1]
    false = left[..., 0] + left[..., 1] * right[..., 0]
    return Table(np.stack([np.where(true == 0, 1.0, false), true], axis=-1))
