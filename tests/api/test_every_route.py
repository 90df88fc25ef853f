"""Every query, on circuits from each language and back end, whole or pruned, against the table of all worlds.

That table is P(e) of each full assignment in the whole model, which each language's own tests check by enumeration.
"""

import os
import random

import numpy as np
import pytest

import relac
from relac.compile.dense import mixing
from relac.languages.model import NetworkModel
from tests.helpers import programs, rbn
from tests.helpers.networks import random_network
from tests.helpers.oracle import sum_to
from tests.languages.pbn import definition

SEEDS = range(3 * int(os.environ.get("RELAC_FUZZ_ROUNDS", "1")))
MOST_WORLDS = 2**14
pytestmark = pytest.mark.filterwarnings("ignore::relac.RelacWarning")


def random_model(language, seed, folder):
    if language == "rbn":
        made = rbn.RandomModel(seed)
        return rbn.read(folder, made.text, made.domain())
    if language == "net":
        return NetworkModel(random_network(seed, kinds=("table", "rules", "noisy"), factors=seed % 3 // 2))
    made = definition.RandomModel(seed, crowd=True).text() if language == "pbn" else None
    path = folder / f"model.{language}"
    path.write_text(made or str(programs.RandomProgram(random.Random(seed), "positive")))
    return relac.read_model(path)


class Worlds:
    def __init__(self, whole):
        self.atoms, self.states = list(whole.variables), whole.states
        shape = [len(self.states[atom]) for atom in self.atoms]
        every = np.indices(shape).reshape(len(shape), -1).T
        self.table = whole.evaluate_batch(every).probability.reshape(shape)

    def draw(self, rng):
        (at,) = rng.choices(range(self.table.size), self.table.ravel())
        states = np.unravel_index(at, self.table.shape)
        return {atom: self.states[atom][state] for atom, state in zip(self.atoms, states, strict=True)}

    def given(self, evidence, soft):
        weights, axes = self.table, dict(zip(self.atoms, np.indices(self.table.shape, sparse=True), strict=True))
        for atom, state in evidence.items():
            allowed = state if isinstance(state, list) else [state]
            weights = weights * np.isin(axes[atom], list(map(self.states[atom].index, allowed)))
        for atom, likelihoods in soft.items():
            weights = weights * np.array(likelihoods)[axes[atom]]
        return weights

    def posterior(self, weights, atoms):
        return pytest.approx(sum_to(weights, map(self.atoms.index, atoms)) / weights.sum(), abs=1e-9)


def random_request(rng, worlds):
    world, atoms = worlds.draw(rng), rng.sample(worlds.atoms, len(worlds.atoms))
    query, observe, optional, given = (atoms[2 * at : 2 * at + rng.randint(0, 2)] for at in range(4))
    options = {"query": query, "observe": observe, "optional": optional, "likelihood": rng.random() < 0.4}
    online = {atom: world[atom] for atom in observe + optional[1:]}
    for atom in optional[1:] + query[:1]:
        online[atom] = [world[atom], rng.choice(worlds.states[atom])]
    soft = {atom: [rng.uniform(0.1, 2) for _ in worlds.states[atom]] for atom in optional[:1] + query[1:]}
    return options | {"evidence": {atom: world[atom] for atom in given}}, online, soft


def check_tables(circuit, worlds, weights, asked, rng):
    joint = rng.sample(circuit.variables, min(3, len(circuit.variables)))
    answer = circuit.evaluate(query=circuit.variables, joint=joint, **asked)
    assert answer.probability == (pytest.approx(weights.sum()) if circuit.info()["likelihood"] else None)
    for atom, marginal in answer.marginals.items():
        assert list(marginal.values()) == worlds.posterior(weights, [atom])
    assert answer.joint["table"] == worlds.posterior(weights, joint)
    if circuit._compiled.families.known[circuit._report(None).reported].any():
        for child, family in circuit.evaluate(families=True, **asked).families.items():
            assert family["table"] == worlds.posterior(weights, [*family["parents"], child])


def check_mpe(circuit, worlds, weights, asked):
    mpe = circuit.evaluate(mpe=True, **asked).mpe
    weight = weights[tuple(worlds.states[atom].index(mpe["assignment"][atom]) for atom in worlds.atoms)]
    assert 0 < mpe["probability"] <= weight * (1 + 1e-9)
    assert mpe["over_auxiliaries"] or mpe["probability"] == pytest.approx(weights.max())


def check_best(circuit, worlds, weights, asked, key, atoms):
    table = sum_to(weights, map(worlds.atoms.index, atoms))
    for top in (1, 3):
        found = getattr(circuit.evaluate(**{key: key == "mpe" or atoms}, top=top, **asked), key)
        ranking, expected = [found, *found.get("next", ())], sorted(table[table > 0], reverse=True)[:top]
        cells = [tuple(worlds.states[atom].index(each["assignment"][atom]) for atom in atoms) for each in ranking]
        assert len(set(cells)) == len(cells)
        assert [table[cell] for cell in cells] == pytest.approx(expected)
        assert [each["probability"] for each in ranking] == pytest.approx(expected)


def check_samples(circuit, worlds, weights, evidence):
    atoms, count = circuit.variables[-3:], 2000
    expected = worlds.posterior(weights, atoms).expected
    found = np.zeros(expected.shape)
    np.add.at(found, tuple(circuit.sample(count, evidence, seed=1)[:, -3:].T), 1)
    assert np.all(abs(found - count * expected) <= 5 * np.sqrt(count * expected) + 2 * (expected > 0))


def check_gradient(circuit, model, options, asked):
    values = {name: 0.3 if name.startswith("#") else -0.6 for name in circuit.parameters}
    if relac.compile_model(model, parameters=values, **options).evaluate_batch([asked["evidence"]]).impossible[0]:
        values = dict.fromkeys(values, 0.4)
    gradient = circuit.with_parameters(values).evaluate(gradient=True, **asked).gradient["parameters"]
    for name, value in values.items():
        moved = [relac.compile_model(model, parameters=values | {name: value + h}, **options) for h in (1e-6, -1e-6)]
        above, below = (each.evaluate(**asked).log_probability for each in moved)
        assert gradient[name] == pytest.approx((above - below) / 2e-6, abs=1e-5)


def small_model(language, rng, folder):
    while True:
        model = random_model(language, rng.randrange(10**9), folder)
        whole = relac.compile_model(model, backend="eliminate")
        small = 1 < np.prod([len(states) for states in whole.states.values()], dtype=float) <= MOST_WORLDS
        if small and not whole.evaluate_batch([{}]).errors:
            return model, Worlds(whole)


def backends(language, seed):
    return ["eliminate", "ddnnf", "dense", *["sdd"] * (seed % 6 == 0), *["lifted"] * (language == "pbn")]


@pytest.fixture(autouse=True)
def block_nodes_however_small(monkeypatch):
    monkeypatch.setattr(mixing, "_MAX_TRACED", 0)


def reloaded(model, folder, **options):
    relac.compile_model(model, **options).save(folder / "saved.ac")
    return relac.load_circuit(folder / "saved.ac")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("language", ["net", "rbn", "pl", "pbn"])
def test_queries_agree_with_the_table_of_worlds(language, seed, tmp_path):
    rng = random.Random(seed)
    model, worlds = small_model(language, rng, tmp_path)
    for backend in backends(language, seed):
        options, online, soft = random_request(rng, worlds)
        options |= {"backend": backend, "families": backend != "lifted" and rng.random() < 0.5}
        circuit = reloaded(model, tmp_path, **options)
        if not set(circuit.variables) <= set(worlds.atoms):
            continue
        asked = {"evidence": online, "soft": soft, "engine": rng.choice(["native", "numpy"])}
        weights = worlds.given(options["evidence"] | online, soft)
        check_tables(circuit, worlds, weights, asked, rng)
        check_samples(circuit, worlds, worlds.given(options["evidence"] | online, {}), online)
        if not options["query"] and backend != "lifted":
            check_mpe(circuit, worlds, weights, asked)
        if circuit.parameters and circuit.info()["likelihood"]:
            check_gradient(circuit, model, options, asked)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("language", ["net", "rbn", "pl", "pbn"])
def test_the_best_assignments_agree_with_the_table_of_worlds(language, seed, tmp_path):
    rng = random.Random(seed)
    model, worlds = small_model(language, rng, tmp_path)
    for backend in backends(language, seed):
        options, online, soft = random_request(rng, worlds)
        atoms, asked = rng.sample(worlds.atoms, rng.randint(1, len(worlds.atoms))), {"evidence": online, "soft": soft}
        weights = worlds.given(options["evidence"] | online, soft)
        circuit = reloaded(model, tmp_path, map=atoms, backend=backend, **options)
        check_best(circuit, worlds, weights, asked, "map", atoms)
        if backend != "lifted":
            circuit = relac.compile_model(model, mpe=True, backend=backend, **options)
            check_best(circuit, worlds, weights, asked, "mpe", worlds.atoms)
