"""What evidence means on a circuit, and how answers behave as values."""

import pickle

import numpy as np
import pytest

import relac
from relac.models.atoms import BOOLEAN
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.roles import Pattern
from tests.circuits.helpers import ENGINES, circuit_for, markov_chain, network_of, weather


def pruned_weather():
    return circuit_for(
        weather(),
        queried={"slippery"},
        observed={"rain"},
        ignored={"wind(north)": BOOLEAN, "season": ("dry", "wet")},
        ignored_patterns=(Pattern("sees", (("ann", "bob"), range(1, 10**9), None), BOOLEAN),),
        given={"season": 1},
        pruned=True,
        has_likelihood=False,
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_impossible_evidence_is_a_named_error_and_fails_only_its_row(engine):
    circuit, impossible = circuit_for(weather()), {"rain": True, "wet": False}
    with pytest.raises(relac.ImpossibleEvidenceError):
        circuit.evaluate(impossible, engine=engine)
    batch = circuit.evaluate_batch([{"rain": True}, impossible, {"snow": True}, 7, {}], engine=engine, families=True)
    assert list(batch.errors) == [1, 2, 3]
    assert batch.impossible.tolist() == [False, True, False, False, False]
    np.testing.assert_allclose(batch.probability, [0.2, 0, np.nan, np.nan, 1])
    assert np.isnan(batch.marginals).all(axis=1).tolist() == [False, True, True, True, False]
    assert np.isnan(batch.families["wet"]["table"][1:4]).all()
    assert batch[1].to_dict() == {
        "probability": 0.0,
        "log_probability": None,
        "marginals": None,
        "error": batch.errors[1],
    }


@pytest.mark.parametrize("value", [True, np.True_, "true", " TRUE ", 1, 1.0, "yes"])
def test_spellings_of_true(value):
    assert circuit_for(weather()).evaluate({" rain() ": value}).probability == pytest.approx(0.2)


@pytest.mark.parametrize("value", [None, float("nan"), "", " ? "])
def test_spellings_of_unobserved(value):
    assert circuit_for(weather()).encode([{"rain": value}]).tolist() == [[-1, -1, -1]]


def test_a_state_keeps_its_name_however_odd():
    builder, states = GroundNetworkBuilder(), ("NA", "None", "0", "?", "nan")
    builder.family(builder.variable("x", states), [], Table(np.full(5, 0.2)))
    sets = [{"x": state} for state in (*states, None, float("nan"))]
    assert circuit_for(builder.build()).encode(sets).ravel().tolist() == [0, 1, 2, 3, 4, -1, -1]


def test_states_as_spreadsheets_respell_them():
    builder, states = GroundNetworkBuilder(), ("very good", "0.50", "10", "2.0", "2.00")
    builder.family(builder.variable("x", states), [], Table(np.full(5, 0.2)))
    circuit = circuit_for(builder.build())
    sets = [{"x": value} for value in ("very\xa0good", 0.5, "1E+01", 10.0, "2.00")]
    assert circuit.encode(sets).ravel().tolist() == [0, 1, 2, 2, 4]
    assert "no state '2'" in circuit.evaluate_batch([{"x": 2}]).errors[0]


def test_what_a_masked_array_hides_is_unobserved():
    circuit, matrix = circuit_for(weather()), np.ma.masked_equal(np.array([[1, 0, 0]], dtype=np.uint8), 0)
    assert circuit.evaluate_batch(matrix)[0] == circuit.evaluate({"rain": True})


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"rain(_)": True}, "only when compiling"),
        ({"rian": True}, "did you mean 'rain'"),
        ({"rain": "ture"}, "did you mean 'true'"),
        ({"rain": True, "rain()": False}, "given twice"),
        (["rain"], "not a list"),
    ],
)
def test_invalid_evidence_says_why(evidence, message):
    with pytest.raises(relac.EvidenceError, match=message):
        circuit_for(weather()).evaluate(evidence)


def test_only_the_first_errors_of_a_batch_pay_for_a_suggestion():
    errors = circuit_for(weather()).evaluate_batch([{"rian": True}] * 50).errors
    assert "did you mean" in errors[0]
    assert errors[49] == "unknown atom 'rian': it is not in the circuit"


def test_encode_names_the_invalid_set():
    with pytest.raises(relac.EvidenceError, match="evidence set 1: unknown atom"):
        circuit_for(weather()).encode([{}, {"snow": True}])


@pytest.mark.parametrize("undirected", [False, True])
def test_compiled_in_evidence_may_be_repeated_but_not_contradicted(undirected):
    network = weather()
    network.directed[0] = not undirected
    circuit = circuit_for(network, given={"wet": 1})
    assert circuit.evaluate() == circuit.evaluate({"wet": True})
    assert circuit.evaluate().probability == pytest.approx(0.28)
    assert circuit.sample(20)[:, 1].tolist() == [1] * 20
    with pytest.raises(relac.EvidenceError, match="compiled in"):
        circuit.evaluate({"wet": False})
    matrix = np.array([[-1, -1, -1], [-1, 0, -1], [1, 1, -1]], dtype=np.int32)
    batch = circuit.evaluate_batch(matrix)
    assert "compiled in" in batch.errors[1]
    np.testing.assert_allclose(batch.probability, [0.28, np.nan, 0.2])
    assert matrix[0, 1] == -1


def test_a_pruned_circuit_reports_its_queries_and_no_probability():
    answer = pruned_weather().evaluate({"rain": False})
    assert (answer.probability, answer.log_probability) == (None, None)
    assert answer.marginals == {"slippery": pytest.approx({"false": 0.9, "true": 0.1})}


def test_an_observed_atom_must_be_in_every_set():
    circuit = pruned_weather()
    with pytest.raises(relac.EvidenceError, match="rain must be given in every evidence set"):
        circuit.evaluate({"wet": True}, soft={"rain": [1, 2]})
    assert list(circuit.evaluate_batch([{"rain": True}, {"rain": None}]).errors) == [1]


@pytest.mark.parametrize("extra", [{"wind( north )": True}, {"sees(bob,999,x)": False}, {"season": "wet"}])
def test_declared_but_irrelevant_atoms_are_ignored(extra):
    circuit = pickle.loads(pickle.dumps(pruned_weather()))
    assert circuit.evaluate({"rain": False} | extra) == circuit.evaluate({"rain": False})


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"wind(south)": True}, "--optional 'wind\\(south\\)'"),
        ({"sees(cat,1,x)": True}, "--optional"),
        ({"sees(ann,0,x)": True}, "--optional"),
        ({"sees(ann,1)": True}, "--optional"),
        ({"sees(ann,1,x)": "often"}, "no state"),
        ({"season": "dry"}, "compiled in"),
    ],
)
def test_evidence_that_the_circuit_cannot_honour_is_refused(extra, message):
    with pytest.raises(relac.EvidenceError, match=message):
        pruned_weather().evaluate({"rain": False} | extra)


@pytest.mark.parametrize("bad", [2, -2, 2**32, -(2**32)])
def test_a_state_number_out_of_range_fails_its_row(bad):
    batch = circuit_for(weather()).evaluate_batch(np.array([[1, -1, -1], [-1, bad, -1]]))
    assert batch.errors == {1: f"wet has no state number {bad} (use 0 to 1, or -1 for unobserved)"}
    assert batch.probability[0] == pytest.approx(0.2)


def test_any_integer_matrix_will_do():
    circuit, rows = circuit_for(weather()), [[1, 1, 1], [0, 0, 0]]
    for matrix in (rows, np.array(rows, np.uint8), np.array(rows, ">i4"), np.asfortranarray(rows, np.int32)):
        np.testing.assert_allclose(circuit.evaluate_batch(matrix).probability, [0.2, 0.72])


@pytest.mark.parametrize(
    "sets", [np.zeros((2, 3)), np.zeros((2, 4), int), np.zeros(3, int), [[0], [0, 1]], {"rain": 1}, 3]
)
def test_a_batch_of_the_wrong_kind_is_refused(sets):
    with pytest.raises(relac.EvidenceError):
        circuit_for(weather()).evaluate_batch(sets)


@pytest.mark.parametrize("options", [{"engine": "gpu"}, {"threads": 0}, {"threads": "2"}, {"query": 3}])
def test_bad_options_are_refused(options):
    with pytest.raises(relac.RelacError):
        circuit_for(weather()).evaluate(**options)


def test_a_misspelt_option_is_not_ignored():
    with pytest.raises(TypeError, match="gradients"):
        circuit_for(weather()).evaluate_batch([{}], gradients=True)


def test_a_query_picks_the_columns():
    circuit = circuit_for(network_of(**{atom: ([], [0.25]) for atom in ("on(a,b)", "on(b,b)", "on(b,c)", "off(b)")}))
    batch = circuit.evaluate_batch([{}], query=["off( b )", "on(_,b)"])
    assert batch.variables == ("off(b)", "on(a,b)", "on(b,b)")
    assert batch.columns[:2] == (("off(b)", "false"), ("off(b)", "true"))
    assert batch.marginals.tolist() == [[0.75, 0.25] * 3]


def test_many_marginals_are_a_plain_dict():
    marginals = markov_chain(100).evaluate({"x99": True}).marginals
    assert type(marginals) is dict and list(marginals) == [f"x{at}" for at in range(100)]
    assert marginals["x99"] == {"false": 0.0, "true": 1.0}


@pytest.mark.parametrize("states", [["false", "true"], ["true", "false"], ["yes", "no"], ["1", "0"]])
def test_booleans_name_their_states_in_any_order(states):
    builder = relac.NetworkBuilder()
    builder.variable("coin", states)
    builder.table("coin", [0.5, 0.5])
    true = int(states[0] == "false")
    matrix = relac.compile_model(builder.build()).encode([{"coin": True}, {"coin": False}, {"coin": np.True_}])
    assert matrix.ravel().tolist() == [true, 1 - true, true]
