"""The total weight, and what a zero is blamed on."""

import math

import numpy as np
import pytest

import relac
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from tests.circuits.helpers import ENGINES, circuit_for, numbered, random_case, weather
from tests.helpers.oracle import joint


def weighted(*tables):
    builder = GroundNetworkBuilder()
    builder.variable("a")
    for table in tables:
        builder.factor([0], Table(np.array(table, dtype=float)))
    return builder.build()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", [0, 3, 6])
def test_log_partition_is_the_weight_of_the_evidence(seed, engine):
    network, circuit, sets = random_case(seed)
    for evidence, answer in zip(sets, circuit.evaluate_batch(sets, engine=engine), strict=True):
        weight = joint(network, numbered(network, evidence)).sum()
        assert answer.to_dict().get("log_partition") == (pytest.approx(math.log(weight)) if weight else None)


def test_a_directed_model_has_no_log_partition():
    assert "log_partition" not in circuit_for(weather()).evaluate().to_dict()


def test_constants_that_the_circuit_left_out_are_put_back():
    saved = circuit_for(weighted([1, 3]), log_scale=5000.0, log_given=-2000.0).__reduce__()
    answer = saved[0](*saved[1]).evaluate({"a": True}, map="a")
    assert answer.log_partition == pytest.approx(5000 + math.log(3), abs=1e-9)
    assert answer.log_probability == pytest.approx(math.log(0.75) - 2000, abs=1e-9)
    assert answer.map["log_probability"] == pytest.approx(answer.log_probability, abs=1e-9)


@pytest.mark.parametrize(
    ("network", "roles", "evidence", "message"),
    [
        (weighted([1, 0], [0, 1]), {}, {}, "^the model's total weight is zero"),
        (weighted([1, 0], [0, 1]), {}, {"a": True}, "^the model's total weight is zero"),
        (weighted([1, 0], [0, 1]), {"given": {"a": 1}}, {}, "^the model's total weight is zero"),
        (weighted([1, 0]), {}, {"a": True}, "^the evidence is impossible"),
        (weighted([1, 0]), {"given": {"a": 1}}, {}, "^the evidence that was compiled in is impossible"),
        (weather(), {"given": {"rain": 1, "wet": 0}}, {}, "^the evidence that was compiled in is impossible"),
        (weather(), {"given": {"rain": 1}}, {"wet": False}, "^the evidence is impossible"),
    ],
)
def test_a_zero_is_blamed_on_its_cause(network, roles, evidence, message):
    for ask in (relac.Circuit.evaluate, lambda circuit, evidence: circuit.sample(1, evidence)):
        with pytest.raises(relac.ImpossibleEvidenceError, match=message):
            ask(circuit_for(network, **roles), evidence)
