"""Constraints: sets of tuples, kept as disjoint points and cells."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

from relac.fobb.cells import Cell, make_cell, single
from relac.fobb.index import Index, Values
from relac.models.intset import IntSet
from relac.models.relational import Point
from relac.support.monitor import polled

# Fewer cells than this stay apart: a cell with a fixed position is found by hashing, a merged one only by scanning.
_MERGE_FROM = 32


class Constraint:
    """A set of tuples of one length. `points` and `cells` are all disjoint, and are changed only by `add`."""

    __slots__ = ("_cell_index", "_point_index", "cells", "points")

    def __init__(self, points: Iterable[Point] = (), cells: Iterable[Cell] = ()) -> None:
        """The cells must be disjoint from the points and from each other; see `union`."""
        self.points = set(points)
        self.cells: list[Cell] = []
        self._cell_index: Index[Cell] | None = None
        self._point_index: Index[Point] | None = None
        for cell in cells:
            self._insert(cell)

    @classmethod
    def product(cls, sets: Sequence[IntSet]) -> Constraint:
        return cls((), filter(None, [make_cell(sets)]))

    @classmethod
    def union(cls, points: Iterable[Point], cells: Sequence[Cell]) -> Constraint:
        """From points and cells that may overlap."""
        if not cells:
            return cls(points)
        result = cls()
        # The widest first, so that the others vanish inside them rather than cut holes in them.
        for cell in sorted(merge_cells(cells, _MERGE_FROM), key=lambda cell: -cell.fixed.count(None)):
            for piece in result._outside(cell):
                result._insert(piece)
        result.add(cls(points))
        return result

    @classmethod
    def unite(cls, parts: Sequence[Constraint]) -> Constraint:
        return cls.union((p for part in parts for p in part.points), [cell for part in parts for cell in part.cells])

    def __repr__(self) -> str:
        return f"Constraint({self.points}, {self.cells})"

    def __bool__(self) -> bool:
        return bool(self.points or self.cells)

    def __contains__(self, point: Point) -> bool:
        return point in self.points or (bool(self.cells) and any(point in cell for cell in self._cells_near(point)))

    def __iter__(self) -> Iterator[Point]:
        """In lexicographic order."""
        if len(self.cells) == 1 and not self.points:
            return self.cells[0].points()
        return iter(sorted([*self.points, *(point for cell in self.cells for point in cell.points())]))

    def count(self) -> int:
        return len(self.points) + sum(cell.count() for cell in self.cells)

    def __and__(self, other: Constraint) -> Constraint:
        points = (
            [point for point in polled(self.points) if point in other] if other.cells else [*self.points & other.points]
        )
        cells: list[Cell] = []
        for cell in self.cells:
            points += other._points_in(cell)
            cells += filter(None, map(cell.meet, other._cells_near(cell.fixed)))
        return Constraint(points, cells)

    def __sub__(self, other: Constraint) -> Constraint:
        points = (
            [point for point in polled(self.points) if point not in other]
            if other.cells
            else self.points - other.points
        )
        return Constraint(points, [piece for cell in self.cells for piece in other._outside(cell)])

    def __or__(self, other: Constraint) -> Constraint:
        return Constraint.unite([self, other])

    def add(self, other: Constraint) -> Constraint:
        """Take in `other`, and return the part of it that is new. The cost follows `other`, not what is here."""
        new = other - self
        self.points |= new.points
        if self._point_index:
            for point in new.points:
                self._point_index.insert(point, point)
        for cell in new.cells:
            self._insert(cell)
        return new

    def _insert(self, cell: Cell) -> None:
        if None in cell.fixed:
            self.cells.append(cell)
            if self._cell_index:
                self._cell_index.insert(cell.fixed, cell)
        else:
            point = cast(Point, cell.fixed)
            self.points.add(point)
            if self._point_index:
                self._point_index.insert(point, point)

    def _cells_near(self, values: Values) -> list[Cell]:
        if len(self.cells) <= 2:
            return self.cells
        if not self._cell_index:
            self._cell_index = Index()
            for cell in self.cells:
                self._cell_index.insert(cell.fixed, cell)
        return self._cell_index.agreeing(values)

    def _points_in(self, cell: Cell) -> list[Point]:
        if not self.points:
            return []
        if None not in cell.fixed:
            return [point for point in cell.points() if point in self.points]
        if not self._point_index:
            self._point_index = Index()
            for point in polled(self.points):
                self._point_index.insert(point, point)
        near = self._point_index.agreeing(cell.fixed)
        if not cell.gaps and cell.count() < len(near):
            return [point for point in cell.points() if point in self.points]
        return [point for point in near if point in cell]

    def _outside(self, cell: Cell) -> list[Cell]:
        positions = range(len(cell.sets))
        pieces = _carve(cell, self._cells_near(cell.fixed))
        return [part for piece in pieces for part in piece.without_rows(positions, self._points_in(piece))]


def _carve(cell: Cell, obstacles: Sequence[Cell]) -> list[Cell]:
    """`cell` without the obstacles. Those that fix the same position are cut out together, to stay linear."""
    free = [position for position, value in enumerate(cell.fixed) if value is None]
    fixing = {p: [obstacle for obstacle in obstacles if obstacle.fixed[p] is not None] for p in free}
    position = max(free, key=lambda p: len(fixing[p]), default=None)
    if position is None or len(fixing[position]) < 2:
        pieces = [cell]
        for obstacle in obstacles:
            pieces = [part for piece in pieces for part in piece.minus(obstacle)]
        return pieces
    groups: dict[int, list[Cell]] = {}
    for obstacle in fixing[position]:
        groups.setdefault(obstacle.sets[position].bounds[0], []).append(obstacle)
    loose = [obstacle for obstacle in obstacles if obstacle.fixed[position] is None]
    parts = [(~IntSet.of(groups), loose), *((single(value), group + loose) for value, group in groups.items())]
    cuts = ((cell.restricted(position, values), near) for values, near in parts)
    return [piece for part, near in cuts if part for piece in _carve(part, near)]


def merge_cells(cells: Sequence[Cell], at_least: int = 2) -> Sequence[Cell]:
    """Unites each group of `at_least` cells that differ at one position only."""
    for position in range(len(cells[0].sets)) if len(cells) >= at_least else ():
        groups: dict[object, list[Cell]] = {}
        for cell in polled(cells):
            rest = (cell.sets[:position], cell.sets[position + 1 :], *cell.links())
            groups.setdefault(rest, []).append(cell)
        merged: list[Cell] = []
        for group in groups.values():
            if len(group) < at_least:
                merged += group
                continue
            sets = list(group[0].sets)
            sets[position] = IntSet.of_intervals(span for cell in group for span in cell.sets[position].intervals())
            merged.append(Cell(sets, group[0].gaps))
        cells = merged
    return cells
