"""A table of facts as the tuples of a typed relation, for the languages whose relations hold or do not."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import islice

from relac.models.facts import FactTable
from relac.models.relational import Domain, Point
from relac.support.errors import InputError, did_you_mean
from relac.support.monitor import polled

_ROWS_AT_ONCE = 2**15


def check_table(name: str, table: FactTable, declared: Collection[str], arity: int | None) -> None:
    """`arity` is None if `name` is not among the relations that are `declared`."""
    if arity is None:
        raise InputError(f"the model declares no relation {name!r}{did_you_mean(name, declared)}", table.file)
    if len(table.columns) != arity:
        cause = f"{name} takes {arity} individual(s), but the table has {len(table.columns)} column(s)"
        raise InputError(f"{cause}: {', '.join(table.header)}", table.file, 1)


class _Individuals(dict[str, int]):
    """Looks each distinct cell up once."""

    def __init__(self, domain: Domain, table: FactTable, domains: Sequence[Domain]) -> None:
        self._domain, self._table = domain, table
        self._columns = [column for column, own in zip(table.columns, domains, strict=True) if own is domain]

    def __missing__(self, label: str) -> int:
        domain, table = self._domain, self._table
        if (individual := domain.find(label)) is None:
            cause = f"domain {domain.name} has no individual {label[:40]!r}{did_you_mean(label, domain.labels or ())}"
            row = min(list(column).index(label) for column in self._columns if label in column)
            raise InputError(cause, table.file, int(table.lines[row]))
        self[label] = individual
        return individual


def tuples_of(table: FactTable, domains: Sequence[Domain]) -> set[Point]:
    found = {domain: _Individuals(domain, table, domains) for domain in domains}
    columns = [map(found[domain].__getitem__, column) for column, domain in zip(table.columns, domains, strict=True)]
    rows, tuples = zip(*columns, strict=True), set[Point]()
    for _ in polled(range(0, len(table.lines), _ROWS_AT_ONCE)):
        tuples.update(islice(rows, _ROWS_AT_ONCE))
    return tuples
