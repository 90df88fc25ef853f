"""Interventions, decisions and utilities: what is chosen, and not observed."""

import random
from functools import partial

import numpy as np
import pytest

import relac
from relac.languages.model import NetworkModel
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from tests.circuits.helpers import circuit_for, numbered, weather
from tests.compile.dense.helpers import dense_circuit
from tests.helpers.networks import random_evidence, random_network
from tests.helpers.oracle import joint, sum_to

BACKENDS = ["eliminate", "ddnnf", "dense"]


def without_family(network, variable, state=None):
    """With a `state`, a point mass takes the family's place."""
    builder = GroundNetworkBuilder()
    for v, name in enumerate(network.variables.names):
        builder.variable(name, network.variables.states(v))
    for factor, scope in enumerate(network.scope_lists):
        if factor != network.family_of[variable]:
            builder.factor(scope, network.distribution(factor), bool(network.directed[factor]))
    if state is not None:
        builder.family(variable, [], Table(np.eye(network.variables.cardinalities[variable])[state]))
    return builder.build()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seed", range(4))
def test_one_circuit_answers_every_intervention_and_none(seed, backend):
    network, rng = random_network(seed), random.Random(seed)
    names, variable = network.variables.names, rng.randrange(len(network.variables))
    circuit = relac.compile_model(NetworkModel(network), intervene=names[variable], mpe=True, backend=backend)
    for state, value in [(None, None), *enumerate(network.variables.states(variable))]:
        evidence = random_evidence(rng, network)
        cut = network if state is None else without_family(network, variable, state)
        weights, do = joint(cut, numbered(network, evidence)), {names[variable]: value}
        (answer,) = circuit.evaluate_batch([evidence], do=do, mpe=True, families=True)
        assert answer.probability == pytest.approx(weights.sum(), rel=1e-12, abs=0)
        if not weights.any():
            continue
        assert list(answer.marginals) == list(answer.mpe["assignment"]) == list(names)
        assert answer.mpe["probability"] == pytest.approx(weights.max())
        for child, family in answer.families.items():
            scope = [names.index(name) for name in (*family["parents"], child)]
            np.testing.assert_allclose(family["table"], sum_to(weights, scope) / weights.sum(), atol=1e-12)


def test_rows_can_intervene_each_in_their_own_way():
    circuit = relac.compile_model(NetworkModel(weather()), intervene="wet")
    sets = [{"rain": True, "do(wet)": False}, {"rain": True}, {"do(wet)": "true"}]
    assert circuit.evaluate_batch(sets, query="slippery").marginals[:, 1].tolist() == [0, 1, 1]
    assert list(circuit.evaluate_batch(sets, do={"wet": False}).errors) == [2]
    assert not circuit.sample(20, {"rain": True}, do={"wet": False})[:, circuit.variables.index("slippery")].any()
    matrix = circuit.encode([{}])
    circuit.evaluate_batch(matrix, do={"wet": True})
    assert (matrix == -1).all()


@pytest.mark.parametrize(
    ("do", "message"),
    [({"rain": True}, "--intervene 'rain'"), ({"wte": True}, "did you mean"), ({"wet": "true|false"}, "one state")],
)
def test_bad_interventions_are_refused(do, message):
    with pytest.raises(relac.RelacError, match=message):
        relac.compile_model(NetworkModel(weather()), intervene="wet").evaluate(do=do)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seed", range(6))
def test_expected_utility(seed, backend):
    network, rng = without_family(random_network(seed, factors=seed % 2), 0), random.Random(seed)
    variables = network.variables
    values = {v: [rng.uniform(-9, 9) for _ in variables.states(v)] for v in (len(variables) - 1, 1)}
    make = dense_circuit if backend == "dense" else partial(circuit_for, backend=backend)
    utilities = {variables.names[v]: tuple(each) for v, each in values.items()}
    circuit = make(network, observed={"v0"}, decisions={"v0"}, utilities=utilities)
    sets = [random_evidence(rng, network) | {"v0": rng.choice(variables.states(0))} for _ in range(6)]
    batch = circuit.evaluate_batch([*sets, {}], query="v2")
    assert "the decision v0 must be given" in batch.errors[6]
    assert np.isnan(batch.expected_utility[list(batch.errors)]).all()
    for evidence, answer in zip(sets, batch, strict=False):
        states = numbered(network, evidence)
        weights = joint(network, states)
        if weights.any():
            expected = sum(sum_to(weights, [v]) @ each for v, each in values.items()) / weights.sum()
            assert answer.to_dict()["expected_utility"] == pytest.approx(expected)
            assert answer.probability == pytest.approx(weights.sum() / joint(network, {0: states[0]}).sum())
            assert list(answer.marginals["v2"].values()) == pytest.approx(sum_to(weights, [2]) / weights.sum())


def test_the_gradient_of_a_circuit_with_a_selector_is_that_of_the_plain_one():
    model = NetworkModel(weather())
    plain, causal = (relac.compile_model(model, families=True, intervene=atoms) for atoms in ((), "wet"))
    expected, found = (each.evaluate({"slippery": True}, gradient=True).gradient["tables"] for each in (plain, causal))
    assert "do(wet)" not in str(found)
    assert found["rain"]["table"] == pytest.approx(expected["rain"]["table"])
