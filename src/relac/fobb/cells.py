"""Cells: sets of tuples described without listing them.

A cell is a product of sets of integers, cut down by links. A link allows some differences between two positions:
{0} is equality, everything but 0 is inequality, and 1 upward is an order. For example, all calls(X,Y) among a billion
people with X != Y are two intervals and one link.

A link's complement is a link, so cells are closed under intersection and, as disjoint pieces, under difference:
`minus` peels off what fails each of the other cell's tests in turn. Projection removes one position at a time by
Fourier-Motzkin elimination, which again leaves links. A cell is never empty, so a ball that carries one always stands
for some atom.

Only `points` takes time that depends on the length of an interval. The rest grows with the number of intervals, and at
worst exponentially with the number of linked positions, which is that of a clause's variables. Cells do the work of
the constraint trees of Meert, Taghipour and Blockeel, *First-Order Bayes-Ball*, section 3.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise, product
from math import comb, prod

from relac.models.intset import INFINITY, IntSet
from relac.models.relational import UNEQUAL, Point
from relac.support.monitor import check_limits, polled

# (i, j, allowed): the value at j minus the value at i is in `allowed`.
Link = tuple[int, int, IntSet]


def single(value: int) -> IntSet:
    return IntSet((value, value + 1))


def _only(values: IntSet) -> int | None:
    bounds = values.bounds
    return bounds[0] if len(bounds) == 2 and bounds[1] - bounds[0] == 1 else None


class Cell:
    """Made by `make_cell`, and never empty. `fixed` has the value of each position that has only one, else None.

    `gaps` maps (i, j), with i < j and neither fixed, to the allowed differences.
    """

    __slots__ = ("fixed", "gaps", "sets")

    def __init__(self, sets: Sequence[IntSet], gaps: Mapping[tuple[int, int], IntSet]) -> None:
        self.sets = tuple(sets)
        self.gaps = gaps
        self.fixed = tuple([_only(values) for values in sets])

    def __repr__(self) -> str:
        return f"Cell({self.sets}, {self.gaps})"

    def __contains__(self, point: Point) -> bool:
        return all(map(IntSet.__contains__, self.sets, point)) and all(
            point[j] - point[i] in allowed for (i, j), allowed in self.gaps.items()
        )

    def links(self) -> list[Link]:
        return [(i, j, allowed) for (i, j), allowed in self.gaps.items()]

    def restricted(self, position: int, values: IntSet) -> Cell | None:
        sets = list(self.sets)
        sets[position] &= values
        return make_cell(sets, self.links())

    def linked(self, link: Link) -> Cell | None:
        return make_cell(self.sets, [*self.links(), link])

    def meet(self, other: Cell) -> Cell | None:
        return make_cell([a & b for a, b in zip(self.sets, other.sets, strict=True)], self.links() + other.links())

    def minus(self, other: Cell) -> list[Cell]:
        """Disjoint cells: those that fail the first of `other`'s tests, those that fail only the second, and so on."""
        if self.meet(other) is None:
            return [self]
        pieces: list[Cell | None] = []
        rest: Cell | None = self
        for position, values in enumerate(other.sets):
            if rest and (outside := rest.sets[position] - values):
                pieces.append(rest.restricted(position, outside))
                rest = rest.restricted(position, values)
        for i, j, allowed in other.links():
            if rest and rest.gaps.get((i, j)) != allowed:
                pieces.append(rest.linked((i, j, ~allowed)))
                rest = rest.linked((i, j, allowed))
        return [piece for piece in pieces if piece]

    def without_rows(self, positions: Sequence[int], rows: Iterable[Point]) -> Iterator[Cell]:
        """Disjoint cells for the tuples whose values at `positions` are none of `rows`."""
        known = [(column, self.fixed[p]) for column, p in enumerate(positions) if self.fixed[p] is not None]
        free = [column for column, p in enumerate(positions) if self.fixed[p] is None]
        rows = [row for row in rows if all(row[column] == value for column, value in known)]
        if not rows:
            yield self
        elif free:
            position = positions[free[0]]
            groups: dict[int, list[Point]] = {}
            for row in polled(rows):
                groups.setdefault(row[free[0]], []).append(row)
            if rest := self.restricted(position, ~IntSet.of(groups)):
                yield rest
            for value, group in groups.items() if len(free) > 1 else ():
                if part := self.restricted(position, single(value)):
                    yield from part.without_rows(positions, group)

    def project(self, positions: Sequence[int]) -> Iterator[Cell]:
        """Cells, which may overlap, for the values at `positions`. A position may repeat."""
        hidden = [p for pair in self.gaps for p in pair if p not in positions]
        if hidden:
            for cell in _eliminate(self, hidden[0]):
                yield from cell.project(positions)
            return
        first = [positions.index(position) for position in positions]
        links = [(positions.index(i), positions.index(j), allowed) for i, j, allowed in self.links()]
        links += [(earlier, at, single(0)) for at, earlier in enumerate(first) if earlier != at]
        if projected := make_cell([self.sets[position] for position in positions], links):
            yield projected

    def points(self) -> Iterator[Point]:
        """In lexicographic order."""
        if not self.gaps:
            yield from polled(product(*self.sets))
            return
        position = self.fixed.index(None)
        for value in self.sets[position]:
            if part := self.restricted(position, single(value)):
                yield from part.points()

    def count(self) -> int:
        if not self.gaps:
            return prod(values.size for values in self.sets)
        for _, j, allowed in self.links():
            if _only(allowed) is not None:
                return sum(_count(cell.restricted(j, single(cell.sets[j].bounds[0]))) for cell in _eliminate(self, j))
        for position in dict.fromkeys(p for pair in self.gaps for p in pair):
            if taken := _values_taken(self, position):
                sets = [single(0) if p == position else values for p, values in enumerate(self.sets)]
                rest = Cell(sets, {pair: gaps for pair, gaps in self.gaps.items() if position not in pair})
                return (self.sets[position].size - taken) * rest.count()
        for i, j, allowed in self.links():
            if _is_cofinite(allowed):
                loose = Cell(self.sets, {pair: gaps for pair, gaps in self.gaps.items() if pair != (i, j)})
                return loose.count() - sum(_count(loose.linked((i, j, single(gap)))) for gap in ~allowed)
        return _count_ordered(self)


def make_cell(sets: Sequence[IntSet], links: Iterable[Link] = ()) -> Cell | None:
    """None if no tuple meets the conditions."""
    cell = _simplified(sets, links)
    return cell if cell and _is_inhabited(cell) else None


def _simplified(sets: Sequence[IntSet], links: Iterable[Link]) -> Cell | None:
    """Turns links to a fixed position into sets, and drops links that always hold."""
    check_limits()
    gaps: dict[tuple[int, int], IntSet] = {}
    for i, j, allowed in links:
        if i > j:
            i, j, allowed = j, i, allowed.negated()
        if i != j:
            gaps[i, j] = gaps[i, j] & allowed if (i, j) in gaps else allowed
        elif 0 not in allowed:
            return None
    narrowed = list(sets)
    while gaps and all(narrowed):
        before = len(gaps)
        for (i, j), allowed in list(gaps.items()):
            left, right = narrowed[i], narrowed[j]
            if not (left and right):
                return None
            if (value := _only(left)) is not None:
                narrowed[j] &= allowed.shifted(value)
            elif (value := _only(right)) is not None:
                narrowed[i] &= allowed.negated().shifted(value)
            elif _differences(left, right) - allowed:
                continue
            del gaps[i, j]
        if len(gaps) == before:
            break
    return Cell(narrowed, dict(sorted(gaps.items()))) if all(narrowed) else None


def _differences(left: IntSet, right: IntSet) -> IntSet:
    """An interval that holds every member of `right` minus every member of `left`."""
    low, high = right.bounds[0] - left.bounds[-1] + 1, right.bounds[-1] - left.bounds[0]
    return IntSet.range(max(low, -INFINITY), min(high, INFINITY))


def _is_cofinite(values: IntSet) -> bool:
    return values.bounds[:1] == (-INFINITY,) and values.bounds[-1] == INFINITY


def _is_inhabited(cell: Cell) -> bool:
    return not cell.gaps or any(map(_is_inhabited, _eliminate(cell, next(iter(cell.gaps))[1])))


def _count(cell: Cell | None) -> int:
    return cell.count() if cell else 0


def _values_taken(cell: Cell, position: int) -> int | None:
    """How many of its values the linked positions rule out, if inequalities make that the same in every tuple.

    Without this, n mutually unequal positions cost a step for each partition of n things.
    """
    links = {i + j - position: allowed for (i, j), allowed in cell.gaps.items() if position in (i, j)}
    if any(allowed != UNEQUAL for allowed in links.values()):
        return None
    values = cell.sets[position]
    if any(cell.sets[other] - values for other in links):
        return None
    return len(links) if all(cell.gaps.get(pair) == UNEQUAL for pair in combinations(sorted(links), 2)) else None


def _eliminate(cell: Cell, position: int) -> Iterator[Cell]:
    """Cells with no link to `position`, holding just those other values for which it has a value.

    They may be empty in ways that only `_is_inhabited` sees.
    """
    values = cell.sets[position]
    others = [link for link in cell.links() if position not in link[:2]]
    # The value at `position` minus the value at each neighbour.
    offsets = {i: allowed for i, j, allowed in cell.links() if j == position}
    offsets |= {j: allowed.negated() for i, j, allowed in cell.links() if i == position}

    for twin, allowed in offsets.items():
        if (shift := _only(allowed)) is not None:
            sets = list(cell.sets)
            sets[twin] &= values.shifted(-shift)
            moved = [(other, twin, gaps.shifted(-shift)) for other, gaps in offsets.items() if other != twin]
            yield from filter(None, [_simplified(sets, others + moved)])
            return
    if all(map(_is_cofinite, offsets.values())) and values.size > sum((~gaps).size for gaps in offsets.values()):
        yield Cell(cell.sets, {(i, j): allowed for i, j, allowed in others})
    elif (_values_taken(cell, position) or 0) >= values.size:
        return
    elif len(offsets) == 1:
        ((neighbour, allowed),) = offsets.items()
        reach = IntSet.of_intervals(_reach(own, gap) for own in values.intervals() for gap in allowed.intervals())
        sets = list(cell.sets)
        sets[neighbour] &= reach
        yield from filter(None, [_simplified(sets, others)])
    else:
        # Fourier-Motzkin: intervals on a line share a point if every two of them do.
        for own, *chosen in product(values.intervals(), *(allowed.intervals() for allowed in offsets.values())):
            windows = dict(zip(offsets, chosen, strict=True))
            sets = list(cell.sets)
            for neighbour, window in windows.items():
                sets[neighbour] &= IntSet.range(*_reach(own, window))
            links = [(a, b, IntSet.range(*_reach(windows[a], windows[b]))) for a, b in combinations(windows, 2)]
            yield from filter(None, [_simplified(sets, others + links)])


def _reach(first: tuple[int, int], second: tuple[int, int]) -> tuple[int, int]:
    """The interval of the members of `first` minus those of `second`."""
    low = -INFINITY if first[0] == -INFINITY or second[1] == INFINITY else first[0] - second[1] + 1
    high = INFINITY if first[1] == INFINITY or second[0] == -INFINITY else first[1] - second[0]
    return low, high


def _count_ordered(cell: Cell) -> int:
    """Away from the ends of the sets, the count is a polynomial in one position's value, and is summed as one."""
    position = next(iter(cell.gaps))[0]
    linked = {p for pair in cell.gaps for p in pair}
    margin = len(linked) + sum(abs(b) for gaps in cell.gaps.values() for b in gaps.bounds if abs(b) != INFINITY)
    cuts = {end + step for p in linked for end in cell.sets[p].bounds for step in range(-margin, margin + 1)}
    total = 0
    for start, stop in pairwise(sorted(cuts)):
        if start in cell.sets[position]:
            samples = range(start, min(stop, start + len(linked)))
            differences = [_count(cell.restricted(position, single(value))) for value in samples]
            for order in range(len(samples)):
                total += differences[0] * comb(stop - start, order + 1)
                differences = [after - before for before, after in pairwise(differences)]
    return total
