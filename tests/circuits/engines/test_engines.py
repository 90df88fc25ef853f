"""The layout, the range of numbers, and answers that do not depend on how the work is cut."""

import math
import os
import pickle
import random
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import relac
from relac.circuits.engines.native_engine import NativeEngine
from relac.circuits.engines.sets import NOTHING, Sets
from relac.models.compiled import PRODUCT, SUM
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from tests.circuits.helpers import ENGINES, HandMade, circuit_for, markov_chain
from tests.helpers.graphs import reached_nodes, terms_of_graph
from tests.helpers.oracle import joint


def untidy(seed, variables=6):
    """A smooth, decomposable graph with empty, single-child, wide, shared and unreachable nodes."""
    rng = random.Random(seed)
    made = HandMade(variables, [rng.random(), rng.random(), 1.0, 0.0, 3.0])
    made_for = {}

    def over(scope, depth):
        if scope in made_for and rng.random() < 0.4:
            return rng.choice(made_for[scope])
        if len(scope) < 2 and (depth <= 0 or rng.random() < 0.4):
            return 2 * scope[0] + rng.randrange(2) if scope else made.parameter(rng.choice([0, 0, 1, 1, 2, 3, 4]))
        if depth > 0 and rng.random() < 0.5:
            node = made.sum(*(over(scope, depth - 1) for _ in range(rng.choice([0, 1, 1, 2, 2, 2, 2, 3, 3]))))
        else:
            count = rng.choice([1, 2, 2, 3, 7]) if scope else rng.randrange(3)
            owners = [rng.randrange(count) for _ in scope]
            parts = [tuple(v for v, owner in zip(scope, owners, strict=True) if owner == part) for part in range(count)]
            node = made.product(*(over(part, depth - 1 - count // 4) for part in parts))
        made_for.setdefault(scope, []).append(node)
        return node

    root = made.sum(*(over(tuple(range(variables)), 3) for _ in range(3)))
    over((0,), 2)
    return made, root


@pytest.mark.parametrize("seed", range(40))
def test_layout_keeps_every_term_and_adds_no_edge(seed):
    made, root = untidy(seed)
    before, after = made.graph(root), made.circuit(root)._compiled.graph
    assert terms_of_graph(after) == terms_of_graph(before)
    assert len(after.children) <= len(before.children)
    assert len(reached_nodes(after)) == len(after.operations)
    sizes = np.diff(after.starts)
    assert 1 not in sizes
    assert (sizes == 0).sum() <= 1


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(40))
def test_any_shape_of_node_is_evaluated_and_differentiated(seed, engine):
    made, root = untidy(seed)
    values = np.concatenate([np.random.default_rng(seed).random(12), made.values])
    weights = np.zeros(12)
    for leaves, count in terms_of_graph(made.graph(root)).items():
        weights[[leaf for leaf in leaves if leaf < 12]] += count * values[list(leaves)].prod()
    soft = {f"x{v}": values[2 * v : 2 * v + 2] for v in range(6)}
    batch, total = made.circuit(root).evaluate_batch([{}], soft=soft, engine=engine), weights[:2].sum()
    assert batch.probability[0] == pytest.approx(total, rel=1e-12, abs=0)
    np.testing.assert_allclose(batch.marginals[0], weights / (total or np.nan))


@pytest.mark.parametrize(
    ("operation", "children", "fault"),
    [(SUM, (0, 2), "not smooth"), (PRODUCT, (0, 1, 2), "twice"), (SUM, (0, 1), "missing"), (SUM, (0, 4), "before")],
)
def test_a_malformed_graph_is_refused(operation, children, fault):
    made = HandMade(2, [])
    with pytest.raises(relac.InputError, match=fault):
        made.circuit(made.node(operation, children))


@pytest.mark.parametrize("engine", ENGINES)
def test_circuits_without_operations_or_variables(engine):
    assert HandMade(1, []).circuit(1).evaluate(engine=engine).marginals == {"x0": {"false": 0, "true": 1}}
    made = HandMade(0, [0.25])
    assert made.circuit(0).evaluate(engine=engine, mpe=True).mpe["probability"] == 0.25
    assert made.circuit(made.product()).evaluate(engine=engine).probability == 1
    assert made.circuit(made.sum()).evaluate_batch([{}], engine=engine).impossible.all()
    assert made.circuit(0).sample(2).shape == (2, 0)


@pytest.mark.parametrize("engine", ENGINES)
def test_tiny_is_not_taken_for_zero(engine):
    evidence = {f"x{v}": v % 2 == 1 for v in range(53) if v != 20}
    answer = markov_chain(53, 1e-20).evaluate(evidence, engine=engine, joint=["x19", "x20"], mpe=True)
    assert answer.probability == 0
    assert answer.log_probability == pytest.approx(math.log(0.5) - 1000 * math.log(10), rel=1e-14)
    assert answer.marginals["x20"]["false"] == pytest.approx(1e-40, rel=1e-12, abs=0)
    assert answer.joint["table"] == [[0, 0], pytest.approx([1e-40, 1], rel=1e-12, abs=0)]
    assert answer.mpe["log_probability"] == pytest.approx(answer.log_probability, rel=1e-14)


def squared(base, times):
    """x0 has the weights base^(2^times) and three times that."""
    made = HandMade(1, [base, 3.0])
    power = made.parameter(0)
    for _ in range(times):
        power = made.product(power, power)
    root = made.sum(made.product(0, power), made.product(1, power, made.parameter(1)))
    return made.circuit(root, undirected=True, backend="lifted")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("base", "times"), [(2.0, 30), (2.0, 60), (0.3, 59), (5e-324, 0), (5e-324, 3), (1.7e308, 0)])
def test_values_far_beyond_doubles_stay_in_range(base, times, engine):
    circuit = squared(base, times)
    assert circuit.evaluate(engine=engine).marginals["x0"]["true"] == pytest.approx(0.75)
    assert circuit.evaluate({"x0": False}, engine=engine).probability == pytest.approx(0.25)
    assert circuit.sample(4000, seed=1).mean() == pytest.approx(0.75, abs=0.04)
    with pytest.raises(relac.QueryError, match="lifted"):
        circuit.evaluate(mpe=True)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("base", [2.0, 0.5])
def test_values_beyond_the_exponent_are_an_error_and_not_zero(base, engine):
    batch = squared(base, 70).evaluate_batch([{}], engine=engine)
    assert "beyond the range" in batch.errors[0]
    assert not batch.impossible[0]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_marginal_below_the_normal_doubles_is_kept(engine):
    answer = markov_chain(1).evaluate(soft={"x0": [1e-200, 1e110]}, engine=engine)
    assert answer.marginals["x0"] == {"false": pytest.approx(1e-310, rel=1e-9, abs=0), "true": 1}


def mixed_sets(count, length=400):
    """A chain, and sets of which every fifth underflows."""
    rng = np.random.default_rng(0)
    matrix = np.where(rng.random((count, length)) < 0.05, rng.integers(0, 2, (count, length)), -1).astype(np.int32)
    matrix[::5, 5:] = np.arange(length - 5) % 2
    return markov_chain(length, 10 ** (-500 / length)), matrix


@pytest.mark.parametrize("engine", ENGINES)
def test_answers_do_not_depend_on_threads_or_blocks(engine):
    circuit, matrix = mixed_sets(300) if engine == "native" else mixed_sets(6, 25)
    whole = circuit.evaluate_batch(matrix, engine=engine, threads=1)
    assert whole.log_probability[0] < -800 < -200 < whole.log_probability[1]
    for size, threads in ((1, 1), (3, 2), (len(matrix), 3)):
        parts = [matrix[first : first + size] for first in range(0, len(matrix), size)]
        batches = [circuit.evaluate_batch(part, engine=engine, threads=threads) for part in parts]
        for field in ("marginals", "log_probability"):
            assert (np.concatenate([getattr(batch, field) for batch in batches]) == getattr(whole, field)).all()


@pytest.mark.parametrize("lanes", [1, 2, 4, 8])
def test_every_instruction_set_gives_the_same_bits(lanes):
    circuit, matrix = mixed_sets(21)
    sweep = NativeEngine(circuit._compiled, lanes).sweep(Sets(matrix), np.arange(400, dtype=np.int32), NOTHING, 1)
    assert (sweep.marginals == circuit.evaluate_batch(matrix).marginals).all()


def test_the_engines_agree():
    circuit, matrix = mixed_sets(12, 50)
    native, reference = (circuit.evaluate_batch(matrix, engine=engine) for engine in ENGINES)
    np.testing.assert_allclose(native.marginals, reference.marginals, rtol=1e-11)
    np.testing.assert_allclose(native.log_probability, reference.log_probability, rtol=1e-13)


def test_a_circuit_may_be_100000_levels_deep():
    circuit = pickle.loads(pickle.dumps(markov_chain(34_000)))
    answer = circuit.evaluate({"x33998": True}, mpe=True)
    assert answer.marginals["x33999"]["true"] == pytest.approx(0.9)
    assert set(answer.mpe["assignment"].values()) == {"true"}


def test_one_circuit_serves_many_threads():
    circuit, matrix = mixed_sets(64)
    with ThreadPoolExecutor(8) as pool:
        parts = list(pool.map(lambda rows: circuit.evaluate_batch(rows).marginals, np.split(matrix, 32)))
    assert (np.concatenate(parts) == circuit.evaluate_batch(matrix).marginals).all()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_circuit_works_after_a_fork():
    circuit, matrix = mixed_sets(300)
    expected = circuit.evaluate_batch(matrix, threads=2).marginals
    if not (child := os.fork()):
        same = False
        try:
            signal.alarm(60)
            same = (circuit.evaluate_batch(matrix, threads=2).marginals == expected).all()
        finally:
            os._exit(0 if same else 1)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize("options", [{"threads": 1}, {"threads": 2}, {"mpe": True}])
def test_native_passes_stop_for_an_interrupt(options, monkeypatch):
    def interrupt(progress):
        raise KeyboardInterrupt

    made = HandMade(1, [])
    node = made.sum(0, 1)
    for _ in range(500):
        node = made.sum(node, *[0, 1] * 100)
    circuit = made.circuit(made.sum(node, node))
    expected = circuit.evaluate()
    monkeypatch.setattr(
        f"relac.circuits.{'queries.descent' if 'mpe' in options else 'engines.native_engine'}.interruptible", interrupt
    )
    with pytest.raises(KeyboardInterrupt):
        circuit.evaluate_batch(np.full((100 if "mpe" in options else 10**6, 1), -1), **options)
    monkeypatch.undo()
    assert circuit.evaluate() == expected


def with_copies(seed):
    """Three free variables of 1 to 5 states, and others that are constant or that copy or shift an earlier one."""
    rng, builder, sizes = random.Random(seed), GroundNetworkBuilder(), []
    for variable in range(8):
        parent = rng.randrange(variable) if variable >= 3 and rng.random() < 0.8 else None
        size = rng.randint(1, 5) if parent is None else sizes[parent]
        table = np.roll(np.eye(size), rng.choice([0, 0, 1]), axis=1)
        if parent is None:
            table = np.random.default_rng(seed).dirichlet([1] * size) if variable < 3 else table[0]
        builder.variable(f"x{variable}", tuple("abcde"[:size]))
        builder.family(variable, [] if parent is None else [parent], Table.of(table.ravel(), table.shape))
        sizes.append(size)
    return builder.build()


@pytest.mark.parametrize("backend", ["eliminate", "ddnnf"])
@pytest.mark.parametrize("seed", range(12))
def test_equal_and_constant_variables_take_evidence_and_have_marginals(seed, backend):
    network, rng = with_copies(seed), np.random.default_rng(seed)
    circuit, sizes = circuit_for(network, backend=backend), network.variables.cardinalities
    matrix = np.where(rng.random((20, 8)) < 0.15, rng.integers(0, sizes, (20, 8)), -1)
    soft = {f"x{v}": rng.random(sizes[v]) for v in rng.choice(8, 3, replace=False)}
    order = rng.permutation(8)[:6].tolist()
    batch = circuit.evaluate_batch(matrix, soft=soft, query=[f"x{v}" for v in order])
    everything = joint(network)
    worlds, weights = np.argwhere(everything), everything[everything > 0]
    weights *= np.prod([each[worlds[:, int(name[1])]] for name, each in soft.items()], axis=0)
    for row, states in enumerate(matrix):
        kept = weights * ((states < 0) | (states == worlds)).all(axis=1)
        expected = np.concatenate([np.bincount(worlds[:, v], kept, sizes[v]) for v in order])
        assert batch.probability[row] == pytest.approx(kept.sum(), rel=1e-12, abs=0)
        np.testing.assert_allclose(batch.marginals[row], expected / (kept.sum() or np.nan), rtol=1e-12)
