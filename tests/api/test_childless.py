"""`relac query` leaves unobserved childless variables out of a wide circuit, and finds their marginals afterwards."""

import random

import numpy as np
import pytest

import relac
from relac.api import childless
from relac.api.circuit import circuit_of
from relac.compile.route import compile_grounding
from relac.languages.route import ground
from relac.models.request import Request
from relac.support.monitor import Monitor
from tests.helpers.oracle import enumerate_answer


def two_layers(seed, faults, signs):
    """Tables have zeros, and some faults have three states."""
    rng, builder = np.random.default_rng(seed), relac.NetworkBuilder()
    sizes = rng.integers(2, 4, faults)
    for fault, size in enumerate(sizes):
        builder.variable(f"f{fault}", list("abc"[:size]))
        builder.table(f"f{fault}", rng.dirichlet(np.ones(size)))
    for sign in range(signs):
        parents = rng.choice(faults, rng.integers(1, 4), replace=False)
        shown = rng.choice([0, 0.2, 0.7, 1], sizes[parents])
        builder.variable(f"s{sign}")
        builder.table(f"s{sign}", np.stack([1 - shown, shown], -1), [f"f{parent}" for parent in parents])
    return builder.build()


def compile_one(grounding):
    return circuit_of(compile_grounding(grounding, "auto", "auto", False, Monitor()), Monitor())


@pytest.mark.parametrize("query", [(), ("s4", "s5", "s6")])
def test_the_answer_is_that_of_the_whole(query, monkeypatch):
    monkeypatch.setattr(childless, "_NARROW", 0)
    monkeypatch.setattr("relac.compile.apart._SEARCH_WORK", 0)
    used = 0
    for seed in range(20):
        model, rng = two_layers(seed, 4, 7), random.Random(seed)
        given = {f"s{sign}": rng.choice(["false", "true"]) for sign in range(seed % 4)} | (
            {"f0": "a"} if seed % 3 else {}
        )
        grounding = ground(model, Request(query=query, given=given), Monitor())
        if not (posterior := childless.posterior_by_parents(grounding, compile_one, Monitor())):
            continue
        used += 1
        (answer,) = compile_one(posterior).evaluate_batch([{}])
        probability, marginals = enumerate_answer(model.network, given)
        if not query:
            assert answer.probability == pytest.approx(probability), seed
        if marginals or not query:
            wanted = marginals and {atom: pytest.approx(marginals[atom]) for atom in query or marginals}
            assert answer.marginals == wanted, seed
    assert used >= 10


def test_a_wide_network_needs_one_narrow_circuit():
    model, sizes = two_layers(0, 80, 400), []

    def recorded(grounding):
        sizes.append((circuit := compile_one(grounding)).info()["edges"])
        return circuit

    evidence = {"f1": "a"}
    posterior = childless.posterior_by_parents(ground(model, Request(given=evidence), Monitor()), recorded, Monitor())
    assert len(sizes) == 2
    assert sum(sizes) < 10_000
    marginals = compile_one(posterior).evaluate().marginals
    for atom in ("s0", "s399", "f7"):
        alone = relac.compile_model(model, query=atom, evidence=evidence).evaluate()
        assert marginals[atom] == pytest.approx(alone.marginals[atom])
