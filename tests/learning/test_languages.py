"""Learning in the relational languages, and the text that is written back."""

import math
from random import Random

import numpy as np
import pytest

import relac
from relac.api.learn import learn
from relac.learning.search import Search
from tests.learning.helpers import never_falls, quietly

STREET = "DOMAIN: {ann, bob, eve};"
CONTAGION = """\
ill(v) = {};  % caught outside
late(v) = n-or{{ (ill(w) : (v=w : {}, {}), 0) | w : true }};
@stress(v) = sum{{ (ill(v) : {}, 0), (late(v) : {}, 0) | : true }};
tired(v) = l-reg{{ @stress(v) | : true }};
"""
EPIDEMIC = """\
domain person = {size} {{ann, bob, eve}}.
random season : {{mild, cold, wet}}.
random sick(person).
random alert combine or.

season ~ {0}.   % by hand
sick(X) ~ {{ season = cold: {1}, else: {2} }}.
alert ~ {{ sick(X): {3}, else: 0 }}.
"""


def rows_of(model, count, missing=0.2, **options):
    circuit, rng = relac.compile_model(model, **options), np.random.default_rng(0)
    rows = circuit.sample(count, seed=1)
    rows[rng.random(rows.shape) < missing] = -1
    names, states = circuit.variables, circuit.states
    return [{name: states[name][s] for name, s in zip(names, row, strict=True) if s >= 0} for row in rows.tolist()]


def scored(model, rows, **options):
    return relac.compile_model(model, **options).evaluate_batch(rows).log_probability.sum()


def contagion(*numbers):
    return relac.parse_model(CONTAGION.format(*numbers), "rbn", STREET)


def epidemic(size, *numbers, extra=""):
    return relac.parse_model(EPIDEMIC.format(*numbers, size=size) + extra, "pbn")


def test_named_parameters_come_back_from_samples_and_stand_in_the_text(tmp_path):
    truth, names = (0.3, 0.8, 0.1, 1.5, -2.0), ("#a", "#b", "#c", "$v", "$w")
    rows = rows_of(contagion(*truth), 4000)
    fit = learn(contagion(*names), rows)
    assert never_falls(fit)
    assert fit.converged
    assert [fit.parameters[name] for name in names] == pytest.approx(truth, abs=0.12)
    assert scored(fit.model, rows) == pytest.approx(fit.log_likelihood, rel=1e-12)
    fit.save(tmp_path / "fit.rbn")
    assert (tmp_path / "fit.rbn").read_text() == CONTAGION.format(*map(fit.parameters.get, names))


def test_fixed_and_unreached_parameters_keep_their_names_unless_given(tmp_path):
    rows = [{"ill(ann)": True, "late(ann)": True}, {"ill(ann)": False}, {"ill(bob)": False, "late(bob)": False}]
    with pytest.warns(relac.RelacWarning, match=r"no data reached 2 rows.*: \$v; \$w"):
        fit = learn(contagion("#a", "#b", "#c", "$v", "$w"), rows, fix=["b", "#c"], parameters={"c": 0.25})
    fit.save(tmp_path / "fit.rbn")
    assert (tmp_path / "fit.rbn").read_text() == CONTAGION.format(fit.parameters["#a"], "#b", 0.25, "$v", "$w")


@pytest.mark.parametrize("start", [0.0, 0.5, 1.0])
def test_bounds_hold_and_are_left_when_the_data_asks(start):
    model = relac.parse_model("a() = #p; b() = (#q : 0.6, 0.2);", "rbn", STREET)
    rows = [{"a": at < 3, "b": at < 9} for at in range(10)]
    fit = learn(model, rows, parameters={"p": start, "q": start})
    assert fit.parameters == pytest.approx({"#p": 0.3, "#q": 1.0}, abs=1e-6)
    assert fit.parameters["#q"] <= 1
    assert learn(model, rows, prior=1).parameters["#p"] == pytest.approx(4 / 12, abs=1e-6)


def test_a_real_parameter_stays_where_its_formula_is_a_probability():
    model = relac.parse_model("a() = $w;", "rbn", STREET)
    assert learn(model, [{"a": at < 9} for at in range(10)]).parameters["$w"] == pytest.approx(0.9, abs=1e-6)
    at_the_edge = learn(model, [{"a": True}] * 5, random_start=True).model
    assert relac.compile_model(at_the_edge).evaluate().marginals["a()"]["true"] == pytest.approx(1)


def test_a_model_without_parameters_is_told_how_to_have_some():
    with pytest.raises(relac.InputError, match="nothing to learn: write #p"):
        learn(contagion(0.1, 0.2, 0.3, 1, 1), [{"ill(ann)": True}])


FACTOR = "factor { sick(X) & sick(Y): 1.5, else: 1 } where X != Y.\n"


@pytest.mark.parametrize(
    ("model", "backend"),
    [
        (contagion("#a", "#b", "#c", "$v", "$w"), "auto"),
        (epidemic(5, [0.2, 0.5, 0.3], 0.4, 0.1, 0.3), "eliminate"),
        (epidemic(5, [0.2, 0.5, 0.3], 0.4, 0.1, 0.3), "ddnnf"),
        (epidemic(9, [0.2, 0.5, 0.3], 0.4, 0.1, 0.3), "lifted"),
        (epidemic(3, [0.2, 0.5, 0.3], 0.4, 0.1, 0.3, extra=FACTOR), "auto"),
        (epidemic(6, [0.2, 0.5, 0.3], 0.4, 0.1, 0.3, extra=FACTOR), "lifted"),
    ],
)
def test_gradients_are_those_of_finite_differences(model, backend, monkeypatch):
    compared, run = [], Search.run

    def compare(search):
        likelihood, free = search._likelihood, search._free
        point = free.random_start(Random(0))
        for at in np.flatnonzero(free.free):
            step = 1e-6 * np.eye(len(point))[at]
            rise = likelihood(point + step).log_likelihood - likelihood(point - step).log_likelihood
            compared.append((likelihood(point).gradient[at], rise / 2e-6))
        return run(search)

    monkeypatch.setattr(Search, "run", compare)
    rows = rows_of(model, 30, backend="eliminate")
    with quietly():
        fit = learn(model, rows, backend=backend, iterations=0)
    assert fit.log_likelihood == pytest.approx(scored(model, rows, backend="eliminate"), rel=1e-12)
    gradient, slopes = np.transpose(compared)
    assert np.count_nonzero(gradient) >= 5
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-6)


def test_groundings_of_a_clause_share_numbers_and_em_agrees_with_the_lifted_gradient(tmp_path):
    truth = epidemic(6, [0.2, 0.5, 0.3], 0.4, 0.1, 0.3)
    rows, start = rows_of(truth, 3000, backend="eliminate"), epidemic(6, [0.4, 0.3, 0.3], 0.5, 0.5, 0.5)
    ground, lifted = (learn(start, rows, backend=backend) for backend in ("eliminate", "lifted"))
    assert ground.log_likelihood == pytest.approx(lifted.log_likelihood, rel=1e-9)
    for name, numbers in ground.parameters.items():
        np.testing.assert_allclose(numbers, lifted.parameters[name], atol=1e-4)
    season, sick, alert = ground.parameters.values()
    learned = (season[0], sick[0][1], sick[1][1], alert[0][1])
    assert np.hstack(learned) == pytest.approx([0.2, 0.5, 0.3, 0.4, 0.1, 0.3], abs=0.03)
    ground.save(tmp_path / "fit.pbn")
    assert (tmp_path / "fit.pbn").read_text() == EPIDEMIC.format(*learned, size=6)
    assert scored(ground.model, rows) == pytest.approx(ground.log_likelihood, rel=1e-12)


def test_a_population_of_a_million_takes_few_iterations():
    rows = [{"season": "cold", "sick(ann)": at % 4 == 0} for at in range(20)]
    rows += [{"season": "cold", "alert": at < 6} for at in range(10)]
    with quietly():
        fit = learn(epidemic(10**6, [0.4, 0.3, 0.3], 0.5, 0.5, 0.5), rows, fix="season")
    assert fit.parameters["sick(X)"][0][1] == pytest.approx(0.25, rel=1e-4)
    assert fit.parameters["alert"][0][1] == pytest.approx(-math.log(0.4) / 0.25e6, rel=1e-4)
    assert fit.converged
    assert fit.iterations < 150


def test_line_ends_and_encoding_are_kept(tmp_path):
    path, text = tmp_path / "m.pbn", "% été\r\nrandom rain.\r\nrain ~  {} .\r\n"
    path.write_bytes(text.format("5e-1").encode("utf-16"))
    learn(relac.read_model(path), [{"rain": at < 1} for at in range(4)]).save(path)
    assert path.read_bytes() == text.format(0.25).encode("utf-16")


def test_fix_names_a_predicate_and_not_one_grounding():
    model, rows = epidemic(3, [0.4, 0.3, 0.3], 0.5, 0.5, 0.5), [{"sick(ann)": True, "season": "wet"}]
    with quietly():
        assert learn(model, rows, fix="sick(_)").parameters["sick(X)"] == [[0.5, 0.5]] * 2
    with pytest.raises(relac.InputError, match="share its numbers, so name sick itself"):
        learn(model, rows, fix="sick(ann)")


def test_the_cases_of_an_rdef_are_rows(tmp_path):
    case = '<ProbabilisticRelsCase><d rel="ill" args="{}" val="true"/></ProbabilisticRelsCase>'
    (tmp_path / "ward.rbn").write_text("ill(v) = #p;")
    (tmp_path / "ward.rdef").write_text(
        '<root><Relations><Rel name="ill" arity="1" argtypes="Domain" valtype="boolean" default="false" '
        'type="probabilistic"/></Relations><Data><DataForInputDomain><Domain><obj ind="0" name="ann"/>'
        f'<obj ind="1" name="bob"/></Domain>{case.format("(ann)")}{case.format("(ann)(bob)")}'
        "</DataForInputDomain></Data></root>"
    )
    fit = learn(relac.read_model(tmp_path / "ward.rbn", tmp_path / "ward.rdef"), tmp_path / "ward.rdef")
    assert fit.parameters == pytest.approx({"#p": 0.75})
