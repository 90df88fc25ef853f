import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from relac import EvidenceError, evaluate_frame
from tests.helpers.cli import WET

COLUMNS = {
    "id": [10, 20, 30, 40],
    "rain": [True, None, False, True],
    "soil": ["NA", "None", None, "clay"],
    WET: [1.0, float("nan"), 0.0, None],
    "grade": [None] * 4,
}
SETS = [{"rain": True, "soil": "NA", WET: True}, {"soil": "None"}, {"rain": False, WET: False}, {"soil": "clay"}]
KINDS = {
    "pandas": pd.DataFrame,
    "pandas categories": lambda columns: pd.DataFrame(columns).astype("category").assign(id=columns["id"]),
    "pandas with nullable types": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "polars": pl.DataFrame,
    "polars categories": lambda columns: pl.DataFrame(columns).cast({"soil": pl.Categorical}),
    "arrow": pa.table,
    "arrow in chunks": lambda columns: pa.concat_tables([pa.table(columns)[:1], pa.table(columns)[1:]]),
    "arrow batch": pa.record_batch,
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_is_answered_as_its_dicts_are(circuit, kind):
    batch, expected = circuit.evaluate_batch(KINDS[kind](COLUMNS)), circuit.evaluate_batch(SETS)
    np.testing.assert_array_equal(batch.marginals, expected.marginals)
    assert batch.errors == expected.errors and list(batch.errors) == [3]


@pytest.mark.parametrize("kind", KINDS)
def test_answers_come_back_as_the_callers_kind_with_the_id(circuit, kind):
    frame = KINDS[kind](COLUMNS)
    answers = evaluate_frame(circuit, frame, query="rain", mpe=True)
    assert type(answers) is type(frame)
    columns, expected = pa.table(answers).to_pydict(), circuit.evaluate_batch(SETS, mpe=True)
    assert list(columns)[:5] == ["id", "probability", "log_probability", "rain=false", "rain=true"]
    assert columns["id"] == COLUMNS["id"]
    assert columns["rain=true"] == [1.0, pytest.approx(0.3), 0.0, None]
    assert columns["mpe:grade"] == [answer.mpe and answer.mpe["assignment"]["grade"] for answer in expected]
    assert columns["error"] == [None, None, None, expected.errors[3]]
    assert pa.table(evaluate_frame(circuit, frame[:0], query="rain", mpe=True)).shape == (0, len(columns))


def test_the_index_of_pandas_is_kept(circuit):
    frame = pd.DataFrame({"rain": [1, 0, 1], "case": list("xyz")}, index=pd.Index(["b", "a", "b"], name="key"))
    answers = evaluate_frame(circuit, frame, id="case")
    assert answers.index.equals(frame.index) and answers["case"].equals(frame["case"])
    assert answers["probability"].tolist() == pytest.approx([0.3, 0.7, 0.3])


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_bad_columns_are_refused(circuit, make):
    with pytest.raises(EvidenceError, match="did you mean 'rain'"):
        circuit.evaluate_batch(make({"rian": [True]}))
    with pytest.raises(EvidenceError, match="has no state"):
        circuit.encode(make({"rain": [{"is": True}]}))
    with pytest.raises(EvidenceError, match="no id column 'case'"):
        evaluate_frame(circuit, make({"rain": [True]}), id="case")


@pytest.mark.parametrize("thing", [[{"rain": True}], pd.Series([1]), pl.LazyFrame({"rain": [True]})])
def test_what_is_no_frame_is_refused(circuit, thing):
    with pytest.raises(EvidenceError, match="expected a pandas"):
        evaluate_frame(circuit, thing)


def test_a_row_of_a_frame_is_an_evidence_set(circuit):
    row = pd.Series({"rain": True, "soil": pd.NA})
    assert circuit.evaluate(row) == circuit.evaluate({"rain": True})


def test_labelled_likelihoods_go_by_their_labels(circuit):
    answer = circuit.evaluate(soft={"rain": pd.Series({"true": 0.7, "false": 0.3})})
    assert answer.marginals["rain"]["true"] == pytest.approx(0.5)
    columns = {"true": [0.7, 1.0], "false": [0.3, 0.0]}
    batch = circuit.evaluate_batch([{}, {}], soft={"rain": pd.DataFrame(columns)}, query="rain")
    assert batch.marginals[:, 1] == pytest.approx([0.5, 1])
    with pytest.raises(EvidenceError, match="each state to its column"):
        circuit.evaluate_batch([{}, {}], soft={"rain": pl.DataFrame(columns)})
