"""Deterministic auxiliary nodes, with a state for each value of a ground .rbn subformula."""

from __future__ import annotations

from itertools import product
from math import prod

import numpy as np

from relac.languages.rbn.operations import Equality, Value, value
from relac.languages.rbn.terms import MAX_PARENTS, Algebra, Form, Local
from relac.models.atoms import BOOLEAN
from relac.models.distributions import Table
from relac.models.expressions import value_of
from relac.models.network import GroundNetworkBuilder
from relac.support.bounds import MAX_PARTIAL_VALUES, MAX_TABLE_ENTRIES
from relac.support.errors import LimitError
from relac.support.monitor import current_monitor, polled

# Joint states kept while finding which rows of a table can occur.
_MAX_SEARCH_STATES = 2**16
# A smaller table is not worth asking the system how much memory is free.
_SMALL_TABLE_BYTES = 2**20


class ValueNodes:
    """Equal tables over the same variables share one node."""

    def __init__(self, algebra: Algebra, network: GroundNetworkBuilder) -> None:
        self._algebra = algebra
        self._network = network
        self._equality = Equality()
        # For a form: the table of its node, and the values by state.
        self._by_form: dict[Form, tuple[Table, Form]] = {}
        self._entries = 0
        self._shared: dict[Local, Local] = {}
        self._families: dict[int, tuple[tuple[int, ...], Table]] = {}

    def count(self, table: Local) -> int:
        """How many states its node would have."""
        return len(set(map(self._equality.key, polled(table.form.values))))

    def node(self, table: Local) -> Local:
        """The same function, as a table over one variable."""
        if table not in self._shared:
            if table.form not in self._by_form:
                self._by_form[table.form] = self._by_value(table.form)
            distribution, form = self._by_form[table.form]
            count = len(form.values)
            variable = self._network.variable(states=BOOLEAN if count == 2 else tuple(map(str, range(count))))
            self._network.family(variable, table.scope, distribution)
            self._families[variable] = table.scope, distribution
            self._shared[table] = Local((variable,), form)
        return self._shared[table]

    def packed(self, table: Local) -> Local:
        """The same function, as a table over at most three variables that number the joint states of its own."""
        shape = table.form.shape
        groups = [axes.tolist() for axes in np.array_split(np.arange(len(shape)), MAX_PARENTS) if len(axes)]
        nodes = [self._joint([(table.scope[axis], shape[axis]) for axis in axes]) for axes in groups]
        return self._local(nodes, [prod(shape[axis] for axis in axes) for axes in groups], table.form)

    def _joint(self, variables: list[tuple[int, int]]) -> int:
        joint, count = variables[0]
        for variable, size in variables[1:]:
            numbering = self._algebra.form((count * size,), tuple([value(float(at)) for at in range(count * size)]))
            (joint,), count = self.node(self._local([joint, variable], [count, size], numbering)).scope, count * size
        return joint

    def _local(self, variables: list[int], shape: list[int], form: Form) -> Local:
        """The form's values, laid out over variables in any order."""
        rows = np.arange(len(form.values)).reshape(shape).transpose(np.argsort(variables))
        values = tuple([form.values[row] for row in rows.ravel().tolist()])
        return Local(tuple(sorted(variables)), self._algebra.form(rows.shape, values, form.bounds))

    def _by_value(self, form: Form) -> tuple[Table, Form]:
        keys = list(map(self._equality.key, polled(form.values)))
        distinct: dict[object, Value] = {}
        for key, each in polled(zip(keys, form.values, strict=True)):
            distinct.setdefault(key, each)
        order = sorted(distinct, key=lambda key: value_of(distinct[key][0]))
        self._entries += len(keys) * len(order)
        if len(order) > MAX_PARTIAL_VALUES:
            raise LimitError(f"part of its formula has {len(order):,} values, past the limit of {MAX_PARTIAL_VALUES:,}")
        if self._entries > MAX_TABLE_ENTRIES:
            raise LimitError(f"the tables of partial values have more entries than the limit of {MAX_TABLE_ENTRIES:,}")
        if (size := 8 * len(keys) * len(order)) > _SMALL_TABLE_BYTES:
            # The network keeps a copy, to find equal tables by.
            current_monitor().reserve(2 * size, "a table of partial values")
        states = {key: state for state, key in enumerate(order)}
        table = np.eye(len(order))[[states[key] for key in keys]].reshape(*form.shape, len(order))
        return Table(table), self._algebra.form((len(order),), tuple([distinct[key] for key in order]), form.bounds)

    def possible_rows(self, table: Local) -> set[tuple[int, ...]] | None:
        """The joint states of the table's variables that some state of the atoms gives. None if that is too hard."""
        sizes, last_reader = self._ancestry(table)
        live: list[int] = []
        rows: set[tuple[int, ...]] = {()}

        def columns_of(variables: tuple[int, ...]) -> list[int]:
            nonlocal rows
            atoms = [variable for variable in variables if variable not in live]
            rows = {row + more for row in polled(rows) for more in product(*[range(sizes[atom]) for atom in atoms])}
            live.extend(atoms)
            return list(map(live.index, variables))

        for node in polled(sorted(self._families.keys() & sizes.keys())):
            parents, distribution = self._families[node]
            columns, states = columns_of(parents), distribution.values.argmax(axis=-1)
            if len(rows) > _MAX_SEARCH_STATES:
                return None
            kept = [at for at, variable in enumerate(live) if variable in table.scope or last_reader[variable] > node]
            rows = {(*[row[at] for at in kept], int(states[tuple([row[at] for at in columns])])) for row in rows}
            live[:] = [*[live[at] for at in kept], node]
        columns = columns_of(table.scope)
        return {tuple([row[at] for at in columns]) for row in rows}

    def _ancestry(self, table: Local) -> tuple[dict[int, int], dict[int, int]]:
        """For the table's variables and those behind its nodes: the number of states, and the last child."""
        sizes = dict(zip(table.scope, table.form.shape, strict=True))
        last_reader: dict[int, int] = {}
        pending = [variable for variable in table.scope if variable in self._families]
        for node in pending:
            parents, distribution = self._families[node]
            pending += [parent for parent in parents if parent in self._families and parent not in sizes]
            sizes.update(zip(parents, distribution.values.shape, strict=False))
            last_reader.update({parent: max(node, last_reader.get(parent, node)) for parent in parents})
        return sizes, last_reader
