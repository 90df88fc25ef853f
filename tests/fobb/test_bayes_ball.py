import itertools
import random
from dataclasses import replace

import pytest

from relac.fobb.bayes_ball import SchemaStructure, bayes_ball
from relac.fobb.constraints import Constraint
from relac.fobb.outline import outline_schema
from relac.fobb.requisite import find_requisite
from relac.models.intset import IntSet
from relac.models.relational import (
    LESS,
    TRUE,
    UNEQUAL,
    Atom,
    Dependency,
    Domain,
    Gap,
    Holds,
    Predicate,
    Relation,
    Schema,
)
from relac.models.request import Request
from relac.support.monitor import Monitor
from tests.helpers.schemas import ground_edges, random_constraint, random_schema


def ground_bayes_ball(edges, query, evidence):
    """Shachter's algorithm, one node at a time."""
    top, bottom, visited = set(), set(), set()
    schedule = [(node, True) for node in query]
    while schedule:
        node, from_child = schedule.pop()
        visited.add(node)
        observed = node in evidence
        if from_child != observed and node not in top:
            top.add(node)
            schedule += [(parent, True) for parent, child in edges if child == node]
        if not observed and not (from_child and node[0].functional) and node not in bottom:
            bottom.add(node)
            schedule += [(child, False) for parent, child in edges if parent == node]
    return top, bottom, visited & evidence


def nodes(atoms):
    return {(predicate, point) for predicate, constraint in atoms.items() for point in constraint}


def random_atoms(rng, predicates, size):
    return {
        p: random_constraint(rng, len(p.domains), size)[0] & Constraint.product([d.members for d in p.domains])
        for p in predicates
    }


@pytest.mark.parametrize("seed", range(300))
def test_marks_equal_those_of_ground_bayes_ball(seed):
    rng = random.Random(seed)
    size = rng.randint(2, 5)
    schema = random_schema(rng, size)
    query = random_atoms(rng, [rng.choice(schema.dependencies).head.predicate], size)
    evidence = random_atoms(rng, rng.sample(schema.predicates, 2), size)
    marks = bayes_ball(SchemaStructure(schema), query, evidence)
    expected = ground_bayes_ball(ground_edges(schema), nodes(query), nodes(evidence))
    assert (nodes(marks.top), nodes(marks.bottom), nodes(marks.evidence)) == expected


@pytest.mark.parametrize("seed", range(100))
def test_optional_atoms_that_start_no_ball_are_safe_in_any_subset(seed):
    rng = random.Random(seed)
    schema = random_schema(rng, 3)
    query, optional = (random_atoms(rng, rng.sample(schema.predicates, count), 3) for count in (1, 2))
    marks = bayes_ball(SchemaStructure(schema), query, {}, optional)
    for _ in range(4):
        given = {node for node in sorted(nodes(optional), key=repr) if rng.random() < 0.5}
        top, _, requisite_evidence = ground_bayes_ball(ground_edges(schema), nodes(query), given)
        assert top | requisite_evidence <= nodes(marks.top)


def league(size):
    people = Domain("person", IntSet.range(0, size), ["ann", "bob", "cat"])
    skill, beats, ranked = (
        Predicate(*each) for each in [("skill", (people,)), ("beats", (people,) * 2), ("ranked", (people,))]
    )
    variables = dict.fromkeys("XY", people.members)
    return Schema(
        (skill, beats, ranked),
        (
            Dependency(Atom(beats, ("X", "Y")), Atom(skill, ("X",)), Gap("X", "Y", UNEQUAL), variables),
            Dependency(Atom(beats, ("X", "Y")), Atom(skill, ("Y",)), Gap("X", "Y", UNEQUAL), variables),
            Dependency(Atom(ranked, ("X",)), Atom(beats, ("X", "Y")), TRUE, variables),
            Dependency(Atom(ranked, ("X",)), Atom(ranked, ("Y",)), Gap("X", "Y", LESS), variables),
        ),
    )


def test_work_does_not_depend_on_the_size_of_a_domain():
    request = Request(query=("ranked(bob)",), given={"beats(bob,cat)": True, "skill(ann)": False})
    small, large = (find_requisite(league(size), request, Monitor()) for size in (10, 10**9))
    assert small.marks.visits == large.marks.visits
    pieces = [sum(len(c.points) + len(c.cells) for c in each.marks.top.values()) for each in (small, large)]
    assert pieces[0] == pieces[1]
    assert sum(constraint.count() for constraint in large.marks.top.values()) == (10**9 - 1) * (10**9 + 2)


def test_outline_shows_first_order_nodes_with_their_counts():
    schema = league(10**6)
    schema = replace(schema, dependencies=schema.dependencies[:3])
    request = Request(query=("ranked(ann)",), observe=("skill(bob)",))
    lines = str(outline_schema(schema, find_requisite(schema, request, Monitor()))).splitlines()
    assert [" ".join(line.split()) for line in lines[1:]] == [
        "999,999 hidden skill(X) : X not in {bob}",
        "1 cut evidence skill(bob)",
        "1,000,000 hidden beats(ann,Y)",
        "1 query ranked(ann)",
        "requisite: 2,000,001 of 1,000,002,000,000 atoms (1 cut evidence, 1,999,999 hidden, 1 query)",
    ]


def test_a_long_recursion_takes_a_fixed_number_of_visits_a_step():
    steps = 5000
    order = random.Random(0).sample(range(steps), steps)
    time = Domain("time", IntSet.range(0, steps), None)
    state = Predicate("state", (time,))
    follows = Holds(Relation("next", itertools.pairwise(order)), ("S", "T"))
    step = Dependency(Atom(state, ("T",)), Atom(state, ("S",)), follows, dict.fromkeys("ST", time.members))
    requisite = find_requisite(Schema((state,), (step,)), Request(query=(f"state({order[-1]})",)), Monitor())
    assert requisite.top(state).count() == steps
    assert requisite.marks.visits <= 2 * steps
