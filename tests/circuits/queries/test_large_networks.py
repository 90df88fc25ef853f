"""Questions that are cheap on a circuit, and that would take a table of all worlds without one."""

import math
from unittest import mock

import numpy as np
import pytest

import relac
from relac import _core

SYMPTOMS = [f"s{at}" for at in range(60)]


@pytest.fixture(scope="module")
def clinic():
    builder = relac.NetworkBuilder()
    builder.variable("ill")
    builder.table("ill", [0.7, 0.3])
    for symptom in SYMPTOMS:
        builder.variable(symptom)
        builder.table(symptom, [0.4, 0.9], ["ill"])
    return relac.compile_model(builder.build())


def test_many_missing_columns_are_predicted_without_their_joint_table(clinic):
    mpe = clinic.evaluate({"s0": False}, mpe=True).mpe
    assert mpe["assignment"] == {"ill": "true", **dict.fromkeys(SYMPTOMS, "true"), "s0": "false"}
    assert mpe["probability"] == pytest.approx(0.3 * 0.1 * 0.9**59)


def test_marginal_map_is_the_best_entry_of_a_joint_table_and_not_part_of_the_mpe(clinic):
    answer = clinic.evaluate(joint=["ill", "s0"], mpe=True)
    table = np.array(answer.joint["table"])
    assert table.argmax() == 0 and table.max() == pytest.approx(0.7 * 0.6)
    assert (answer.mpe["assignment"]["ill"], answer.mpe["assignment"]["s0"]) == ("true", "true")


def test_the_probability_of_one_full_assignment(clinic):
    answer = clinic.evaluate({"ill": False, **dict.fromkeys(SYMPTOMS, True)})
    assert answer.log_probability == pytest.approx(math.log(0.7) + 60 * math.log(0.4))


@pytest.mark.parametrize("rows", [1, 5000])
def test_all_marginals_of_all_rows_take_one_call_of_the_passes(clinic, rows):
    with mock.patch.object(_core, "run_passes", wraps=_core.run_passes) as passes:
        batch = clinic.evaluate_batch([{"s0": True}] * rows)
    assert passes.call_count == 1 and batch.marginals.shape == (rows, 122)
    assert batch[-1].marginals["s1"]["true"] == pytest.approx((0.7 * 0.4**2 + 0.3 * 0.9**2) / 0.55)


@pytest.mark.parametrize("backend", ["eliminate", "ddnnf"])
def test_a_noisy_max_of_200_parents_has_a_linear_circuit(backend):
    builder, causes = relac.NetworkBuilder(), [f"c{at}" for at in range(200)]
    for cause in causes:
        builder.variable(cause)
        builder.table(cause, [0.9, 0.1])
    builder.variable("pain", ["none", "mild", "severe"])
    builder.noisy_max("pain", {cause: {True: [0.9, 0.06, 0.04]} for cause in causes})
    circuit = relac.compile_model(builder.build(), backend=backend)
    expected = [0.99**200, 0.996**200 - 0.99**200, 1 - 0.996**200]
    assert list(circuit.evaluate().marginals["pain"].values()) == pytest.approx(expected)
    assert circuit.info()["edges"] < 100 * len(causes)
