"""Counting gives the answers of enumeration, and sizes that no order of elimination can."""

import itertools
import math
import random

import numpy as np
import pytest

import relac
from relac.compile import auto
from relac.compile.dense import backend, counting
from relac.languages.model import NetworkModel
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from tests.circuits.helpers import numbered
from tests.helpers.networks import random_evidence
from tests.helpers.oracle import enumerate_answer, joint


@pytest.fixture
def eager(monkeypatch):
    """`auto` counts any group of three."""
    for module, name, value in [
        *[(auto, name, 0) for name in ("_SMALL", "_SMALL_PER_VARIABLE", "_QUICK")],
        (counting, "_MIN_GROUP", 3),
        (backend, "_MIN_COUNTING_GAIN", 1e-6),
    ]:
        monkeypatch.setattr(module, name, value)


def random_groups(seed):
    """Two groups, joined in one of several ways, with some tables that set their members apart."""
    rng, builder = random.Random(seed), GroundNetworkBuilder()

    def table(*scope):
        shape = [len(builder.states[v]) for v in scope]
        return np.array(
            [rng.choice([0, 1, *(rng.random() for _ in range(9))]) for _ in range(math.prod(shape))]
        ).reshape(shape)

    xs, ys = (
        [builder.variable(f"{name}{at}", states) for at in range(rng.randint(4, 5))]
        for name, states in (("x", tuple("abc"[: rng.choice([2, 3])])), ("y", ("a", "b")))
    )
    across, within = table(xs[0], ys[0]), table(xs[0], xs[1]) + 0.1
    if seed % 5 == 0 and across.shape == (2, 2):
        across = across + across.T
    for x, y in itertools.product(xs, ys):
        for _ in range(1 + (seed % 7 == 0)):
            builder.factor(*(([x, y], Table(across)) if rng.random() < 0.7 else ([y, x], Table(across.T.copy()))))
    for pair in [(), itertools.permutations(xs, 2), itertools.combinations(xs, 2), itertools.combinations(xs, 2)][
        seed % 4
    ]:
        builder.factor(pair, Table(within * within.T if seed % 4 == 2 else within))
    for _ in range(4):
        builder.factor(scope := rng.sample(xs + ys, rng.randint(1, 3)), Table(table(*scope) + 0.1))
    return builder.build()


@pytest.mark.parametrize("seed", range(20))
def test_counted_answers_match_enumeration(seed, eager):
    network, rng = random_groups(seed), random.Random(seed)
    circuit = relac.compile_model(NetworkModel(network))
    assert "counted" in circuit.info()["reason"]
    sets = [random_evidence(rng, network) for _ in range(3)]
    for evidence, answer in zip(sets, circuit.evaluate_batch(sets, mpe=True), strict=True):
        probability, marginals = enumerate_answer(network, evidence)
        assert answer.probability == pytest.approx(probability)
        for atom, expected in (marginals or {}).items():
            assert answer.marginals[atom] == pytest.approx(expected)
        if marginals:
            best = joint(network, numbered(network, evidence)).max() / joint(network).sum()
            assert answer.mpe["probability"] == pytest.approx(best)


def bipartite(side, linked=False):
    """Each pair weighs 1.01 when both are true: by its own table, or once its own link is summed out."""
    builder = GroundNetworkBuilder()
    xs, ys = ([builder.variable(f"{name}{at}") for at in range(side)] for name in "xy")
    direct, through = (
        Table(np.array([[1, 1], [1, 1.01]])),
        Table(np.array([[[0.5, 0.5]] * 2, [[0.5, 0.5], [0.5, 0.51]]])),
    )
    for x, y in itertools.product(xs, ys):
        builder.factor(*(([x, y, builder.variable(f"link{x}_{y}")], through) if linked else ([x, y], direct)))
    return NetworkModel(builder.build())


def chance_of_x0(side):
    weights = [math.comb(side, k) * (1 + 1.01**k) ** side for k in range(side + 1)]
    return sum(k * weight for k, weight in enumerate(weights)) / side / sum(weights)


def test_a_complete_bipartite_graph_takes_a_square_number_of_edges():
    circuit = relac.compile_model(bipartite(50))
    assert circuit.info()["edges"] < 12 * 50**2
    assert circuit.evaluate().marginals["x0"]["true"] == pytest.approx(chance_of_x0(50))


def test_the_variable_of_each_pair_is_summed_out_unless_it_is_asked_about():
    circuit = relac.compile_model(bipartite(40, linked=True), query=["x0", "link1_41"], optional=["y3"])
    assert len(circuit.variables) == 81
    assert circuit.evaluate().marginals["x0"]["true"] == pytest.approx(chance_of_x0(40))
    with pytest.raises(relac.EvidenceError):
        circuit.evaluate({"link0_40": True})
