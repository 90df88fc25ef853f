"""Marginal MAP, the exact MPE and the k best, against enumeration and closed forms."""

import math
import os
import random
from functools import partial
from itertools import product

import numpy as np
import pytest

import relac
from relac.circuits.queries import marginal_map
from relac.models.distributions import Noisy, Table
from relac.models.network import GroundNetworkBuilder
from relac.support.monitor import Monitor
from tests.circuits.helpers import HandMade, circuit_for, markov_chain, network_of, numbered, weather
from tests.compile.dense.helpers import dense_circuit
from tests.helpers.networks import random_evidence, random_network
from tests.helpers.oracle import joint, sum_to


def check_ranking(found, network, weights, atoms, top):
    """`weights` are the probabilities of all worlds together with the evidence."""
    scope = [network.variables.names.index(atom) for atom in atoms]
    table = sum_to(weights, scope)
    ranking = [found, *found.get("next", ())]
    expected = sorted(table[table > 0], reverse=True)[:top]
    assert [each["probability"] for each in ranking] == pytest.approx(expected, rel=1e-9, abs=0)
    cells = [tuple(map(numbered(network, each["assignment"]).get, scope)) for each in ranking]
    assert [table[cell] for cell in cells] == pytest.approx(expected, rel=1e-9, abs=0)
    assert len(set(cells)) == len(cells)
    assert list(found["assignment"]) == list(atoms)


@pytest.mark.parametrize("search", ["terms", "branching", "sums", "too wide"])
@pytest.mark.parametrize("backend", ["eliminate", "ddnnf", "dense"])
@pytest.mark.parametrize("seed", range(4 * int(os.environ.get("RELAC_FUZZ_ROUNDS", "1"))))
def test_the_best_assignments_agree_with_enumeration(seed, backend, search, monkeypatch):
    idle = {name: 0 for name in vars(marginal_map) if "_WORK" in name}
    settings = {"terms": {"_FIRST_WORK": 10**12}, "too wide": {"_LEAST_WIDTH": 2, "_EDGES_PER_TERM": 10**9}}
    for name, value in settings.get(search, idle).items():
        monkeypatch.setattr(marginal_map, name, value)
    if search == "sums":
        monkeypatch.setattr(marginal_map, "_MAX_EXPANDED", 0)
        monkeypatch.setattr(marginal_map._core, "relax", lambda *_: (0.0, 0))
    network = random_network(seed, variables=9, auxiliary=0.3 * (seed % 4 > 0), factors=2 * (seed % 3 == 0))
    make = dense_circuit if backend == "dense" else partial(circuit_for, backend=backend)
    circuit, rng = make(network, exact_mpe=True), random.Random(seed)
    for top in (1, 1, 2, 12):
        evidence = random_evidence(rng, network)
        atoms = rng.sample(circuit.variables, rng.randint(1, len(circuit.variables)))
        soft = {atom: [rng.uniform(0.1, 3) for _ in circuit.states[atom]] for atom in circuit.variables[:1]}
        weights = joint(network, numbered(network, evidence)) / (joint(network).sum() or 1)
        for atom, likelihoods in soft.items():
            axis = network.variables.names.index(atom)
            weights = np.moveaxis(np.moveaxis(weights, axis, -1) * likelihoods, -1, axis)
        (answer,) = circuit.evaluate_batch([evidence], soft=soft, mpe=True, map=atoms, top=top)
        if not weights.any():
            assert answer.map is answer.mpe is None
            continue
        check_ranking(answer.map, network, weights, atoms, top)
        check_ranking(answer.mpe, network, weights, circuit.variables, top)
        assert answer.mpe["over_auxiliaries"] is False


def noisy_or(priors, strengths):
    builder = GroundNetworkBuilder()
    causes = [builder.variable(f"c{at}") for at in range(len(priors))]
    for cause, prior in zip(causes, priors, strict=True):
        builder.family(cause, [], Table(np.array([1 - prior, prior])))
    effects = tuple(np.array([[1.0, 0.0], [1 - strength, strength]]) for strength in strengths)
    builder.family(builder.variable("y"), causes, Noisy("max", effects, np.array([1.0, 0.0])))
    return builder.build()


@pytest.fixture
def polls(monkeypatch):
    """The search polls after a fixed amount of work, so its polls count that work."""
    seen = []
    monkeypatch.setattr(marginal_map, "interruptible", seen.append)
    return seen


@pytest.mark.parametrize("backend", ["eliminate", "ddnnf"])
@pytest.mark.parametrize(
    "kinds", [[(0.5, 0.1, 50)], [(0.45, 0.02, 50)], [(0.45, 0.02, 20), (0.48, 0.01, 20), (0.3, 0.1, 10)]]
)
def test_a_noisy_or_of_fifty_causes_with_millions_of_ties(kinds, backend, polls):
    def probability(counts):
        pairs = list(zip(kinds, counts, strict=True))
        prior = math.prod(p**on * (1 - p) ** (size - on) for (p, _, size), on in pairs)
        return prior * (1 - math.prod((1 - q) ** on for (_, q, _), on in pairs))

    causes = [(p, q) for p, q, size in kinds for _ in range(size)]
    random.Random(0).shuffle(causes)
    circuit = circuit_for(noisy_or(*zip(*causes, strict=True)), backend=backend, exact_mpe=True)
    mpe = circuit.evaluate({"y": True}, mpe=True).mpe
    best = max(map(probability, product(*(range(size + 1) for _, _, size in kinds))))
    assert mpe["probability"] == pytest.approx(best, rel=1e-9, abs=0)
    assert circuit.evaluate(mpe["assignment"]).probability == pytest.approx(best, rel=1e-9, abs=0)
    assert len(polls) < 50


def test_a_long_chain_needs_no_deep_recursion_and_does_not_underflow():
    circuit = markov_chain(20_000)
    found = circuit.evaluate({"x0": True}, map=circuit.variables[::2]).map
    assert set(found["assignment"].values()) == {"true"}
    assert found["log_probability"] == pytest.approx(math.log(0.5) + 9_999 * math.log(0.9**2 + 0.1**2), rel=1e-12)


def test_map_is_not_part_of_the_mpe():
    answer = circuit_for(network_of(a=([], [0.4]), b=(["a"], [0.5, 1.0]))).evaluate(mpe=True, map="a", top=5)
    assert answer.mpe["assignment"]["a"] == "true"
    assert answer.to_dict()["map"] == {
        "assignment": {"a": "false"},
        "probability": pytest.approx(0.6),
        "log_probability": pytest.approx(math.log(0.6)),
        "next": [
            {
                "assignment": {"a": "true"},
                "probability": pytest.approx(0.4),
                "log_probability": pytest.approx(math.log(0.4)),
            }
        ],
    }


def test_a_circuit_that_was_not_prepared_flags_its_mpe_and_warns_once():
    network, causes = noisy_or([0.5] * 8, [0.1] * 8), {f"c{at}": True for at in range(8)}
    plain = circuit_for(network)
    with pytest.warns(relac.RelacWarning, match="compile with --mpe") as warnings:
        flagged = [plain.evaluate(causes, mpe=True).mpe for _ in range(2)][-1]
    assert len(warnings) == 1
    assert (flagged["over_auxiliaries"], flagged["assignment"]["y"]) == (True, "false")
    exact = circuit_for(network, exact_mpe=True).evaluate(causes, mpe=True).mpe
    assert (exact["over_auxiliaries"], exact["assignment"]["y"]) == (False, "true")


def test_rows_of_a_batch_fail_alone():
    sets = [{"wet": True}, {"wet": "maybe"}, {"rain": True, "wet": False}, {"wet": False}]
    batch = circuit_for(weather()).evaluate_batch(sets, map="rain", top=2)
    assert batch.assigned == {"map": ("rain",)}
    assert batch.map["assignment"].tolist() == [[1], [-1], [-1], [0]]
    assert batch.map["next"][0]["assignment"].tolist() == [[0], [-1], [-1], [-1]]
    np.testing.assert_allclose(batch.map["next"][0]["probability"], [0.08, np.nan, np.nan, np.nan])
    assert circuit_for(weather()).evaluate_batch([], map="rain").map["assignment"].shape == (0, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": 2}, "needs --mpe or --map"),
        ({"mpe": True, "top": 0}, "whole number"),
        ({"mpe": True, "top": 10**9}, "at most"),
        ({"map": "rian"}, "did you mean 'rain'"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(relac.RelacError, match=message):
        circuit_for(weather()).evaluate(**options)


def test_a_hard_search_stops_at_its_time_limit():
    rng, builder, count = np.random.default_rng(0), GroundNetworkBuilder(), 300
    for at in range(count):
        hidden, parents = builder.variable(f"h{at}", tuple("abcdef")), [2 * at - 2] * (at > 0)
        builder.family(hidden, parents, Table(rng.dirichlet([0.3] * 6, [6] * len(parents))))
        builder.family(builder.variable(f"x({at})", tuple("abcdef")), [hidden], Table(rng.dirichlet([1] * 6, 6)))
    circuit = circuit_for(builder.build())
    with pytest.raises(relac.LimitError, match="time limit"):
        Monitor(time_limit=0.2).run(lambda: circuit.evaluate(map="x(_)"))


@pytest.mark.parametrize("backend", ["eliminate", "ddnnf"])
@pytest.mark.parametrize("seed", range(2 * int(os.environ.get("RELAC_FUZZ_ROUNDS", "1"))))
def test_remembered_problems_prune_nothing_that_is_wanted(seed, backend, monkeypatch):
    """Along a hidden chain the same terms recur with other weights, and tables in quarters give ties and zeros."""
    monkeypatch.setattr(marginal_map, "_FIRST_WORK", 10**12)
    rng, builder, size = np.random.default_rng(seed), GroundNetworkBuilder(), 2 + seed % 2

    def table(*shape):
        return Table(rng.multinomial(4 if seed % 4 < 2 else 1000, rng.dirichlet([2] * shape[-1]), shape[:-1]) / 1.0)

    for at in range(11):
        shown = builder.variable(f"x({at})")
        hidden = builder.variable(f"h{at}", tuple("abc")[:size])
        builder.factor([2 * at - 1] * (at > 0) + [shown, hidden], table(*[size] * (at > 0), 2, size))
        builder.factor([hidden], Table(rng.integers(1, 3, size) / 1.0))
    circuit = circuit_for(builder.build(), backend=backend)
    joints = np.array(circuit.evaluate(joint="x(_)").joint["table"])
    for top in (1, 4, 30):
        found = circuit.evaluate(map="x(_)", top=top).map
        ranking = [found, *found.get("next", ())]
        cells = {tuple(int(state == "true") for state in each["assignment"].values()) for each in ranking}
        expected = pytest.approx(sorted(joints.ravel(), reverse=True)[:top], rel=1e-9, abs=0)
        assert [each["probability"] for each in ranking] == expected
        assert sorted((joints[cell] for cell in cells), reverse=True) == expected


@pytest.mark.parametrize("copies", [False, True])
def test_long_lists_of_shared_parts(copies):
    """Given the hidden coin, 300 variables are independent, or are all determined."""
    chances = np.tile([0.0, 1.0], (300, 1)) if copies else np.random.default_rng(0).uniform(0.4, 0.6, (300, 2))
    made = HandMade(301, [0.45, 0.55, *(1 - chances).ravel(), *chances.ravel()])
    sides = []
    for side in (0, 1):
        node = made.product(600 + side, made.parameter(side))
        for v in range(300):
            node = made.sum(
                *(made.product(node, 2 * v + s, made.parameter(2 + 600 * s + 2 * v + side)) for s in (0, 1))
            )
        sides.append(node)
    circuit = made.circuit(made.sum(*sides))
    found = circuit.evaluate(map=circuit.variables, top=2).map
    best = np.log([0.45, 0.55]) + np.log(np.maximum(chances, 1 - chances)).sum(axis=0)
    assert found["log_probability"] == pytest.approx(best.max(), rel=1e-12)
    for each in (found, *found["next"]):
        assert circuit.evaluate(each["assignment"]).log_probability == pytest.approx(each["log_probability"])


def test_linked_noisy_ors_take_work_in_proportion_to_their_number(monkeypatch):
    """The circuit must keep each noisy-or's chain in one piece, or five of them are already too many."""
    monkeypatch.setattr(marginal_map, "_FIRST_WORK", 10**8)
    monkeypatch.setattr(marginal_map.Branching, "step", lambda _: pytest.fail("the first turn was not enough"))
    rng, lines = random.Random(0), [f"0.3::y({g}) :- y({g - 1})." for g in range(1, 10)]
    for g, c in product(range(10), range(50)):
        lines.append(f"{rng.uniform(0.3, 0.55):.2f}::c({g},{c}). {rng.uniform(0.02, 0.2):.2f}::y({g}) :- c({g},{c}).")
    circuit = relac.compile_model(relac.parse_model("\n".join(lines), "problog"), mpe=True)
    mpe = circuit.evaluate({"y(4)": True, "y(9)": True}, mpe=True).mpe
    (row,) = circuit.encode([mpe["assignment"]])
    assert circuit.evaluate_batch(row[None]).log_probability[0] == pytest.approx(mpe["log_probability"])
    neighbours = circuit.evaluate_batch(row ^ np.eye(len(row), dtype=row.dtype)).log_probability
    free = [at for at, atom in enumerate(circuit.variables) if atom not in ("y(4)", "y(9)")]
    assert neighbours[free].max() <= mpe["log_probability"] + 1e-9
