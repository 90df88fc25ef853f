"""The language's definition, the ground back ends and the lifted one agree on seeded random models."""

import os
from collections import Counter

import numpy as np
import pytest

import relac
from relac.formats._pbn import read_pbn
from relac.formats._text import Source
from tests.pbn.definition import RandomModel

ROUNDS = int(os.environ.get("RELAC_FUZZ_ROUNDS", "1"))


def check(seed, backend):
    """Returns the circuit, unless the evidence is impossible."""
    model = RandomModel(seed)
    options, online = model.request()
    expected = model.answer({**options["evidence"], **online})
    note = f"seed {seed}: {options}, {online}\n{model.text()}"
    if expected is None and options["query"] and not options["likelihood"]:
        return None
    try:
        circuit = relac.compile_model(read_pbn(Source("random.pbn", model.text())), backend=backend, **options)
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
    seeds = range((80 if backend == "eliminate" else 15) * ROUNDS)
    assert sum(check(seed, backend) is not None for seed in seeds) > len(seeds) / 2


def test_the_lifted_back_end_follows_the_definition_with_every_operator():
    used = Counter()
    for seed in range(350 * ROUNDS):
        if circuit := check(seed, "lifted"):
            used.update(circuit.info()["reason"].partition("it used ")[2].split(", "))
    print(used)
    operators = ["summing out", "exponentiation", "square-and-multiply", "counting", "joint counting"]
    assert all(used[name] >= 3 for name in [*operators, "grounding a variable"]), used


def test_long_decimals_follow_the_definition(monkeypatch):
    monkeypatch.setattr("relac.compile._lifted._remainder.MAX_TRACED_DEGREE", 0)
    seeds = range(1000, 1000 + 80 * ROUNDS)
    assert sum(check(seed, "lifted") is not None for seed in seeds) > len(seeds) / 2
