"""`relac query` compiles its queries in groups where all together are too wide."""

import random

import numpy as np
import pytest

import relac
from relac.api.route import compile_request
from relac.compile import apart
from relac.languages.route import ground
from relac.models.request import Request
from relac.support.monitor import Monitor
from tests.helpers.cli import relac as run
from tests.helpers.models import small_models
from tests.helpers.networks import random_evidence
from tests.helpers.oracle import enumerate_answer


@pytest.mark.filterwarnings("ignore::relac.RelacWarning")
@pytest.mark.parametrize("language", ["net", "pbn", "rbn"])
def test_groups_give_the_answer_of_the_whole(language, tmp_path, monkeypatch):
    for name in ("_WIDE", "_NARROW", "_GROWTH", "_GAIN", "_SEARCH_WORK"):
        monkeypatch.setattr(apart, name, 0)
    split = 0
    for seed, model, network in small_models(language, 30, tmp_path):
        request = Request(given=random_evidence(random.Random(seed), network, 0.15))
        if not apart.groups_apart(ground(model, request, Monitor()), Monitor()):
            continue
        split += 1
        (answer,) = compile_request(model, request, Monitor(), use="marginals").evaluate_batch([{}])
        probability, marginals = enumerate_answer(network, request.given)
        assert answer.probability == pytest.approx(probability), seed
        assert answer.marginals == (marginals and {atom: pytest.approx(row) for atom, row in marginals.items()}), seed
    assert split >= 5


@pytest.fixture
def faults(tmp_path, monkeypatch):
    """300 signs, each of four among 80 faults."""
    monkeypatch.chdir(tmp_path)
    rng, builder = np.random.default_rng(0), relac.NetworkBuilder()
    for fault in range(80):
        builder.variable(f"f{fault}")
        builder.table(f"f{fault}", [0.9, 0.1])
    for sign in range(300):
        shown = rng.uniform(0.1, 0.9, (2, 2, 2, 2))
        builder.variable(f"s{sign}")
        builder.table(f"s{sign}", np.stack([1 - shown, shown], -1), [f"f{f}" for f in rng.choice(80, 4, replace=False)])
    relac.write_model(builder.build(), "faults.net")
    return builder.build()


def test_every_marginal_of_a_network_too_wide_to_compile(faults, monkeypatch):
    monkeypatch.setattr("relac.api.childless.posterior_by_parents", lambda *_: None)
    (record,) = run("query", "faults.net", "--given", "s0=true", "--format", "jsonl").ok().records
    assert len(record["marginals"]) == 380
    for atom in ("s1", "s299", "f7"):
        alone = relac.compile_model(faults, query=atom, evidence={"s0": True}, likelihood=True).evaluate()
        assert record["marginals"][atom] == pytest.approx(alone.marginals[atom])
        assert record["probability"] == pytest.approx(alone.probability)


def test_compile_says_when_query_would_have_worked(faults, monkeypatch):
    monkeypatch.setattr("relac.api.route._SECONDS_FOR_ADVICE", 60)
    with pytest.raises(relac.LimitError, match="easy one by one"):
        relac.compile_model(faults, backend="eliminate")
