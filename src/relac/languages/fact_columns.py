"""A table of facts as the tuples of a typed relation, for the languages whose relations hold or do not."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from relac.models.facts import FactTable
from relac.models.relational import Domain, Point
from relac.support.errors import InputError, did_you_mean
from relac.support.monitor import polled


def check_table(name: str, table: FactTable, declared: Collection[str], arity: int | None) -> None:
    """`arity` is None if `name` is not among the relations that are `declared`."""
    if arity is None:
        raise InputError(f"the model declares no relation {name!r}{did_you_mean(name, declared)}", table.file)
    if len(table.columns) != arity:
        cause = f"{name} takes {arity} individual(s), but the table has {len(table.columns)} column(s)"
        raise InputError(f"{cause}: {', '.join(table.header)}", table.file, 1)


def tuples_of(table: FactTable, domains: Sequence[Domain]) -> set[Point]:
    columns = []
    for column, domain in zip(table.columns, domains, strict=True):
        found = {}
        for label in polled(dict.fromkeys(column)):
            if (individual := domain.find(label)) is None:
                cause = f"domain {domain.name} has no individual {label[:40]!r}"
                line = int(table.lines[list(column).index(label)])
                raise InputError(cause + did_you_mean(label, domain.labels or ()), table.file, line)
            found[label] = individual
        columns.append(map(found.__getitem__, column))
    return set(polled(zip(*columns, strict=True)))
