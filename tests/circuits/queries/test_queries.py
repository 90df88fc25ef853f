"""Every query against enumeration."""

import json
import math

import numpy as np
import pytest

import relac
from relac.models.distributions import Table
from relac.models.expressions import apply, parameter
from relac.models.network import GroundNetworkBuilder
from tests.circuits.helpers import ENGINES, circuit_for, markov_chain, network_of, numbered, random_case, weather
from tests.helpers.oracle import enumerate_answer, joint, sum_to

SEEDS = range(16)


def posteriors(network, sets, batch):
    """(answer, distribution over worlds) for each possible set; the others must have failed."""
    for evidence, answer in zip(sets, batch, strict=True):
        weights = joint(network, numbered(network, evidence))
        assert (answer.error is None) == (weights.sum() > 0)
        if answer.error is None:
            yield answer, weights / weights.sum()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", SEEDS)
def test_probability_and_marginals(seed, engine):
    network, circuit, sets = random_case(seed, sets=11, auxiliary=0.2)
    for evidence, answer in zip(sets, circuit.evaluate_batch(sets, engine=engine), strict=True):
        probability, marginals = enumerate_answer(network, evidence)
        assert answer.probability == pytest.approx(probability, rel=1e-12, abs=0)
        if marginals is None:
            assert (answer.marginals, answer.log_probability) == (None, None)
            assert "impossible" in answer.error
            continue
        assert answer.log_probability == pytest.approx(math.log(probability), abs=1e-12)
        assert answer.marginals == {atom: pytest.approx(row, abs=1e-12) for atom, row in marginals.items()}
        assert all(answer.marginals[atom][state] == 1 for atom, state in evidence.items())
        assert answer == circuit.evaluate(evidence, engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("own_leaves", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_family_marginals(seed, own_leaves, engine):
    network, circuit, sets = random_case(seed, families=own_leaves)
    names = network.variables.names
    for answer, worlds in posteriors(network, sets, circuit.evaluate_batch(sets, families=True, engine=engine)):
        assert list(answer.families) == list(names)
        for child, family in answer.families.items():
            scope = [names.index(name) for name in (*family["parents"], child)]
            assert sorted(scope) == sorted(network.scope(network.family_of[scope[-1]]))
            np.testing.assert_allclose(family["table"], sum_to(worlds, scope), atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_joint_tables(seed):
    network, circuit, sets = random_case(seed)
    scope = np.random.default_rng(seed).permutation(len(network.variables))[: 1 + seed % 4].tolist()
    atoms = [network.variables.names[v] for v in scope]
    for answer, worlds in posteriors(network, sets, circuit.evaluate_batch(sets, joint=atoms)):
        assert answer.joint["variables"] == atoms
        np.testing.assert_allclose(answer.joint["table"], sum_to(worlds, scope), atol=1e-12)


def test_an_oversize_joint_table_is_refused_at_once():
    circuit = markov_chain(80)
    with pytest.raises(relac.LimitError, match="choose fewer"):
        circuit.evaluate(joint=circuit.variables)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", SEEDS)
def test_soft_evidence_for_all_rows_and_for_each(seed, engine):
    network, circuit, sets = random_case(seed)
    rng, sizes = np.random.default_rng(seed), network.variables.cardinalities
    shared, own = 3 * rng.random(sizes[0]), rng.random((len(sets), sizes[1]))
    batch = circuit.evaluate_batch(sets, soft={"v0": shared, "v1": own}, joint=["v2", "v1"], mpe=True, engine=engine)
    for row, evidence in enumerate(sets):
        weights = (joint(network, numbered(network, evidence)).T * shared * own[row][:, None]).T
        assert batch.probability[row] == pytest.approx(weights.sum() / (joint(network).sum() or 1))
        if total := weights.sum():
            marginals = np.concatenate([sum_to(weights, [v]) for v in range(len(sizes))]) / total
            np.testing.assert_allclose(batch.marginals[row], marginals, atol=1e-12)
            np.testing.assert_allclose(batch.joint["table"][row], sum_to(weights, [2, 1]) / total, atol=1e-12)
            assert batch.mpe["probability"][row] == pytest.approx(weights.max() / joint(network).sum())


def test_soft_evidence_is_a_likelihood_and_leaves_the_circuit_unchanged():
    circuit = circuit_for(weather())
    answer = circuit.evaluate(soft={"rain": {True: 0.8, "false": 0.2}})
    assert answer.marginals["rain"]["true"] == pytest.approx(0.5)
    assert circuit.evaluate().marginals["rain"]["true"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    "likelihoods", [[1], [1, -1], [1, math.nan], [1, math.inf], "ab", {"true": 1}, None, [[1], []]]
)
def test_bad_likelihoods_are_refused(likelihoods):
    with pytest.raises(relac.EvidenceError, match="rain"):
        circuit_for(weather()).evaluate(soft={"rain": likelihoods})


def test_a_row_of_bad_likelihoods_fails_alone():
    batch = circuit_for(weather()).evaluate_batch([{}] * 3, soft={"rain": [[1, -1], [1, 1], [0, 0]]})
    assert list(batch.errors) == [0, 2]
    np.testing.assert_allclose(batch.probability, [np.nan, 1, 0])


@pytest.mark.parametrize("seed", SEEDS)
def test_most_probable_explanation(seed):
    network, circuit, sets = random_case(seed)
    for answer, worlds in posteriors(network, sets, circuit.evaluate_batch(sets, mpe=True)):
        best = tuple(numbered(network, answer.mpe["assignment"]).values())
        assert worlds[best] == pytest.approx(worlds.max())
        assert answer.mpe["probability"] == pytest.approx(worlds.max() * answer.probability)
        assert answer.mpe["log_probability"] == pytest.approx(math.log(answer.mpe["probability"]))
        assert answer.mpe["over_auxiliaries"] is False


def test_the_mpe_is_not_the_best_state_of_each_variable():
    answer = circuit_for(network_of(a=([], [0.4]), b=(["a"], [0.5, 1.0]))).evaluate(mpe=True)
    assert answer.marginals["a"]["false"] > 0.5
    assert answer.mpe["assignment"] == {"a": "true", "b": "true"}
    assert answer.mpe["probability"] == pytest.approx(0.4)


def test_the_mpe_says_when_it_maximised_over_random_auxiliary_nodes():
    builder = GroundNetworkBuilder()
    builder.family(builder.variable(), [], Table(np.array([0.3, 0.7])))
    builder.family(builder.variable("a"), [0], Table(np.array([[0.5, 0.5], [0.2, 0.8]])))
    with pytest.warns(relac.RelacWarning, match="compile with --mpe"):
        mpe = circuit_for(builder.build()).evaluate(mpe=True).mpe
    assert mpe["over_auxiliaries"] is True
    assert mpe["probability"] == pytest.approx(0.7 * 0.8)


@pytest.mark.parametrize("seed", SEEDS)
def test_samples_follow_the_posterior(seed):
    network, circuit, sets = random_case(seed, sets=1, variables=5)
    weights, count = joint(network, numbered(network, sets[0])), 20_000
    if not weights.sum():
        with pytest.raises(relac.ImpossibleEvidenceError):
            circuit.sample(1, sets[0])
        return
    counts, expected = np.zeros(weights.shape), count * weights / weights.sum()
    np.add.at(counts, tuple(circuit.sample(count, sets[0], seed=seed).T), 1)
    assert not counts[weights == 0].any()
    assert (np.abs(counts - expected) <= 5 * np.sqrt(expected) + 2).all()


def test_a_seed_fixes_the_samples_however_they_are_cut():
    circuit = markov_chain(20)
    samples = circuit.sample(50, seed=7)
    np.testing.assert_array_equal(np.concatenate(list(circuit._sample_blocks(50, None, 7, 8))), samples)
    assert (circuit.sample(50, seed=8) != samples).any()
    assert (circuit.sample(50) != circuit.sample(50)).any()
    assert circuit.sample(0).shape == (0, 20)
    for count, seed in ((-1, 0), (1.5, 0), (1, -1), (10**30, 0)):
        with pytest.raises(relac.RelacError):
            circuit.sample(count, seed=seed)


def named_network(p, w, undirected):
    """Uses every operation on parameters."""
    p, w = parameter("#p", p), parameter("$w", w)
    chances = [apply("logistic", w * p - 0.3), apply("maximum", p, 0.1) / (1 + apply("exp", w))]
    network = network_of(a=([], [p]), b=(["a"], chances), c=(["b"], [p * p, 0.5]))
    builder = GroundNetworkBuilder()
    for v, name in enumerate(network.variables.names):
        builder.family(builder.variable(name), network.scope_lists[v][:-1], network.distribution(v))
    if undirected:
        builder.factor([0, 2], Table.of([apply("exp", w), 1.0, 2.0, p], [2, 2]))
    return builder.build()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("families", [False, True])
@pytest.mark.parametrize("undirected", [False, True])
def test_gradient_by_named_parameter(undirected, families, engine):
    def log_probability(p, w):
        return math.log(enumerate_answer(named_network(p, w, undirected), {"c": "true"})[0])

    circuit, step = circuit_for(named_network(0.3, 0.7, undirected), families=families), 1e-6
    assert circuit.evaluate({"c": True}, gradient=True, engine=engine).gradient["parameters"] == {
        "#p": pytest.approx((log_probability(0.3 + step, 0.7) - log_probability(0.3 - step, 0.7)) / (2 * step)),
        "$w": pytest.approx((log_probability(0.3, 0.7 + step) - log_probability(0.3, 0.7 - step)) / (2 * step)),
    }


def test_gradient_by_a_parameter_that_is_zero():
    circuit = circuit_for(weather(rain=parameter("p", 0.0)))
    assert circuit.evaluate({"wet": True}, gradient=True).gradient["parameters"] == {"p": pytest.approx(0.9 / 0.1)}


@pytest.mark.parametrize("seed", SEEDS)
def test_gradient_by_table_entry(seed):
    network, circuit, sets = random_case(seed, families=True, kinds=("table",))
    prior = joint(network) / (joint(network).sum() or 1)
    for answer, worlds in posteriors(network, sets, circuit.evaluate_batch(sets, gradient=True)):
        for v, name in enumerate(network.variables.names):
            entries = network.distribution(v).values
            expected = sum_to(worlds if network.directed.all() else worlds - prior, network.scope(v))
            table = np.array(answer.gradient["tables"][name]["table"], dtype=float)
            np.testing.assert_allclose(table, expected / np.where(entries, entries, np.nan), atol=1e-9)
        json.dumps(answer.to_dict(), allow_nan=False)


@pytest.mark.parametrize("undirected", [False, True])
def test_new_named_parameters_answer_as_a_new_compile(undirected):
    circuit = circuit_for(named_network(0.3, 0.7, undirected))
    before = circuit.evaluate({"c": True})
    changed = circuit.with_parameters({"p": 1, "$w": -2.0})
    probability, marginals = enumerate_answer(named_network(1.0, -2.0, undirected), {"c": "true"})
    assert changed.parameters == {"#p": 1.0, "$w": -2.0}
    assert changed.evaluate({"c": True}).probability == pytest.approx(probability)
    assert changed.evaluate({"c": True}).marginals["b"] == pytest.approx(marginals["b"])
    assert circuit.evaluate({"c": True}) == before


@pytest.mark.parametrize(
    ("values", "message"),
    [({"p": 1.5}, "a probability in the model"), ({"p": "x"}, "finite"), ({"#pp": 0.1}, "did you mean '#p'")],
)
def test_bad_named_parameters_are_refused(values, message):
    with pytest.raises(relac.InputError, match=message):
        circuit_for(named_network(0.3, 0.7, False)).with_parameters(values)


def test_new_tables_may_change_ones_but_not_zeros():
    circuit = circuit_for(weather(rain=parameter("p", 0.2)), families=True)
    changed = circuit.with_parameters({"rain": [0.5, 0.5], "wet": [[0.7, 0.3], [0, 1]]})
    assert changed.evaluate({"wet": True}).probability == pytest.approx(0.65)
    assert changed.with_parameters({"p": 0.9}).evaluate({"rain": True}).probability == pytest.approx(0.5)
    with pytest.raises(relac.QueryError, match="rain=true, wet=false is a compiled-in zero"):
        circuit.with_parameters({"wet": [[0.7, 0.3], [0.1, 0.9]]})
    for table in ([[0.7, 0.4], [0, 1]], [[-0.5, 1.5], [0, 1]], [[math.nan, 1], [0, 1]]):
        with pytest.raises(relac.InputError, match="row of wet for rain=false"):
            circuit.with_parameters({"wet": table})
    with pytest.raises(relac.InputError, match=r"shape \(2, 2\)"):
        circuit.with_parameters({"wet": [0.5, 0.5]})


def test_a_query_that_cannot_be_honoured_names_the_option():
    whole, pruned = circuit_for(weather()), circuit_for(weather(), pruned=True, has_likelihood=False)
    refusals = [
        ("--families", lambda: whole.evaluate(gradient=True)),
        ("--families", lambda: whole.with_parameters({"rain": [0.5, 0.5]})),
        ("--likelihood", lambda: pruned.evaluate(gradient=True)),
        ("--mpe", lambda: pruned.evaluate(mpe=True)),
        ("--query 'snow'", lambda: pruned.evaluate(query="snow")),
        ("--query 'snow'", lambda: pruned.evaluate(joint=["rain", "snow"])),
        ("--joint", lambda: markov_chain(2).evaluate(families=True)),
    ]
    for option, ask in refusals:
        with pytest.raises(relac.QueryError, match=option):
            ask()


@pytest.mark.parametrize("engine", ENGINES)
def test_an_empty_batch_answers_every_query(engine):
    circuit = circuit_for(weather(), families=True)
    batch = circuit.evaluate_batch([], families=True, joint=["rain", "wet"], gradient=True, mpe=True, engine=engine)
    assert batch.marginals.shape == (0, 6)
    assert batch.joint["table"].shape == batch.families["wet"]["table"].shape == (0, 2, 2)
    assert batch.mpe["assignment"].shape == (0, 3)
