import random
from itertools import product

import pytest

from relac import LimitError
from relac.models.contexts import ContextFault, complete_contexts


def matching(contexts, world):
    return [i for i, context in enumerate(contexts) if all(world[p] == state for p, state in context)]


def test_contexts_are_completed_or_refused_with_a_witness():
    outcomes = set()
    for seed in range(400):
        rng = random.Random(seed)
        sizes = [rng.randint(1, 3) for _ in range(3)]
        contexts = [
            tuple((p, rng.randrange(size)) for p, size in enumerate(sizes) if rng.random() < 0.7)
            for _ in range(rng.randint(0, 4))
        ]
        worlds = list(product(*map(range, sizes)))
        try:
            completed, rows = complete_contexts(contexts, sizes, has_else=seed % 2 == 0)
        except ContextFault as fault:
            inside = [matching(contexts, world) for world in worlds if matching([fault.assignment], world)]
            assert inside
            assert all(set(fault.overlapping) <= set(found) if fault.overlapping else not found for found in inside)
            outcomes.add("overlap" if fault.overlapping else "gap")
            continue
        outcomes.add("complete")
        for world in worlds:
            assert [rows[i] for i in matching(completed, world)] == (matching(contexts, world) or [len(contexts)])
    assert outcomes == {"overlap", "gap", "complete"}


def test_a_decision_list_stays_a_list():
    contexts = [(*((p, 0) for p in range(last)), (last, 1)) for last in range(200)]
    completed, _ = complete_contexts(contexts, [2] * 200, has_else=True)
    assert len(completed) == 201


def test_too_many_cases_are_refused(monkeypatch):
    monkeypatch.setattr("relac.models.contexts.MAX_CONTEXT_WORK", 1000)
    with pytest.raises(LimitError, match="too many cases"):
        complete_contexts([((0, 0),)], [5000], has_else=True)
