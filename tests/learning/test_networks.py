"""Learning a network's numbers, against enumeration."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import relac
from relac.api.learn import learn
from relac.languages.model import NetworkModel
from relac.learning import rows as merging
from relac.learning import spool
from relac.learning.likelihood import Passes
from tests.helpers.networks import random_network
from tests.learning.helpers import log_likelihood, never_falls, quietly, sampled, textbook_step


def chain(first=0.3, second=(0.2, 0.7), third=(0.1, 0.6)):
    builder = relac.NetworkBuilder()
    for name in "abc":
        builder.variable(name)
    builder.table("a", [1 - first, first])
    builder.table("b", second, ["a"])
    builder.table("c", third, ["b"])
    return builder.build()


def naive_bayes(features):
    builder = relac.NetworkBuilder()
    builder.variable("kind")
    builder.table("kind", [0.5, 0.5])
    for at, row in enumerate(features):
        builder.variable(f"x{at}")
        builder.table(f"x{at}", row, ["kind"])
    return builder.build()


@pytest.mark.parametrize("seed", range(24))
def test_an_iteration_is_a_step_of_textbook_em(seed):
    network, prior = random_network(seed, kinds=("table",)), seed % 3 / 2
    rows = sampled(network, 40, seed, missing=[0.0, 0.1, 0.4][seed // 3 % 3], hidden=["v1"] * (seed % 2))
    if all((each.values.max(axis=-1) == 1).all() for each in network.distributions):
        with pytest.raises(relac.InputError, match="nothing to learn"):
            learn(NetworkModel(network), rows)
        return
    with quietly():
        fit = learn(NetworkModel(network), rows, iterations=1, prior=prior, backend=["auto", "ddnnf"][seed % 5 == 0])
    expected = textbook_step(network, rows, prior)
    assert fit.history[0] == pytest.approx(log_likelihood(network, rows), abs=1e-10)
    assert fit.log_likelihood == pytest.approx(log_likelihood(expected, rows), abs=1e-10)
    for factor in range(network.factor_count) if not prior else ():
        np.testing.assert_allclose(fit.model.network.distribution(factor).values, expected.distribution(factor).values)


@pytest.mark.parametrize("seed", [*range(8), *range(10, 18)])
def test_rules_noisy_causes_and_factors_climb_to_a_top(seed):
    network = random_network(seed + 100, variables=6, kinds=("table", "rules", "noisy"), factors=2 * (seed % 3 == 0))
    rows = sampled(network, 60, seed, missing=0.25 * (seed % 2))
    with quietly():
        fit = learn(NetworkModel(network), rows, tolerance=1e-8)
    assert never_falls(fit)
    assert fit.converged
    assert fit.history[0] == pytest.approx(log_likelihood(network, rows), abs=1e-9)
    assert fit.log_likelihood == pytest.approx(log_likelihood(fit.model.network, rows), abs=1e-6)
    assert fit.log_likelihood > fit.history[0]
    for old, new in zip(
        map(network.distribution, range(network.factor_count)), fit.model.network.distributions, strict=True
    ):
        assert type(old) is type(new)


def test_samples_of_noisy_causes_give_their_numbers_back():
    def model(strengths, leak, row):
        builder = relac.NetworkBuilder()
        for name in ("a", "b", "alarm"):
            builder.variable(name)
        builder.variable("level", ["low", "mid", "high"])
        builder.table("a", [0.6, 0.4])
        builder.table("b", [0.5, 0.5])
        builder.noisy_or("alarm", dict(zip("ab", strengths, strict=True)), leak)
        builder.noisy_max("level", {"a": {True: row}, "alarm": {True: row[::-1]}})
        return builder.build()

    truth = model((0.8, 0.3), 0.1, [0.2, 0.5, 0.3])
    fit = learn(model((0.5, 0.5), 0.5, [1 / 3] * 3), sampled(truth.network, 20_000, 1, missing=0.1), fix=["a", "b"])
    for name in truth.variables:
        np.testing.assert_allclose(fit.model.table(name), truth.table(name), atol=0.03)
    assert fit.parameters["a"] == [0.6, 0.4]
    assert fit.parameters["alarm"][0] == [1, 0]


def test_an_undirected_fit_matches_the_marginals_of_the_data():
    builder = relac.NetworkBuilder()
    for name in "abc":
        builder.variable(name)
    for pair in combinations("abc", 2):
        builder.factor(pair, np.ones((2, 2)))
    rows = sampled(chain().network, 500, 0, missing=0)
    circuit = relac.compile_model(learn(builder.build(), rows).model)
    for pair in combinations("abc", 2):
        for states, count in Counter(tuple(row[name] for name in pair) for row in rows).items():
            assert circuit.evaluate(dict(zip(pair, states, strict=True))).probability == pytest.approx(
                count / 500, 1e-4
            )


def test_families_that_every_row_observes_need_no_circuit(monkeypatch):
    """Every pair of 32 roots has a child, so the network is far too wide to compile."""
    roots, rng = [f"r{at}" for at in range(32)], np.random.default_rng(0)
    edges = [(root, f"{one}_{other}") for one, other in combinations(roots, 2) for root in (one, other)]
    frame = pd.DataFrame({name: rng.integers(0, 2, 80) for name in dict.fromkeys(np.ravel(edges).tolist())})
    frame["r0_r1"] = frame["r0_r1"].where(rng.random(80) < 0.7)
    widths, totals = set(), Passes.totals
    monkeypatch.setattr(
        Passes, "totals", lambda self, rows, *rest: widths.add(rows.shape[1]) or totals(self, rows, *rest)
    )
    with quietly():
        fit = learn(edges, frame)
    assert widths == {3}
    assert fit.parameters["r5"][1] == frame["r5"].mean()
    assert fit.parameters["r0_r1"][1][0][1] == pytest.approx(frame.query("r0 == 1 and r1 == 0")["r0_r1"].mean(), 1e-5)


def test_complete_data_is_counted_in_one_iteration(monkeypatch):
    monkeypatch.setattr("relac.api.learn.compile_grounding", None)
    rows = [dict(zip("abc", each, strict=True)) for each in ("000", "010", "011", "101", "111", "110", "110", "011")]
    fit = learn(chain(), rows, prior=1)
    assert (fit.iterations, fit.converged) == (1, True)
    assert fit.parameters == {
        "a": [0.5, 0.5],
        "b": [pytest.approx([2 / 6, 4 / 6], abs=1e-15)] * 2,
        "c": [[0.5, 0.5]] * 2,
    }


def test_weights_spilling_and_merging_change_nothing(monkeypatch):
    rows = sampled(chain().network, 3000, 0)
    whole = learn(chain(), rows, iterations=3)
    counts = Counter(tuple(row.items()) for row in rows)
    weighted = [dict(row, n=count) for row, count in counts.items()] + [{"a": "true", "n": 0}]
    assert learn(chain(), weighted, weights="n", iterations=3).history == pytest.approx(whole.history, rel=1e-13)
    sizes, score = [], Passes.score
    monkeypatch.setattr(
        Passes, "score", lambda self, batch, *rest: sizes.append(len(batch[1])) or score(self, batch, *rest)
    )
    monkeypatch.setattr("relac.api.learn.ROWS_AT_ONCE", 100)
    learn(chain(), iter(rows), iterations=0)
    assert set(sizes) == {3**3 - 2**3}
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 500)
    monkeypatch.setattr(merging, "_POOL_BYTES", 300)
    assert learn(chain(), iter(rows), iterations=3).history == pytest.approx(whole.history, rel=1e-13)
    assert len(sizes) > 30


def test_a_cell_may_allow_several_states():
    builder = relac.NetworkBuilder()
    builder.variable("soil", ["dry", "moist", "wet"])
    builder.table("soil", [0.5, 0.3, 0.2])
    fit = learn(builder.build(), [{"soil": each} for each in ["dry", "moist", "wet", "wet", "!dry", "moist|wet"]])
    assert fit.parameters["soil"] == pytest.approx([1 / 6, 5 / 18, 10 / 18])


def test_impossible_rows_are_reported_by_number_and_left_out():
    model, rows = chain(third=(0.0, 0.6)), sampled(chain(third=(0.0, 0.6)).network, 200, 0)
    spoiled = [*rows[:4], {"b": False, "c": True}, *rows[4:], {"a": True, "b": False, "c": True}]
    with pytest.warns(relac.RelacWarning, match=r"2 rows are impossible.*--random-start.*: row 5; row 202$"):
        fit = learn(model, spoiled)
    assert fit.impossible_rows == (5, 202)
    assert fit.history == pytest.approx(learn(model, rows).history)
    assert fit.parameters["c"][0] == [1, 0]
    freed = learn(model, spoiled, random_start=True)
    assert freed.impossible_rows == ()
    assert freed.parameters["c"][0][1] > 0.01
    with pytest.raises(relac.ImpossibleEvidenceError, match="every row"):
        learn(model, spoiled[4:5])


@pytest.mark.parametrize("random_start", [False, True])
def test_rows_that_no_data_reached_keep_their_numbers(random_start):
    rows = [{"a": False, "b": True}, {"a": False, "b": False}, {"a": False, "b": True}, {"a": True}]
    with pytest.warns(relac.RelacWarning, match="no data reached 3 rows.*: b for a=true; c for b=false; c for b=true"):
        fit = learn(chain(), rows, random_start=random_start)
    assert fit.parameters["b"] == [pytest.approx([1 / 3, 2 / 3]), chain().table("b")[1].tolist()]
    assert fit.parameters["c"] == chain().table("c").tolist()


def test_a_symmetric_start_is_warned_of_and_a_random_one_finds_the_classes():
    features = [(0.1, 0.9), (0.2, 0.7), (0.8, 0.1), (0.3, 0.9)]
    rows = sampled(naive_bayes(features).network, 3000, 0, missing=0, hidden=["kind"])
    uniform = naive_bayes([(0.5, 0.5)] * 4)
    with pytest.warns(relac.RelacWarning, match="states of kind alike.*--random-start"):
        stuck = learn(uniform, rows)
    fit, best = learn(uniform, rows, random_start=True, seed=3), learn(naive_bayes(features), rows)
    assert fit.log_likelihood == pytest.approx(best.log_likelihood, abs=1e-4)
    assert fit.log_likelihood > stuck.log_likelihood + 100
    assert learn(uniform, rows, restarts=2).log_likelihood == pytest.approx(best.log_likelihood, abs=1e-4)
    assert learn(uniform, rows, random_start=True, seed=3, threads=1).parameters == fit.parameters
    assert learn(uniform, rows, random_start=True, seed=4).history[0] != fit.history[0]


def test_extrapolation_takes_far_fewer_iterations_where_much_is_hidden(monkeypatch):
    truth = naive_bayes([(0.3, 0.7), (0.35, 0.6), (0.7, 0.4), (0.4, 0.7)])
    rows, start = sampled(truth.network, 500, 0, missing=0, hidden=["kind"]), naive_bayes([(0.49, 0.51)] * 4)
    fit = learn(start, rows)
    monkeypatch.setattr("relac.learning.em._REACH_FACTOR", 1.0)
    plain = learn(start, rows, iterations=3 * fit.iterations)
    assert never_falls(fit)
    assert (fit.converged, plain.converged) == (True, False)
    assert fit.log_likelihood > plain.log_likelihood


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "dask", "dicts"])
def test_edges_take_their_states_from_the_data(library):
    frame = pd.DataFrame({"n": [10, 9, None, 9], "ok": [True, False, True, True], "word": ["None", "b", "b", None]})
    if library == "dicts":
        data = iter(frame.to_dict("records"))
    elif library == "dask":
        data = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)
    else:
        data = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "pyarrow": pa.table}[library](frame)
    model = learn([("ok", "n"), "word"], data).model
    assert model.states == {"ok": ("false", "true"), "n": ("9", "10"), "word": ("None", "b")}
    np.testing.assert_allclose(model.table("n"), [[1, 0], [0.5, 0.5]], atol=1e-6)


def test_categories_keep_their_order_and_unused_states():
    frame = pd.DataFrame({"size": pd.Categorical(["large", "small"], ["small", "medium", "large"])})
    assert learn(["size"], frame, prior=1).parameters == {"size": [0.4, 0.2, 0.4]}


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (chain(), [{"a": True}, {"a": "ture"}], {}, "row 2: a has no state 'ture'.*did you mean 'true'"),
        (chain(), [{"a": True}, {"d": None}], {}, "row 2: .*no variable 'd'"),
        (chain(), [{"a": True}, 3], {}, "row 2: a row is a dict"),
        (chain(), [{"a": True, " a": False}], {}, "row 1: the state of a contradicts another cell"),
        (chain(), [], {}, "no rows"),
        (chain(), [{}], {}, "gives no atom"),
        (chain(), {"a": True}, {}, "not a dict"),
        (chain(), [{"a": True, "w": -1}], {"weights": "w"}, "row 1: the weight 'w' is '-1'"),
        (chain(), [{"a": True, "w": 1}, {"a": True}], {"weights": "w"}, "row 2: the weight 'w' is missing"),
        (chain(), [{"a": True}], {"fix": "cc"}, "--fix cc names nothing.*did you mean 'c'"),
        (chain(), [{"a": True}], {"fix": ["a", "b", "c"]}, "nothing to learn"),
        (chain(), [{"a": True}], {"prior": -1}, "prior must be"),
        (chain(), [{"a": True}], {"restarts": 0.5}, "restarts must be"),
        ("model.bif", [{"a": True}], {}, "expected a model"),
        ([("a", "b")], [{"a": True}], {}, "no row gives b"),
        ([("a", "b"), ("b", "a")], [{"a": True, "b": True}], {}, "cycle"),
        ([("a", "b", "c")], [{"a": True}], {}, "an edge is a pair"),
        (["a"], [{"a": True}], {"fix": "a"}, "a has no numbers yet"),
    ],
)
def test_bad_input_is_refused_clearly(model, data, options, message):
    with pytest.raises(relac.RelacError, match=message):
        learn(model, data, **options)


def test_an_interrupted_call_hands_over_the_best_model_so_far(monkeypatch):
    rows, calls, score = sampled(chain().network, 200, 0), iter(range(3)), Passes.score
    expected = learn(chain(), rows, iterations=2)

    def interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return score(*arguments)

    monkeypatch.setattr(Passes, "score", interrupted)
    with pytest.raises(KeyboardInterrupt) as stop:
        learn(chain(), rows)
    assert (stop.value.fit.history, stop.value.fit.converged) == (expected.history, False)
    np.testing.assert_allclose(stop.value.fit.model.table("b"), expected.model.table("b"))


def test_a_decision_must_be_given_and_utilities_stay():
    model = relac.parse_model(
        """<smile><nodes>
        <decision id="spray"><state id="no"/><state id="yes"/></decision>
        <cpt id="crop"><state id="poor"/><state id="good"/><parents>spray</parents>
        <probabilities>0.5 0.5 0.5 0.5</probabilities></cpt>
        <utility id="gain"><parents>crop</parents><utilities>0 10</utilities></utility>
        </nodes></smile>""",
        "xdsl",
    )
    rows = [{"spray": spray, "crop": crop} for spray, crop in [("no", "poor"), ("yes", "poor"), *[("yes", "good")] * 3]]
    fit = learn(model, rows, random_start=True)
    assert fit.log_likelihood == pytest.approx(np.log(0.25 * 0.75**3))
    assert relac.compile_model(fit.model).evaluate({"spray": "yes"}).expected_utility == pytest.approx(7.5)
    with pytest.raises(relac.EvidenceError, match="row 6: the decision spray must be given"):
        learn(model, [*rows, {"crop": "good"}])
