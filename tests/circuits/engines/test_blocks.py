"""Circuits with block nodes, against enumeration, in every kind of number and with too little memory."""

import itertools
import math
import pickle
import random
from collections import Counter

import numpy as np
import pytest

import relac
from relac.circuits.engines import block_descent, block_engine, slices
from relac.circuits.engines.block_numbers import Block, Ring, multiply
from relac.circuits.engines.block_schedule import Schedule
from relac.circuits.engines.choice import engine_for
from relac.circuits.engines.sets import Sets
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.support.monitor import Monitor
from tests.circuits.helpers import ENGINES, circuit_for, numbered
from tests.compile.dense.helpers import clique, dense_circuit, lattice
from tests.helpers.networks import random_evidence, random_network
from tests.helpers.oracle import enumerate_answer, joint, sum_to


def assert_answers(circuit, network, sets, **options):
    for evidence, answer in zip(sets, circuit.evaluate_batch(sets, **options), strict=True):
        probability, marginals = enumerate_answer(network, evidence)
        assert answer.probability == pytest.approx(probability, rel=1e-11, abs=0)
        for atom, expected in (marginals or {}).items():
            assert answer.marginals[atom] == pytest.approx(expected, rel=1e-10, abs=0)


def sets_of(circuit, evidence):
    return Sets(circuit.encode(evidence))


@pytest.fixture
def memory(monkeypatch):
    """Sets the bytes that the engine takes to be free."""
    return lambda size: monkeypatch.setattr(Monitor, "free_memory", lambda _: size)


@pytest.fixture
def schedules(monkeypatch):
    """Those that had to be fitted to the memory."""
    made, fitted = [], Schedule.fitted
    monkeypatch.setattr(Schedule, "fitted", lambda *given: made.append(fitted(*given)) or made[-1])
    return made


@pytest.mark.parametrize("ring", Ring)
@pytest.mark.parametrize("seed", range(18))
def test_a_product_is_right_whatever_the_order_of_the_axes(seed, ring):
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    sizes = []
    while math.prod(sizes) < (300, 20_000, 100_000)[seed % 3]:
        sizes.append(rng.choice([2, 2, 2, 3, 4, 7, 11]))
    roles = rng.sample(["ab", "ac", "bc", "abc", "ab", "ac", "a", "b", "c"], rng.randint(1, 6))
    members = [rng.choice(roles) for _ in sizes]
    scopes = [rng.sample(axes := [at for at, each in enumerate(members) if x in each], len(axes)) for x in "abc"]
    shape = np.array([[size, 0, 0, 0] for size in sizes])
    for column, scope in enumerate(scopes, 1):
        shape[scope, column] = [math.prod(sizes[axis] for axis in scope[at + 1 :]) for at in range(len(scope))]
    a, b, c = (numbers.random([sizes[axis] for axis in scope]) for scope in scopes)
    a, b = np.where(a < 0.2, 0, a), np.where(b < 0.2, 0, b)
    every = list(range(len(sizes)))
    terms = np.einsum(a, scopes[0], b, scopes[1], np.ones(sizes), every, every)
    terms = terms.transpose(scopes[2] + [axis for axis in every if axis not in scopes[2]]).reshape(c.size, -1)
    expected = terms.max(axis=1) if ring == Ring.MAXIMA else terms.sum(axis=1)
    with np.errstate(divide="ignore"):
        operands = [x.ravel() if ring == Ring.SUMS else np.log2(x.ravel()) for x in (a, b)]
    for engine in ENGINES:
        made = multiply(ring, engine, shape, *(Block(x, 0, x.max()) for x in operands), np.full(c.size, np.nan), 2)
        values = made.values if ring == Ring.SUMS else np.exp2(made.values)
        np.testing.assert_allclose(np.ldexp(values, made.exponent), expected, rtol=1e-10)
        assert made.top == made.values.max()


def test_threads_do_not_change_a_long_sum():
    a, b = (Block(np.random.default_rng(seed).random(2**21), 0, 1.0) for seed in (0, 1))
    shape = np.array([[2**20, 2, 2, 0], [2, 1, 1, 1]])
    one, two = (multiply(Ring.SUMS, "native", shape, a, b, np.empty(2), threads) for threads in (1, 2))
    assert one.values.tolist() == two.values.tolist()
    np.testing.assert_allclose(np.ldexp(one.values, one.exponent), (a.values * b.values).reshape(-1, 2).sum(axis=0))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_term_that_underflows_is_noticed(engine):
    a = Block(np.array([1e200, 1e-200]), 0, 1e200)
    made = multiply(Ring.SUMS, engine, np.array([[2, 1, 1, 1]]), a, a, np.empty(2), 1)
    assert made.values[1] == 0
    assert 2 * math.log2(1e-200) < made.loss + made.exponent < 2 * math.log2(1e200) - 1400
    assert np.float64(1e-300) * 1e-20 > 0


@pytest.mark.parametrize("seed", range(30))
def test_answers_match_enumeration(seed):
    network = random_network(seed, kinds=("table", "rules", "noisy"), auxiliary=0.2, factors=2 * (seed % 3 == 0))
    circuit, rng = dense_circuit(network, traced=(0, 6)[seed % 2]), random.Random(seed)
    if joint(network).any():
        assert_answers(
            circuit, network, [random_evidence(rng, network) for _ in range(9)], engine=ENGINES[seed % 4 // 2]
        )


@pytest.mark.parametrize("seed", range(8))
def test_derivatives_match_those_of_edges(seed):
    network, rng = random_network(seed, kinds=("table",)), random.Random(seed)
    dense, edges = dense_circuit(network, 6 * (seed % 2), families=True), circuit_for(network, families=True)
    sets, weights = sets_of(dense, [random_evidence(rng, network) for _ in range(20)]), np.arange(20.0)
    values = np.random.default_rng(seed).random(len(dense._compiled.parameters.values))
    values[0] = 0
    found, expected = (engine_for(each._compiled).totals(sets, weights, values, 2) for each in (dense, edges))
    np.testing.assert_allclose(np.ldexp(found.mantissas, found.exponents), np.ldexp(*expected[:2]))
    np.testing.assert_allclose(found.derivatives, expected.derivatives)


def numbers_in(answer):
    """Without the assignments, between which ties may fall either way."""
    if isinstance(answer, dict):
        answer = [part for key, part in answer.items() if key != "assignment"]
    return [each for part in answer for each in numbers_in(part)] if isinstance(answer, list) else [answer]


@pytest.mark.parametrize("seed", range(6))
def test_every_kind_of_query_matches_that_on_edges(seed):
    network, rng = random_network(seed, kinds=("table",), factors=seed % 2), random.Random(seed)
    dense, edges = dense_circuit(network, 4 * (seed // 3), families=True), circuit_for(network, families=True)
    sets, atoms = [random_evidence(rng, network) for _ in range(3)], dense.variables[:2]
    soft = {atoms[0]: 1 + np.arange(len(dense.states[atoms[0]]))}
    options = {"families": True, "gradient": True, "joint": atoms, "mpe": True, "map": atoms, "top": 2, "soft": soft}
    found, expected = (
        [each.to_dict() for each in circuit.evaluate_batch(sets, **options)] for circuit in (dense, edges)
    )
    assert numbers_in(found) == pytest.approx(numbers_in(expected))


def far_apart(links=5):
    """Each of x0, x1, ... makes the state 1 of `hub` 1e-300 times less likely, and `seen` copies the hub."""
    builder = GroundNetworkBuilder()
    hub = builder.variable("hub")
    for at in range(links):
        builder.factor([hub, builder.variable(f"x{at}")], Table(np.array([[1, 3], [1e-300, 1e-300]])))
    builder.factor([hub, builder.variable("seen")], Table(np.eye(2)))
    return builder.build()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("traced", [0, 4])
def test_an_entry_far_below_the_largest_is_not_lost(engine, traced):
    sets = [{"seen": True}, {}, {"seen": True, "hub": False}]
    rare, usual, impossible = dense_circuit(far_apart(), traced).evaluate_batch(sets, engine=engine)
    assert rare.log_probability == pytest.approx(5 * math.log(0.5e-300), rel=1e-13)
    assert (rare.marginals["x0"]["true"], usual.marginals["x0"]["true"]) == pytest.approx((0.5, 0.75))
    assert (impossible.probability, impossible.marginals) == (0, None)


def test_an_underflow_that_cannot_show_costs_no_second_pass(monkeypatch):
    builder = GroundNetworkBuilder()
    for pair in itertools.combinations([builder.variable(f"v{v}") for v in range(9)], 2):
        builder.factor(pair, Table(np.array([[1, 1e-60], [1e-60, 1.1]])))
    network, losses, added = builder.build(), [], block_engine.BlockEngine._added

    def watched(engine, passes):
        outcome = added(engine, passes)
        losses.append((passes.ring, outcome.losses.mantissas.any()))
        return outcome

    monkeypatch.setattr(block_engine.BlockEngine, "_added", watched)
    assert dense_circuit(network).evaluate().marginals["v0"]["true"] == pytest.approx(1 / (1 + 1.1**-36))
    assert losses == [(Ring.SUMS, True)]


@pytest.mark.parametrize("seed", range(40))
def test_extreme_tables_give_the_answers_of_edges(seed, memory):
    rng, builder = random.Random(seed), GroundNetworkBuilder()
    variables, step = [builder.variable(f"v{v}") for v in range(7)], rng.choice([30, 60, 100])
    for _ in range(24):
        entries = [(rng.random() > 0.05) * rng.random() * 10.0 ** (-step * rng.randrange(4)) for _ in range(4)]
        builder.factor(rng.sample(variables, 2), Table(np.reshape(entries, (2, 2))))
    network = builder.build()
    dense, edges = dense_circuit(network, 4 * (seed % 2)), circuit_for(network)
    sets = sets_of(dense, [random_evidence(rng, network) for _ in range(4)])
    asked = np.arange(7, dtype=np.int32), np.arange(14, 14 + seed % 3, dtype=np.int32), 1
    expected = engine_for(edges._compiled).sweep(sets, *asked)
    if seed % 5 == 0:
        memory(20_000 if seed % 4 == 3 else 5000)
    found = engine_for(dense._compiled, ENGINES[seed % 4 == 3]).sweep(sets, *asked)
    possible = expected.mantissas > 0
    assert (found.mantissas > 0).tolist() == possible.tolist()
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours[possible], theirs[possible], rtol=1e-10, atol=1e-320)


@pytest.mark.parametrize("engine", ENGINES)
def test_slices_add_up(engine, memory, schedules):
    network = clique([3, 2, 4, 3, 2, 3, 3, 2, 3])
    circuit = dense_circuit(network, 8)
    memory(12_000 if engine == "native" else 48_000)
    assert_answers(circuit, network, [{"v2": "3"}, {}], engine=engine, threads=1)
    assert schedules[-1].slices > 1


def test_checkpoints_come_before_slices(memory, schedules):
    circuit = dense_circuit(lattice(60, 9), 64)
    expected = circuit.evaluate({"v7": "1"})
    whole = Schedule(circuit._compiled.blocks, 1, *[[True] * circuit._compiled.blocks.tables] * 2)
    circuit = pickle.loads(pickle.dumps(circuit))
    memory(whole.memory * 0.8)
    assert circuit.evaluate({"v7": "1"}) == expected
    assert (schedules[-1].slices, schedules[-1].memory < 0.64 * whole.memory) == (1, True)


def test_slices_can_run_elsewhere(monkeypatch):
    network, sent = clique([3, 2, 4, 3, 2, 3]), []

    def mapper(function, items):
        sent.extend(items)
        return map(pickle.loads(pickle.dumps(function)), items)

    monkeypatch.setattr(slices, "_LONG_SECONDS", 0)
    with slices.run_slices_with(mapper):
        assert_answers(dense_circuit(network), network, [{"v1": "0"}])
    assert max(sent) + 1 >= block_engine._WORKER_SLICES


def test_a_run_of_days_is_refused_with_its_estimate(memory):
    circuit = circuit_for(lattice(22, 22), backend="dense")
    memory(2000)
    with pytest.raises(relac.LimitError, match=r"would take over [\d,]+ days of one core; raise --memory-limit"):
        circuit.evaluate()


@pytest.mark.parametrize("seed", range(12))
def test_the_most_probable_state_is_the_heaviest_world(seed, memory, monkeypatch):
    network = clique([3, 2, 4, 3, 2, 3, 3]) if seed < 4 else random_network(seed, kinds=("table",))
    circuit, rng = dense_circuit(network, 6 if seed in (1, 3) else 0), random.Random(seed)
    monkeypatch.setattr(block_descent, "_TERMS", 5)
    if seed < 2:
        memory(4000)
    sets = [random_evidence(rng, network) for _ in range(3)]
    found = block_descent.most_probable(circuit._compiled, sets_of(circuit, sets))
    for evidence, states, mantissa, exponent in zip(sets, *found, strict=True):
        weights = joint(network, numbered(network, evidence))
        assert math.ldexp(mantissa, int(exponent)) == pytest.approx(weights.max())
        assert weights[tuple(states)] == pytest.approx(weights.max())


@pytest.mark.parametrize(("terms", "free"), [(2**18, 2**30), (2, 2**30), (2**18, 2500)])
def test_samples_follow_the_posterior(terms, free, memory, monkeypatch):
    network, count = clique([3, 2, 4, 3, 2, 3]), 40_000
    circuit = dense_circuit(network, 6)
    monkeypatch.setattr(block_descent, "_TERMS", terms)
    monkeypatch.setattr(Monitor, "reserve", lambda *_: None)
    memory(free)
    sets = sets_of(circuit, [{"v1": "1"}])
    samples = block_descent.draw(circuit._compiled, sets, 7, 0, count)
    weights = joint(network, {1: 1})
    expected, seen = count * weights / weights.sum(), Counter(map(tuple, samples.tolist()))
    worlds = list(map(tuple, np.argwhere(weights).tolist()))
    assert set(seen) <= set(worlds)
    assert sum((seen[world] - expected[world]) ** 2 / expected[world] for world in worlds) < 1.4 * len(worlds)
    assert sum_to(expected, [0]) == pytest.approx(np.bincount(samples[:, 0]), rel=0.05)
    assert block_descent.draw(circuit._compiled, sets, 7, 10, 5).tolist() == samples[10:15].tolist()


def test_samples_reach_an_entry_far_below_the_largest():
    circuit = dense_circuit(far_apart())
    samples = block_descent.draw(circuit._compiled, sets_of(circuit, [{"seen": True}]), 0, 0, 400)
    assert samples[:, 0].all()
    assert samples[:, 1:-1].mean() == pytest.approx(0.5, abs=0.05)
    with pytest.raises(relac.ImpossibleEvidenceError):
        block_descent.draw(circuit._compiled, sets_of(circuit, [{"seen": True, "hub": False}]), 0, 0, 1)
