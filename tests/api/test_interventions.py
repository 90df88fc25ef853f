"""Interventions, against cutting the ground network by hand and enumerating it."""

import json
import random

import numpy as np
import pytest

import relac
from relac.languages.route import ground
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Request
from relac.support.monitor import Monitor
from tests.helpers.cli import relac as run
from tests.helpers.cli import write
from tests.helpers.models import small_models
from tests.helpers.oracle import enumerate_answer, joint

pytestmark = pytest.mark.filterwarnings("ignore::relac.RelacWarning")

SPRINKLER = """
random rain. random sprinkler. random wet.
rain ~ 0.2.
sprinkler ~ { rain: 0, else: 0.5 }.
wet ~ { rain: 0.9, not rain & sprinkler: 0.7, else: 0 }.
"""


def cut_by_hand(network, values):
    variables, builder = network.variables, GroundNetworkBuilder()
    for variable, name in enumerate(variables.names):
        states = variables.states(builder.variable(name, variables.states(variable)))
        if name in values:
            builder.family(variable, [], Table(np.array([state == values[name] for state in states], dtype=float)))
    for factor, scope in enumerate(network.scope_lists):
        if not network.directed[factor] or variables.names[scope[-1]] not in values:
            builder.factor(scope, network.distribution(factor), network.directed[factor])
    return builder.build()


def some_world(rng, network):
    weights = joint(network)
    (at,) = rng.choices(range(weights.size), weights.ravel())
    states = enumerate(np.unravel_index(at, weights.shape))
    return {network.variables.names[v]: network.variables.states(v)[s] for v, s in states if network.variables.named[v]}


@pytest.mark.parametrize("language", ["net", "pbn", "rbn"])
def test_random_interventions_agree_with_the_model_cut_by_hand(language, tmp_path):
    tried = 0
    for seed, model, network in small_models(language, 25, tmp_path):
        rng, variables = random.Random(seed), network.variables
        atoms = rng.sample(list(filter(None, variables.names)), int(variables.named.sum()))
        if len(atoms) < 3:
            continue
        targets, query, seen = atoms[: 1 + seed % 2], atoms[2], atoms[3:5]
        do = {atom: rng.choice(variables.states(variables.names.index(atom))) for atom in targets}
        options = {"query": query, "likelihood": seed % 3 == 0} if seed % 4 else {}
        switched = network.directed.all() and relac.compile_model(model, intervene=targets, observe=seen, **options)
        for values in (do, dict(list(do.items())[1:]), {}):
            cut = cut_by_hand(network, values)
            if not joint(cut).any():
                continue
            evidence = {atom: state for atom, state in some_world(rng, cut).items() if atom in seen}
            probability, marginals = enumerate_answer(cut, evidence)
            answers = [relac.compile_model(model, do=values, evidence=evidence, **options).evaluate()]
            answers += [switched.evaluate(evidence, do=values)] if switched else []
            for answer in answers:
                tried += 1
                assert answer.marginals[query] == pytest.approx(marginals[query], abs=1e-9), seed
                assert answer.marginals.keys() <= marginals.keys()
                if options.get("likelihood", True):
                    assert answer.probability == pytest.approx(probability), seed
    assert tried > 40


@pytest.fixture
def sprinkler(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write("sprinkler.pbn", SPRINKLER)


def test_an_atom_can_be_set_to_a_state_that_it_never_takes_there(sprinkler):
    circuit = relac.compile_model(relac.read_model(sprinkler), do={"sprinkler": True})
    answer = circuit.evaluate({"rain": True})
    assert (answer.probability, answer.marginals["wet"]["true"]) == pytest.approx((0.2, 0.9))


def test_the_causes_of_an_atom_that_is_set_are_pruned(sprinkler):
    request = Request(("sprinkler",), do={"sprinkler": True}, likelihood=True)
    assert ground(relac.read_model(sprinkler), request, Monitor()).network.variables.names == ("sprinkler",)


def test_an_intervention_lifts(tmp_path):
    text = "domain p = 1000000 {ann}. random flu. random sick(p). random any combine or. flu ~ 0.1."
    text += "sick(X) ~ { flu: 0.000002, else: 0.000001 }. any ~ { sick(X): 1, else: 0 }."
    (tmp_path / "m.pbn").write_text(text)
    model = relac.read_model(tmp_path / "m.pbn")
    circuit = relac.compile_model(model, query="any", do={"flu": True, "sick(ann)": False}, likelihood=True)
    assert circuit.info()["backend"] == "lifted"
    assert circuit.evaluate({"any": False}).probability == pytest.approx((1 - 2e-6) ** 999_999, rel=1e-9)


def test_the_command_sets_an_atom_when_compiling_or_later(sprinkler):
    run("compile", sprinkler, "--intervene", "sprinkler", "-o", "s.ac")
    for words in (("eval", "s.ac"), ("query", sprinkler)):
        marginals = json.loads(run(*words, "--do", "sprinkler=true", "--format", "jsonl").out)["marginals"]
        assert (marginals["rain"]["true"], marginals["wet"]["true"]) == pytest.approx((0.2, 0.74))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"do": {"wet": True}, "evidence": {"wet": False}}, "--do sets it to another"),
        ({"intervene": "wet", "observe": "wet"}, "known when compiling"),
        ({"intervene": "wet", "backend": "lifted"}, "needs a back end that grounds"),
    ],
)
def test_contradictory_requests_are_refused(sprinkler, options, cause):
    with pytest.raises(relac.InputError, match=cause):
        relac.compile_model(relac.read_model(sprinkler), **options)
