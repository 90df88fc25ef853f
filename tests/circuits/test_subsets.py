"""Evidence that leaves an atom several states."""

import random

import numpy as np
import pytest

import relac
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.subsets import allowed_states
from tests.circuits.helpers import ENGINES, circuit_for, random_case
from tests.helpers.oracle import joint, sum_to

SOIL = ("dry", "moist", "wet")


def soil(**roles):
    builder = GroundNetworkBuilder()
    builder.family(builder.variable("soil", SOIL), [], Table(np.array([0.5, 0.3, 0.2])))
    return circuit_for(builder.build(), **roles)


@pytest.mark.parametrize(
    ("states", "value", "expected"),
    [
        (SOIL, " Wet | dry ", (0, 2)),
        (SOIL, "! moist", (0, 2)),
        (SOIL, '["wet", "dry", "wet"]', (0, 2)),
        (SOIL, {"wet"}, (2,)),
        (("false", "true"), "!yes", (0,)),
        (("a", "b", "a|b"), "a|b", (2,)),
        (("a", "b", "a|b"), "!a|b", (0, 1)),
        (("a", "b", "a|b"), ["a", "b"], (0, 1)),
        (("a", "!a", "c"), "!a", (1,)),
        (("a", "!a", "c"), "!!a", (0, 2)),
        (("[1, 2]", "1", "2"), "[1, 2]", (0,)),
        (("0 - 5", "5 - 10", "10 - 20"), 7.5, (1,)),
        (("0 - 5", "5 - 10", "10 - 20"), "1|12", (0, 2)),
    ],
)
def test_spellings(states, value, expected):
    assert allowed_states("x", states, value) == expected


@pytest.mark.parametrize("value", ["dry|", "|", "!", "dry|wte", "!dry|wet", [], "[]", "[" * 10**5, [["dry"]], [None]])
def test_bad_spellings_are_refused(value):
    with pytest.raises(relac.EvidenceError, match="soil"):
        soil().evaluate({"soil": value})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(6))
def test_each_row_has_subsets_of_its_own(seed, engine):
    network, circuit, _ = random_case(seed, max_states=4)
    rng, first = random.Random(seed), circuit.variables[0]
    sets = [
        {a: rng.sample(s, rng.randint(1, len(s))) for a, s in circuit.states.items() if rng.random() < 0.4}
        for _ in range(12)
    ]
    likelihoods = [rng.random() for _ in circuit.states[first]]
    batch = circuit.evaluate_batch(sets, soft={first: likelihoods}, engine=engine)
    for row, evidence in enumerate(sets):
        weights = (joint(network).T * likelihoods).T / (joint(network).sum() or 1)
        for atom, allowed in evidence.items():
            axis = circuit.variables.index(atom)
            weights = (weights.swapaxes(axis, -1) * np.isin(circuit.states[atom], allowed)).swapaxes(axis, -1)
        assert batch.probability[row] == pytest.approx(weights.sum(), rel=1e-12, abs=0)
        if weights.any():
            marginals = np.concatenate([sum_to(weights, [v]) for v in range(weights.ndim)]) / weights.sum()
            np.testing.assert_allclose(batch.marginals[row], marginals, atol=1e-12)


def test_two_spellings_of_one_atom_both_hold():
    assert soil().evaluate({"soil": "!dry", " soil": "!wet"}).probability == pytest.approx(0.3)
    with pytest.raises(relac.EvidenceError, match="given twice"):
        soil().evaluate({"soil": "!dry", " soil": "dry"})


def test_subsets_respect_how_the_atom_was_compiled():
    assert soil(given={"soil": 1}).evaluate({"soil": "!dry"}).probability == pytest.approx(0.3)
    with pytest.raises(relac.EvidenceError, match=r"soil=dry\|wet contradicts soil=moist"):
        soil(given={"soil": 1}).evaluate({"soil": "!moist"})
    with pytest.raises(relac.EvidenceError, match="--optional"):
        soil(observed={"soil"}).evaluate({"soil": "!moist"})


def test_a_matrix_cannot_hold_a_subset():
    circuit = soil()
    assert "no state number" in circuit.evaluate_batch(np.array([[2**30]])).errors[0]
    with pytest.raises(relac.EvidenceError, match="set 1 leaves soil several states"):
        circuit.encode([{}, {"soil": "!dry"}])


def test_samples_stay_within_a_subset():
    assert set(soil().sample(200, {"soil": "!moist"}, seed=1).ravel()) == {0, 2}
