import random
from itertools import combinations, product
from math import comb, perm

import pytest

from relac.fobb.cells import make_cell
from relac.fobb.constraints import Constraint, merge_cells
from relac.fobb.join import Join
from relac.models.intset import IntSet
from relac.models.relational import LESS, UNEQUAL, And, Gap, Holds, Not, Relation
from tests.helpers.schemas import (
    random_condition,
    random_constraint,
    random_set,
    random_terms,
    substitute,
    substitutions,
)

BILLION = 10**9
EVERYONE = IntSet.range(0, BILLION)


def assert_is(constraint, tuples):
    """Listing and counting both show any overlap between the pieces."""
    assert list(constraint) == sorted(tuples)
    assert constraint.count() == len(tuples)
    assert bool(constraint) == bool(tuples)


def test_integer_sets_match_python_sets():
    rng = random.Random(0)
    for _ in range(300):
        a, b = random_set(rng, 9), random_set(rng, 9)
        assert (set(a & b), set(a | b), set(a - b)) == (set(a) & set(b), set(a) | set(b), set(a) - set(b))
        assert set(a.negated().shifted(2)) == {2 - value for value in a}
        assert a | b == IntSet.of([*a, *b])


@pytest.mark.parametrize("seed", range(150))
def test_set_operations_match_enumeration(seed):
    rng = random.Random(seed)
    arity = rng.choice([0, 1, 2, 2, 3, 3, 4])
    size = rng.randint(1, 3 if arity == 4 else 6)
    (a, in_a), (b, in_b) = random_constraint(rng, arity, size), random_constraint(rng, arity, size)
    assert_is(a, in_a)
    assert_is(a & b, in_a & in_b)
    assert_is(a - b, in_a - in_b)
    assert_is(a | b, in_a | in_b)
    assert {point for point in in_a | in_b if point in a} == in_a
    assert_is(a.add(b), in_b - in_a)
    assert_is(a, in_a | in_b)
    assert_is(b - a, set())
    assert_is(Constraint(a.points, merge_cells(a.cells)), in_a | in_b)


@pytest.mark.parametrize("seed", range(400))
def test_join_matches_enumeration(seed):
    rng = random.Random(seed)
    size = rng.randint(1, 5)
    variables = {name: random_set(rng, size) if rng.random() < 0.3 else IntSet.range(0, size) for name in "WXYZ"}
    condition = And(tuple(random_condition(rng, "WXYZ", size) for _ in range(rng.randint(1, 3))))
    source, target = (random_terms(rng, rng.randrange(4), "WXYZ", size) for _ in range(2))
    pairs = {(substitute(source, each), substitute(target, each)) for each in substitutions(condition, variables)}
    constraint, tuples = random_constraint(rng, len(source), size)
    join = Join(source, condition, target, variables)
    assert_is(join(constraint), {image for point, image in pairs if point in tuples})
    for point in sorted(tuples)[:3]:
        assert join.points(point) == sorted(image for origin, image in pairs if origin == point)


@pytest.mark.parametrize("seed", range(30))
def test_ordered_cells_are_counted_over_long_intervals(seed):
    rng = random.Random(seed)
    sets = [IntSet.range(rng.randrange(8), 32) - IntSet.of([rng.randrange(32)]) for _ in range(3)]
    cell = make_cell(sets, [(0, 1, LESS), (rng.randrange(2), 2, rng.choice([LESS, ~LESS, UNEQUAL]))])
    assert cell.count() == len(list(cell.points()))


def test_a_billion_individuals_are_counted_without_listing_them():
    assert make_cell([EVERYONE] * 3, [(0, 1, LESS), (1, 2, LESS)]).count() == comb(BILLION, 3)
    assert make_cell([EVERYONE] * 3, [(0, 1, UNEQUAL), (1, 2, UNEQUAL), (0, 2, UNEQUAL)]).count() == 6 * comb(
        BILLION, 3
    )


def test_a_negated_relation_is_joined_without_listing_its_complement():
    strangers = And((Not(Holds(Relation("knows", [(0, 1), (5, 7)]), ("X", "Y"))), Gap("X", "Y", UNEQUAL)))
    pairs = Join((), strangers, ("X", "Y"), {"X": EVERYONE, "Y": EVERYONE})(Constraint([()]))
    assert pairs.count() == BILLION * (BILLION - 1) - 2
    assert len(pairs.cells) == 3


@pytest.mark.parametrize("size", [11, 12, 10**9])
def test_many_mutually_unequal_positions_are_counted_without_trying_every_partition(size):
    cell = make_cell([IntSet.range(0, size)] * 12, [(i, j, UNEQUAL) for i, j in combinations(range(12), 2)])
    assert (cell.count() if cell else 0) == perm(size, 12)
    assert not cell or cell.minus(cell) == []


@pytest.mark.parametrize("seed", range(150))
def test_inequalities_over_nested_and_other_sets_match_enumeration(seed):
    rng = random.Random(seed)
    sets = [IntSet.range(rng.choice([0, 0, 0, 1]), rng.randint(2, 4)) for _ in range(rng.randint(3, 5))]
    pairs = [pair for pair in combinations(range(len(sets)), 2) if rng.random() < 0.7]
    points = [point for point in product(*sets) if all(point[i] != point[j] for i, j in pairs)]
    cell = make_cell(sets, [(i, j, UNEQUAL) for i, j in pairs])
    assert (cell.count() if cell else 0) == len(points)
    shadow = {found for part in (cell.project([0, 1]) if cell else ()) for found in part.points()}
    assert shadow == {point[:2] for point in points}
