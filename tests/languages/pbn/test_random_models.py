"""The language's definition, the ground back ends and the lifted one agree on seeded random models."""

import os
from collections import Counter

import numpy as np
import pytest

import relac
from tests.languages.pbn.definition import RandomModel
from tests.languages.pbn.models import read

ROUNDS = int(os.environ.get("RELAC_FUZZ_ROUNDS", "1"))


def check(seed, backend):
    """Returns the circuit, unless the evidence is impossible."""
    model = RandomModel(seed, crowd=seed % 3 > 0)
    options, online = model.request()
    expected = model.answer({**options["evidence"], **online})
    note = f"seed {seed}: {options}, {online}\n{model.text()}"
    if expected is None and options["query"] and not options["likelihood"]:
        return None
    try:
        circuit = relac.compile_model(read(model.text()), backend=backend, **options)
        answer = circuit.evaluate(online)
    except relac.RelacError as error:
        assert expected is None, f"{error}\n{note}"
        return None
    assert expected is not None, note
    probability, marginals = expected
    assert set(answer.marginals) == set(options["query"] or marginals), note
    for atom, found in answer.marginals.items():
        assert np.allclose(list(found.values()), marginals[atom], rtol=0, atol=1e-11), f"{atom}, {note}"
    if options["likelihood"] or not options["query"]:
        assert answer.probability == pytest.approx(probability, rel=1e-11), note
    return circuit


@pytest.mark.parametrize("backend", ["eliminate", "ddnnf", "sdd"])
def test_ground_back_ends_follow_the_definition(backend):
    seeds = range((24 if backend == "eliminate" else 6) * ROUNDS)
    assert sum(check(seed, backend) is not None for seed in seeds) > len(seeds) / 2


def test_the_lifted_back_end_follows_the_definition_with_every_operator():
    used = Counter()
    for seed in range(90 * ROUNDS):
        if circuit := check(seed, "lifted"):
            used.update(circuit.info()["reason"].partition("it used ")[2].split(", "))
    assert all(used[name] >= 5 for name in ["summing out", "exponentiation", "square-and-multiply", "counting"]), used


def compare(seed):
    """A model with too many worlds to enumerate, against its own grounding."""
    model = RandomModel(seed, crowd=True, max_worlds=2**40)
    options, online = model.request()
    options["likelihood"] = True
    answers = []
    for backend in ("eliminate", "lifted"):
        try:
            circuit = relac.compile_model(read(model.text()), backend=backend, **options)
            answers.append(circuit.evaluate(online))
        except relac.ImpossibleEvidenceError:
            answers.append(None)
    expected, found = answers
    assert (expected is None) == (found is None), seed
    if expected:
        assert found.probability == pytest.approx(expected.probability, rel=1e-10), seed
        for atom, states in expected.marginals.items():
            assert found.marginals[atom] == pytest.approx(states, abs=1e-10), seed
    return expected and circuit


def test_lifted_and_ground_agree_on_models_with_binary_predicates():
    seeds = range(3000, 3000 + 12 * ROUNDS)
    assert sum(compare(seed) is not None for seed in seeds) > len(seeds) / 2


def test_long_decimals_follow_the_definition(monkeypatch):
    monkeypatch.setattr("relac.compile.lifted.remainder.MAX_TRACED_DEGREE", 0)
    seeds = range(1000, 1000 + 18 * ROUNDS)
    assert sum(check(seed, "lifted") is not None for seed in seeds) > len(seeds) / 2


def test_named_individuals_can_be_counted_rather_than_split_off(monkeypatch):
    monkeypatch.setattr("relac.compile.lifted.planner._FEW_EXPOSED", 0)
    circuits = filter(None, (check(seed, "lifted") for seed in range(2000, 2000 + 24 * ROUNDS)))
    assert sum("counting" in circuit.info()["reason"] for circuit in circuits) >= 3
