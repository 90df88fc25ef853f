"""The checks that every network passes, whichever file or object it comes from."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from relac.languages.model import NetworkModel
from relac.models.contexts import ContextFault, complete_contexts
from relac.models.distributions import Context, Distribution, Rules, Table
from relac.models.network import GroundNetworkBuilder
from relac.support.arrays import Floats
from relac.support.bounds import MAX_STATES, MAX_TABLE_AXES, MAX_TABLE_ENTRIES
from relac.support.errors import InputError, LimitError, did_you_mean, warn
from relac.support.monitor import check_limits, current_monitor

Shape = tuple[int, ...]

# Entries of a table from which asking for the free memory is worth its cost.
_RESERVED_FROM = 2**20


class Assembly:
    """Collects variables, then factors over them. Row sums and cycles are checked when the model is compiled.

    `line` is where the piece being added was written; errors and factors take it.
    """

    def __init__(self, file: str | None = None) -> None:
        self.file = file
        self.line = 0
        self._builder = GroundNetworkBuilder()
        self.names = self._builder.names
        self.states = self._builder.states
        self._numbers: dict[str, int] = {}
        self._sizes: list[int] = []
        # The position of each state, by list of states and by variable.
        self._state_lists: dict[tuple[str, ...], dict[str, int]] = {}
        self._positions: list[dict[str, int]] = []
        self._variable_lines: list[int] = []
        self._factor_lines: list[int] = []
        self._children: set[int] = set()
        self._undirected = False
        self._entries = 0

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.file, self.line or None)

    def unsupported(self, name: str, kind: str) -> InputError:
        return self.error(f"{name} is {kind}; relac reads only networks of discrete chance nodes")

    def warn_of_agrum(self) -> None:
        """pyAgrum 3 writes .xdsl and .uai tables in an order of its own, and nothing in a file shows which it has."""
        cause = "pyAgrum seems to have written this file, and may have ordered its tables wrongly; save it as .bifxml"
        warn(cause, self.file)

    def variable(self, name: str, states: tuple[str, ...]) -> int:
        check_limits()
        if not name:
            raise self.error("a variable has no name")
        if name in self._numbers:
            raise self.error(f"variable {name} is declared twice")
        self._positions.append(self._state_lists.get(states) or self._new_state_list(name, states))
        self._numbers[name] = variable = self._builder.variable(name, states)
        self._sizes.append(len(states))
        self._variable_lines.append(self.line)
        return variable

    def _new_state_list(self, name: str, states: tuple[str, ...]) -> dict[str, int]:
        if not states:
            raise self.error(f"variable {name} has no states")
        if len(states) > MAX_STATES:
            raise self.too_large(f"variable {name} has more states", MAX_STATES)
        if "" in states:
            raise self.error(f"a state of {name} has no name")
        if len(set(states)) < len(states):
            raise self.error(f"variable {name} has two states called {_repeated(states)!r}")
        return self._state_lists.setdefault(states, {state: position for position, state in enumerate(states)})

    def too_large(self, excess: str, limit: int) -> LimitError:
        return LimitError(f"{excess} than the limit of {limit:,}", self.file, self.line or None)

    def scope(self, names: Sequence[str]) -> list[int]:
        """The variables of one factor. A family's child is the last."""
        try:
            scope = list(map(self._numbers.__getitem__, names))
        except KeyError as error:
            raise self.error(f"unknown variable {error.args[0]!r}{did_you_mean(error.args[0], self.names)}") from None
        if len(set(scope)) < len(scope):
            raise self.error(f"{_repeated(names)} occurs twice in one table")
        return scope

    def shape(self, scope: Iterable[int]) -> Shape:
        return tuple(map(self._sizes.__getitem__, scope))

    def state(self, variable: int, name: str) -> int:
        positions = self._positions[variable]
        if name not in positions:
            raise self.error(f"{self.names[variable]} has no state {name!r}{did_you_mean(name, positions)}")
        return positions[name]

    def title(self, scope: Sequence[int], directed: bool = True) -> str:
        """What messages call a factor."""
        if directed:
            return f"the table of {self.names[scope[-1]]}"
        return f"the factor over {', '.join(self.names[variable] for variable in scope[:10]) or 'no variables'}"

    def check_room(self, shape: Shape, title: str) -> None:
        """Call before making a table that is larger than its text."""
        if len(shape) > MAX_TABLE_AXES:
            raise self.too_large(f"{title} has more variables", MAX_TABLE_AXES)
        if self._entries + math.prod(shape) > MAX_TABLE_ENTRIES:
            raise self.too_large(f"with {title}, the network has more table entries", MAX_TABLE_ENTRIES)
        if math.prod(shape) > _RESERVED_FROM:
            current_monitor().reserve(8 * math.prod(shape), title)

    def numbers(self, values: Floats, shape: Shape, title: str) -> Floats:
        """`values` in `shape`, once they are known to be as many as that takes, finite and not negative."""
        self.check_room(shape, title)
        if values.size != math.prod(shape):
            product = f" ({' x '.join(map(str, shape))})" if len(shape) > 1 else ""
            raise self.error(f"{title} has {values.size:,} numbers, but needs {math.prod(shape):,}{product}")
        if not 0 <= values.min() <= values.max() < math.inf:
            wrong = values[~((values >= 0) & (values < math.inf))][0]
            raise self.error(f"{title} holds {wrong}; numbers must be finite and not negative")
        self._entries += values.size
        return values.reshape(shape)

    def table(self, scope: Sequence[int], values: Floats, directed: bool = True) -> Table:
        """Add a factor from its entries, with the last variable fastest."""
        table = Table(self.numbers(values, self.shape(scope), self.title(scope, directed)))
        self.factor(scope, table, directed)
        return table

    def rules(self, scope: Sequence[int], contexts: Sequence[Context], rows: Floats) -> None:
        """Add a family with a row for each context. One more row, if there is one, applies everywhere else."""
        title = self.title(scope)
        rows = self.numbers(rows, rows.shape, title)
        try:
            completed = complete_contexts(contexts, self.shape(scope), has_else=len(rows) > len(contexts))
        except ContextFault as fault:
            verdict = "two rows" if fault.overlapping else "no row"
            raise self.error(f"{title} has {verdict} for {self.describe(scope, fault.assignment)}") from None
        except LimitError as error:
            raise LimitError(f"{title}: {error.cause}", self.file, self.line or None) from None
        self.factor(scope, Rules(*completed, rows))

    def describe(self, scope: Sequence[int], context: Iterable[tuple[int, int]]) -> str:
        tests = (f"{self.names[scope[at]]}={self.states[scope[at]][state]}" for at, state in context)
        return ", ".join(tests) or "any case"

    def factor(self, scope: Sequence[int], distribution: Distribution, directed: bool = True) -> None:
        """Add a factor whose entries have been through `numbers`."""
        check_limits()
        if not directed:
            self._undirected = True
        elif scope[-1] in self._children:
            raise self.error(f"{self.names[scope[-1]]} has two tables")
        else:
            self._children.add(scope[-1])
        self._builder.factor(scope, distribution, directed)
        self._factor_lines.append(self.line)

    def model(self, undirected: bool = False) -> NetworkModel:
        """Unless the network is undirected, every variable needs its family."""
        if not self.names:
            raise self.error("the network has no variables")
        if not (undirected or self._undirected) and len(self._children) < len(self.names):
            variable = min(set(range(len(self.names))) - self._children)
            self.line = self._variable_lines[variable]
            raise self.error(f"{self.names[variable]} has no table")
        return NetworkModel(self._builder.build(), self.file, tuple(self._factor_lines) if self.file else None)


def _repeated(names: Iterable[str]) -> str:
    return Counter(names).most_common(1)[0][0]
