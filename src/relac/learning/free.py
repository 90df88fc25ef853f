"""The numbers of all a model's free tables as one vector, and the moves that keep it valid."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from random import Random

import numpy as np

from relac.languages.learnable import FreeTable
from relac.models.atoms import WILDCARD, canonical, split_atom
from relac.models.distributions import Table
from relac.models.expressions import parameter
from relac.support.arrays import Array, Bools, Floats, starts_of
from relac.support.errors import InputError, did_you_mean
from relac.support.monitor import polled

# A model that has symbols already has no compiled-in zeros, so a start at 0 or 1 is moved this far inside.
_INSIDE = 1e-6
# A learned number this close to one of a few digits is that one: 96 / 1500 is 0.064.
_SHORT_DIGITS = 6
_ROUNDING = 1e-12


class FreeNumbers:
    """A point is a vector with every entry of every table in turn, and only its `free` entries ever change.

    A row is a distribution, a whole table of weights, or one real number.
    """

    def __init__(self, tables: Sequence[FreeTable], fix: Iterable[str] = (), keep_zeros: bool = True) -> None:
        self.tables = tables
        sizes = [table.values.size for table in tables]
        self._starts = starts_of(sizes)
        self.own = self._joined([table.values for table in tables], float)
        self.in_distribution, self.is_real = (
            np.repeat([table.kind == kind for table in tables], sizes).astype(bool) for kind in ("distribution", "real")
        )
        widths = list(map(_width, tables))
        rows = [size // width for size, width in zip(sizes, widths, strict=True)]
        self._first_rows = starts_of(rows)
        self._rows = np.repeat(np.arange(self._first_rows[-1]), np.repeat(widths, rows).astype(int))
        self._unset = self._joined([table.unset for table in tables], bool)
        kept = _matching(tables, fix)
        free = ~self._joined([at in kept or table.fixed for at, table in enumerate(tables)], bool)
        # Whether a random start would free more.
        self.holds_zeros = False
        if keep_zeros:
            symbolic = self._joined([bool(table.symbols) for table in tables], bool)
            zeros = free & (self.own == 0) & ~(self.is_real | self._unset | symbolic)
            free, self.holds_zeros = free & ~zeros, bool(zeros.any())
        # What the free entries of a distribution add up to. One alone is fixed by the others.
        self._mass = self.row_sums(self.own * free)
        self.free: Bools = free & ~(self.in_distribution & ((self._mass == 0) | (self.row_sums(free * 1.0) < 2)))
        self.probabilities: Bools = self.free & self.in_distribution
        if lacking := [table.name for at, table in enumerate(tables) if at in kept and np.any(table.unset)]:
            raise InputError(f"{lacking[0]} has no numbers yet, so --fix cannot keep them")

    def _joined(self, parts: Sequence[Array | bool], kind: type) -> Array:
        spread = (np.broadcast_to(part, table.values.shape) for part, table in zip(parts, self.tables, strict=True))
        return np.concatenate([np.zeros(0, kind), *(part.ravel() for part in spread)])

    def row_sums(self, values: Floats) -> Floats:
        """For each entry, the sum over its row."""
        return np.bincount(self._rows, values)[self._rows].astype(float)

    def row_maxima(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, np.flatnonzero(np.diff(self._rows, prepend=-1)))[self._rows]

    def slopes(self, point: Floats, gradient: Floats, prior: float = 0.0) -> Floats:
        """Derivatives by each real number, by the log of each weight, and by the logits of each distribution."""
        slopes = np.where(self.free, np.where(self.is_real, 1, point) * gradient, 0.0) + prior * self.probabilities
        shares = np.divide(point, self._mass, out=np.zeros(len(point)), where=self.probabilities)
        return slopes - shares * self.row_sums(slopes)

    def normalised(self, weights: Floats, point: Floats) -> Floats:
        """`point` with its free probabilities in proportion to `weights`, except in rows where those are all zero."""
        sums = self.row_sums(np.where(self.probabilities, weights, 0.0))
        chosen = self.probabilities & (sums > 0)
        return np.where(chosen, weights / np.where(chosen, sums, 1.0) * self._mass, point)

    def own_start(self, rng: Random | None) -> Floats:
        """Rows that lack a number start at random, or without `rng` as the language filled them in."""
        point = self.own
        if (on_edge := self.probabilities & (point == 0)).any():
            point = self.normalised(np.where(on_edge, _INSIDE, point) * (self.row_sums(on_edge * 1.0) > 0), point)
        if rng is None:
            return point
        drawn, unset = self.random_start(rng), self.free & self._unset
        # The numbers that were given stay, and the others share what is left.
        scale = self.row_sums(point * unset) / np.where(unset & self.in_distribution, self.row_sums(drawn * unset), 1)
        return np.where(unset, drawn * np.where(self.in_distribution, scale, 1), point)

    def random_start(self, rng: Random) -> Floats:
        """Away from zero, which EM is slow to leave."""
        uniform = np.array([rng.random() for _ in polled(range(len(self.own)))])
        drawn = 0.1 + 0.9 * uniform
        point = np.where(self.free, np.where(self.is_real, 2 * uniform - 1, drawn), self.own)
        return self.normalised(drawn, point)

    @property
    def has_unset(self) -> bool:
        return bool((self.free & self._unset).any())

    @cached_property
    def positions(self) -> dict[str, int]:
        """Where each symbol is in a point."""
        return {
            name: start + at
            for number, (table, start) in enumerate(zip(self.tables, self._starts.tolist(), strict=False))
            for at, name in enumerate(table.symbols or (f"{number}:{at}" for at in range(table.values.size)))
        }

    def symbolic(self, point: Floats) -> list[Table]:
        """Each table at `point`, with a symbol for each free entry."""
        return [
            Table(values, {at: parameter(f"{number}:{at}", values.flat[at]) for at in np.flatnonzero(free).tolist()})
            for number, (values, free) in enumerate(polled(zip(self.split(point), self.split(self.free), strict=True)))
        ]

    def split(self, point: Array) -> list[Array]:
        parts = np.split(point, self._starts[1:-1])
        return [part.reshape(table.values.shape) for part, table in zip(parts, self.tables, strict=False)]

    def tidied(self, point: Floats) -> Floats:
        with np.errstate(over="ignore"):
            short = np.round(point, _SHORT_DIGITS)
        return np.where(self.free & (np.abs(short - point) <= _ROUNDING * np.abs(point)), short, point)

    def row_names(self, entries: Bools) -> list[str]:
        return list(map(self._row_name, polled(dict.fromkeys(self._rows[entries].tolist()))))

    def _row_name(self, row: int) -> str:
        number = int(np.searchsorted(self._first_rows, row, side="right")) - 1
        table = self.tables[number]
        return table.row_name(row - int(self._first_rows[number])) if table.row_name else table.name


def _width(table: FreeTable) -> int:
    return {"distribution": table.values.shape[-1:], "weight": (table.values.size,), "real": (1,)}[table.kind][0]


def _matching(tables: Sequence[FreeTable], words: Iterable[str]) -> set[int]:
    """The tables that --fix names. `_` matches any argument."""
    owners: dict[str, set[int]] = {}
    for at, table in enumerate(tables):
        for owner in (table.name, *table.owners):
            owners.setdefault(canonical(owner), set()).add(at)
    found: set[int] = set()
    for word in words:
        matches = [canonical(word)] if canonical(word) in owners else [each for each in owners if _fits(word, each)]
        if not matches:
            predicate = split_atom(word)[0]
            shared = f"; all groundings of a clause share its numbers, so name {predicate} itself"
            advice = shared if predicate in owners else did_you_mean(word, owners)
            raise InputError(f"--fix {word} names nothing that has numbers to learn{advice}")
        found.update(*(owners[each] for each in matches))
    return found


def _fits(pattern: str, owner: str) -> bool:
    (name, wanted), (own_name, arguments) = split_atom(pattern), split_atom(owner)
    if name != own_name or WILDCARD not in wanted:
        return False
    if not arguments:
        return set(wanted) == {WILDCARD}
    return len(wanted) == len(arguments) and all(a in (WILDCARD, b) for a, b in zip(wanted, arguments, strict=True))
