"""A table as people have it: an id, a label, columns that are not in the model, and states as codes."""

import csv
import io
import json
import math
import random

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from relac import EvidenceError, RelacWarning, evaluate_frame
from relac.tables.run import stream
from tests.helpers.cli import WET, answers, garden, relac, write
from tests.helpers.oracle import enumerate_answer

RNG = random.Random(0)
NOTES = ["plain", 'a "quoted", one', "=1+1", "-1.5", "-", "-1.2.3", " padded ", "two\nlines", "été\u00a0", "\\", None]
ROWS = [
    {"note": RNG.choice(NOTES), "grade": RNG.choice(["=1+1", "a,b", ">=7.5", None]), "id": number}
    | {"age": RNG.random(), "rain": RNG.choice(["true", "false", None]), "soil": RNG.choice(["NA", "0"])}
    for number in range(70)
]
ASK = ("--query", "rain", "--keep", "rain", "--keep", "note", "--ignore-unknown", "--predict")
POSTERIORS = [
    enumerate_answer(garden().network, {atom: row[atom] for atom in ("grade", "soil") if row[atom]}) for row in ROWS
]
BEST = [max(marginals["rain"], key=marginals["rain"].get) for _, marginals in POSTERIORS]


def saved(name):
    frame = pd.DataFrame(ROWS)
    if name.endswith(".parquet"):
        frame.to_parquet(name, row_group_size=40)
    elif name.endswith(".csv"):
        frame.to_csv(name, index=False, quoting=csv.QUOTE_ALL)
    else:
        write(name, "\n".join(map(json.dumps, ROWS)))
    return name


def rows_of(name):
    if name.endswith(".parquet"):
        return pq.read_table(name).to_pylist()
    with open(name, newline="") as file:
        return list(csv.DictReader(file) if name.endswith(".csv") else map(json.loads, file))


@pytest.mark.parametrize("output", ["out.csv", "out.jsonl", "out.parquet"])
@pytest.mark.parametrize("name", ["rows.csv", "rows.jsonl", "rows.parquet"])
def test_columns_are_kept_and_the_label_is_predicted_and_scored(name, output, monkeypatch):
    monkeypatch.setattr(stream, "_MOST_ROWS", 32)
    err = relac("eval", "garden.ac", saved(name), *ASK, "-o", output).ok().err
    found = rows_of(output)
    assert list(found[0])[:3] == ["id", "rain", "note"] and list(found[0])[-1] == "best:rain"
    assert [row["best:rain"] for row in found] == BEST and len(set(BEST)) == 2
    guarded = {note: f"'{note}" for note in ("=1+1", "-", "-1.2.3")} if output == "out.csv" else {}
    expected = [(row["id"], row["rain"], guarded.get(row["note"], row["note"])) for row in ROWS]
    assert [(int(row["id"]), row["rain"] or None, row["note"] or None) for row in found] == expected
    known = [at for at, row in enumerate(ROWS) if row["rain"]]
    right = sum(ROWS[at]["rain"] == BEST[at] for at in known)
    loss = -sum(math.log(POSTERIORS[at][1]["rain"][ROWS[at]["rain"]]) for at in known) / len(known)
    assert f"rain: accuracy {right / len(known):.6g} ({right} of {len(known)}), log loss {loss:.6g}\n" in err
    assert f"log-likelihood {sum(math.log(p) for p, _ in POSTERIORS):.10g} over 70 sets\n" in err
    assert err.count("warning") == err.count("'age'") == 1


def test_query_classifies_as_eval_does():
    words = (saved("rows.csv"), *ASK, "--format", "jsonl")
    for content in (None, "rain,grade,note,age\nfalse,-,x,3\n"):
        content and write("rows.csv", content)
        queried, evaluated = relac("query", "garden.net", "--evidence", *words), relac("eval", "garden.ac", *words)
        assert [row["best:rain"] for row in queried.ok().records] == [row["best:rain"] for row in evaluated.records]
        assert queried.err.splitlines()[-1] == evaluated.err.splitlines()[-1] and queried.err.count("'age'") == 1


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.Table.from_pylist, "dask"])
def test_a_data_frame_is_classified(circuit, make):
    frame = dd.from_pandas(pd.DataFrame(ROWS), npartitions=3) if make == "dask" else make(ROWS)
    with pytest.warns(RelacWarning, match="'age'") as warned:
        found = evaluate_frame(circuit, frame, query="rain", keep=["rain", "note"], ignore_unknown=True, predict=True)
        found = pa.table(found.compute(scheduler="sync") if make == "dask" else found).to_pydict()
    assert len(warned) == 1 and found["best:rain"] == BEST and list(found)[:3] == ["id", "rain", "note"]
    assert (found["rain"], found["note"]) == ([row["rain"] for row in ROWS], [row["note"] for row in ROWS])


def test_a_pandas_index_stays_even_with_repeats(circuit):
    frame = pd.DataFrame({"soil": ["0", "oops", "NA"], "n": [3, 2, 1]}, index=["b", "a", "b"])
    found = evaluate_frame(circuit, frame, keep="n", predict=True)
    assert (list(found.index), list(found["n"])) == (["b", "a", "b"], [3, 2, 1])
    assert found["best:soil"].fillna("missing").tolist() == ["0", "missing", "NA"]
    with pytest.raises(EvidenceError, match="ignore_unknown=True"):
        evaluate_frame(circuit, frame)


@pytest.mark.parametrize("content", ["rain,soil\ntrue,0\n", "rain,soil\ntrue,0\nfalse,0\n", '{"rain": true}\n' * 2])
def test_a_label_that_is_taken_as_evidence_is_warned_of_once(content):
    write("rows", content)
    relac("compile", "garden.net", "--query", "rain", "--optional", "soil", "-o", "rain.ac").ok()
    for words in (
        "eval garden.ac rows --query rain",
        "query garden.net --evidence rows --query rain",
        "eval rain.ac rows",
    ):
        assert relac(*words.split()).ok().err.count("--keep") == 1
        assert "warning" not in relac(*words.split(), "--keep", "rain").ok().err
    assert "warning" not in relac("eval", "garden.ac", "rows").ok().err


def test_a_label_in_a_data_frame_is_warned_of(circuit):
    with pytest.warns(RelacWarning, match="keep="):
        evaluate_frame(circuit, pd.DataFrame({WET: [True]}), query=iter(["wet(_,_)"]))


def test_labels_that_are_no_state_and_sets_without_an_answer_are_not_scored():
    result = answers("rows.csv", "rain,soil\nfalse,0\nmaybe,0\ntrue,oops\n", "--keep", "rain", "--predict")
    result.refused("accuracy 1 (1 of 1), log loss 0.356675; 1 label(s)", "over 2 sets, leaving out 1")
    assert (result.records[2]["rain"], result.records[2]["best:rain"]) == ("true", None)


def test_codes_are_positions_only_on_request(circuit):
    def soil(*options):
        records = answers("rows.csv", "soil\n0\n2.0\n-1\n0|2\nyes\n3\n", *options).records
        return [record["probability"] and round(record["probability"], 9) for record in records]

    assert soil() == [0.3, None, None, None, None, None]
    assert soil("--state-numbers") == [0.2, 0.3, 1, 0.5, None, None]
    answers("rows.csv", "soil\n1\n").refused("pass --state-numbers")
    found = evaluate_frame(circuit, pd.DataFrame({"soil": [1, None]}), state_numbers=True)
    assert found["probability"].tolist() == pytest.approx([0.5, 1])


def test_what_cannot_be_kept_is_refused():
    answers("rows.csv", "rain,label\ntrue,a\n", "--keep", "lable").refused("to keep; did you mean 'label'?")
    answers("rows.csv", "rain,error\ntrue,a\n", "--keep", "error").refused("a column 'error' of their own")
    assert "did you mean 'label'" in answers("rows.jsonl", '{"label": 1}', "--keep", "lable").err


def test_an_ignored_column_that_looks_misspelt_is_pointed_out():
    err = answers("rows.csv", "rian,,soil\ntrue,x,0\n", "--ignore-unknown").ok().err
    assert "'rian' (did you mean 'rain'?)" in err and "have no name" in err


def test_json_values_of_any_kind_are_kept_or_passed_over():
    row = {"meta": {"a": [1, {"b": "]}"}]}, "tags": ["x", 1.5], "other": {"deep": []}, "rain": True}
    for name in ("rows.jsonl", "rows.json"):
        (record,) = answers(name, json.dumps(row), "--keep", "meta", "--keep", "tags", "--ignore-unknown").ok().records
        assert (record["meta"], record["tags"], record["probability"]) == (row["meta"], row["tags"], 0.3)


def test_files_may_differ_in_what_they_carry():
    write("a.csv", "ID,label,rain\n1,x,true\n")
    write("b.jsonl", '{"label": 7, "rain": false}')
    out = relac("eval", "garden.ac", "a.csv", "b.jsonl", "--keep", "label", "--format", "csv").ok().out
    assert [row[:3] for row in csv.reader(io.StringIO(out))][1:] == [["1", "x", "0.3"], ["", "7", "0.7"]]
