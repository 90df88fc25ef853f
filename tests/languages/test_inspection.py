import numpy as np
import pytest

import relac
from relac.languages.model import NetworkModel
from tests.helpers.networks import random_network
from tests.helpers.oracle import joint
from tests.languages.networks.samples import DNE, DSC, NET, STATES, TABLES, XDSL

DOMAIN = "DOMAIN: {x};"
NOISY_OR = {
    "problog": ("0.2::a. 0.6::b. 0.5::c :- a. 0.9::c :- b. query(a). query(b). query(c).", None),
    "pbn": (
        "random a. random b. random c combine or. a ~ 0.2. b ~ 0.6. c ~ {a: 0.5, else: 0}. c ~ {b: 0.9, else: 0}.",
        None,
    ),
    "rbn": ("a() = 0.2;\nb() = 0.6;\nc() = n-or{(a() : 0.5, 0), (b() : 0.9, 0) | : };", DOMAIN),
}


@pytest.mark.parametrize("text", [NET, XDSL, DNE, DSC], ids=["net", "xdsl", "dne", "dsc"])
def test_a_network_shows_its_variables_tables_and_labels(text):
    model = relac.parse_model(text)
    assert (model.variables, model.states) == (tuple(STATES), STATES)
    assert {name: (list(model.parents(name)), model.table(name).tolist()) for name in model.variables} == TABLES
    assert model.labels == {"wind": "Wind", "tide": "tide", "ferry": "ferry"}
    model.table("Wind")[:] = 0
    assert model.table("wind").tolist() == [0.8, 0.2]


@pytest.mark.parametrize("language", NOISY_OR)
def test_every_language_shows_the_same_noisy_or(language):
    text, domain = NOISY_OR[language]
    model = relac.parse_model(text, language, domain)
    a, b, c = sorted(model.variables)
    assert (sorted(model.parents(c)), model.parents(a), model.states[c]) == ([a, b], (), ("false", "true"))
    table = model.table(c) if model.parents(c) == (a, b) else model.table(c).swapaxes(0, 1)
    np.testing.assert_allclose(table[..., 1], [[0, 0.9], [0.5, 0.95]])


@pytest.mark.parametrize("seed", range(30))
def test_a_table_sums_the_auxiliary_nodes_out(seed):
    """Against the joint distribution of the network in which the parents are set."""
    network = random_network(seed, auxiliary=0.5)
    model, names = NetworkModel(network), list(network.variables.names)
    for name in model.variables:
        parents = list(map(names.index, model.parents(name)))
        kept = [factor for factor, scope in enumerate(network.scope_lists) if scope[-1] not in parents]
        weights = np.einsum(
            joint(network.part(range(len(names)), kept)), range(len(names)), [*parents, names.index(name)]
        )
        np.testing.assert_allclose(model.table(name), weights, atol=1e-12)


def test_the_unnamed_causes_of_a_noisy_or_are_summed_out_one_by_one():
    text = "domain d = 100 {a}. random p(d). random q combine or. p(X) ~ 0.1. q ~ {p(X): 0.5, else: 0}."
    model = relac.parse_model(text, "pbn")
    assert (model.variables, model.parents("q")) == (("p(a)", "q"), ("p(a)",))
    np.testing.assert_allclose(model.table("q")[:, 0], [0.95**99, 0.5 * 0.95**99])


def test_a_program_with_infinitely_many_atoms_shows_those_that_its_queries_need():
    model = relac.parse_model("0.5::up(T). run(0). run(T) :- T > 0, S is T - 1, run(S), up(T). query(run(2)).", "pl")
    assert set(model.parents("run(2)")) == {"up(1)", "up(2)"}


def test_what_has_no_table_says_so():
    with pytest.raises(relac.InputError, match="no variable 'tides'; did you mean 'tide'"):
        relac.parse_model(NET).table("tides")
    with pytest.raises(relac.InputError, match="0 has no table"):
        relac.parse_model("MARKOV 1 2 1 1 0 2 3 4").table("0")


def test_a_label_names_a_variable_before_and_after_compiling(tmp_path):
    model = relac.parse_model(NET.replace('"Wind"', '"Wind at sea"'))
    relac.compile_model(model, query="ferry", optional="Wind at sea").save(tmp_path / "a.ac")
    online = relac.load_circuit(tmp_path / "a.ac").evaluate({"Wind at sea": "gale"})
    offline = relac.compile_model(model, query="ferry", evidence={"Wind at sea": "gale"}).evaluate()
    expected = np.dot(TABLES["tide"][1], TABLES["ferry"][1][1])[0]
    assert online.marginals["ferry"]["sails"] == pytest.approx(expected) == offline.marginals["ferry"]["sails"]
    assert list(relac.compile_model(model, query="Wind at sea").evaluate().marginals) == ["wind"]


def test_a_name_wins_over_a_label_and_a_shared_label_names_nothing():
    misleading = relac.parse_model(NET.replace('"Wind"', '"tide"'))
    assert list(relac.compile_model(misleading, query="tide").evaluate().marginals) == ["tide"]
    with pytest.raises(relac.EvidenceError, match="unknown atom"):
        relac.compile_model(misleading, query="wind").evaluate({"tide": "calm"})
    with pytest.raises(relac.InputError, match="label of both wind and ferry"):
        relac.compile_model(
            relac.parse_model(NET.replace("node ferry {", 'node ferry { label = "Wind";')), query="Wind"
        )
