"""Evidence that is known when compiling is found impossible exactly when it is, wherever it lies."""

import random
import re
import warnings

import pytest

import relac
from relac.languages import explicit_domains, possibility
from tests.helpers.cli import relac as run
from tests.helpers.cli import write
from tests.helpers.models import small_models
from tests.helpers.networks import random_evidence
from tests.helpers.oracle import enumerate_answer, joint

PUMP = """
random power. random pump. random flow. random noise. random gate.
power ~ 0.9. gate ~ 0.3.
pump ~ { power: 0.8, else: 0 }.
flow ~ { pump: 0.7, else: 0 }.
noise ~ { pump: 0.6, else: 0.1 }.
"""
CONFLICT = {"noise": True, "power": False, "flow": True}
MESSAGE = "the evidence is impossible: power=false and flow=true cannot hold together"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda text: relac.read_model(write("model.pbn", text))


@pytest.mark.filterwarnings("ignore::relac.RelacWarning")
@pytest.mark.parametrize("language", ["net", "pbn", "rbn"])
def test_random_evidence_is_refused_just_when_it_is_impossible(language, tmp_path):
    outcomes = []
    for seed, model, network in small_models(language, 40, tmp_path):
        rng = random.Random(seed)
        for query in (rng.choice(list(filter(None, network.variables.names))) for _ in range(2)):
            evidence = random_evidence(rng, network, 0.5)
            possible = joint(network).any() and enumerate_answer(network, evidence)[0] > 0
            with warnings.catch_warnings(record=True, action="always") as caught:
                (answer,) = relac.compile_model(model, query=query, evidence=evidence).evaluate_batch([{}])
            if any("present values" in str(each.message) for each in caught):
                assert not possible, seed
                continue
            assert (answer.error is None) == possible, seed
            outcomes.append(possible)
            if not possible and joint(network).any() and "compiled in" not in answer.error:
                named = dict(re.findall(r"(\S+)=(\w+)", answer.error))
                assert named.items() <= evidence.items() and enumerate_answer(network, named)[0] == 0, seed
    assert 5 < sum(outcomes) < len(outcomes) - 5


@pytest.mark.parametrize("query", ["gate", "pump", ()])
@pytest.mark.parametrize("backend", ["auto", "ddnnf", "sdd", "eliminate"])
def test_the_error_names_only_the_atoms_that_conflict(read, query, backend):
    relac.compile_model(read(PUMP), query=query, evidence=CONFLICT, backend=backend).save("pump.ac")
    with pytest.raises(relac.ImpossibleEvidenceError, match=MESSAGE):
        relac.load_circuit("pump.ac").evaluate()


def test_the_command_warns_when_compiling_and_fails_when_answering(read):
    read(PUMP)
    words = ("model.pbn", "--query", "gate", "--given", "power=false", "--given", "flow=true")
    assert MESSAGE in run("compile", *words, "-o", "pump.ac").err
    record = run("query", *words, "--format", "jsonl").refused().records[0]
    assert record == {"probability": 0.0, "log_probability": None, "marginals": None, "error": MESSAGE}


@pytest.mark.parametrize("evidence", [{}, {"noise": True}])
def test_factors_that_rule_out_every_world_are_not_blamed_on_evidence(read, evidence):
    model = read(PUMP + "factor { flow & not power: 1, else: 0 }.")
    for query in ("gate", ()):
        with pytest.raises(relac.ImpossibleEvidenceError, match="total weight is zero"):
            relac.compile_model(model, query=query, evidence=evidence).evaluate()


def test_a_billion_causes_with_a_leak_are_not_ground_to_check_their_effect(read, monkeypatch):
    monkeypatch.setattr(explicit_domains, "_MAX_LEFT_OUT", 0)
    text = "domain p = 1000000000. random sick(p). random gate. random alert combine or. gate ~ 0.3. sick(X) ~ 0.1."
    text += "alert ~ { sick(X): 0.5, else: 0 }."
    with warnings.catch_warnings(action="error"):
        relac.compile_model(read(text + "alert ~ 0.01."), query="gate", evidence={"alert": True})
        relac.compile_model(read(text), query="gate", evidence={"alert": False})
    with pytest.warns(relac.RelacWarning, match="not checked"):
        circuit = relac.compile_model(read(text), query="gate", evidence={"alert": True})
    assert circuit.evaluate().marginals["gate"]["true"] == pytest.approx(0.3)


def test_a_solver_that_runs_out_of_budget_says_so(read, monkeypatch):
    monkeypatch.setattr(possibility, "_SLICES", 0)
    with pytest.warns(relac.RelacWarning, match="not checked"):
        relac.compile_model(read(PUMP), query="gate", evidence=CONFLICT)
