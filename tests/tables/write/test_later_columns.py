"""Z, utilities, the flag of an inexact MPE, MAP and the k best, in every format."""

import csv
import io
import math
from contextlib import nullcontext

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from relac import InputError, compile_model, evaluate_frame, load_circuit, parse_model
from relac.tables.frames import to_frame
from tests.helpers.cli import WET, relac, write

SETS = [{"soil": "0"}, {"soil": "oops"}, {"soil": "0", "rain": "true", WET: "true"}]
OPTIONS = {"mpe": True, "map": ["rain", WET], "top": 3}
WORDS = ("--mpe", "--map", "rain", "--map", WET, "--top", 3)


def in_every_table(name, columns, *words, **options):
    """The rows, which are the same in CSV, Parquet and each kind of data frame."""
    circuit = load_circuit(name)
    pd.DataFrame(columns).to_csv("rows.csv", index=False)
    relac("eval", name, "rows.csv", *words, "-o", "out.parquet")
    rows = pq.read_table("out.parquet").drop_columns("error").to_pylist()
    for make, kind in ((pd.DataFrame, "pandas"), (pl.DataFrame, "polars"), (pa.table, "pyarrow")):
        frame = make(columns)
        for found in (
            evaluate_frame(circuit, frame, **options),
            to_frame(circuit.evaluate_batch(frame, **options), kind),
        ):
            assert pa.table(found).column_names == pq.read_schema("out.parquet").names
            assert pa.table(found).drop_columns("error").to_pylist() == rows
    texts = csv.DictReader(io.StringIO(relac("eval", name, "rows.csv", *words, "--format", "csv").out))
    for text, row in zip(texts, rows, strict=True):
        spelled = {key: "" if value is None else str(value).lower() for key, value in row.items()}
        assert {key: text[key].lower().removeprefix("'") for key in row} == spelled
    return rows


def test_the_k_best_are_in_every_format_after_the_old_columns(circuit):
    columns = {atom: [each.get(atom) for each in SETS] for atom in SETS[2]}
    first, failed, last = in_every_table("garden.ac", columns, *WORDS, **OPTIONS)
    header = pq.read_schema("out.parquet").names
    assert header[header.index("error") - 1 :][:4] == [
        "mpe_log_probability",
        "error",
        "mpe_over_auxiliaries",
        "mpe2:rain",
    ]
    assert (first["map:rain"], first[f"map2:{WET}"], first["map3:rain"]) == ("false", "true", "true")
    assert [first[f"map{rank}_probability"] for rank in ("", 2, 3)] == pytest.approx([0.1365, 0.0735, 0.054])
    assert set(failed.values()) == {None} and (last["map2:rain"], last["mpe3:grade"]) == (None, "a,b")
    records = relac("eval", "garden.ac", "rows.csv", *WORDS, "--predict", "--format", "jsonl").records
    for row in (0, 2):
        assert {key: records[row].pop(f"best:{key}") for key in circuit.variables}["soil"] == "0"
        assert records[row] == circuit.evaluate(SETS[row], **OPTIONS).to_dict()
    out = relac("eval", "garden.ac", "rows.csv", *WORDS, "--predict").out
    assert "P(map, e) = 0.0735" in out and out.count("number 3") == 3 and "best:rain " in out


def test_an_inexact_mpe_is_flagged_in_every_format():
    text = "domain d = 1..3. random a(d). random c combine or. a(X) ~ 0.5. c ~ { a(X): 0.6, else: 0.1 }."
    model = parse_model(text, "pbn")
    for exact in (False, True):
        compile_model(model, mpe=exact, backend="ddnnf").save("noisy.ac")
        with pytest.warns(UserWarning) if not exact else nullcontext():
            (row,) = in_every_table("noisy.ac", {"c": ["true"]}, "--mpe", mpe=True)
        assert row["mpe_over_auxiliaries"] is not exact


def test_the_partition_function_is_in_every_format():
    compile_model(parse_model("MARKOV 1 2 1 1 0 2 3 5", "uai")).save("z.ac")
    rows = in_every_table("z.ac", {"0": ["1", "?"]})
    assert [row["log_partition"] for row in rows] == pytest.approx([math.log(5), math.log(8)])
    assert relac("eval", "z.ac", "--format", "jsonl").records[0]["log_partition"] == rows[1]["log_partition"]
    assert "log Z(e) = 2.079441542\n" in relac("eval", "z.ac").out


def test_the_expected_utility_is_in_every_format():
    text = """net {} node rain { states = ("no" "yes"); } decision go { states = ("stay" "walk"); } utility fun {}
        potential (rain) { data = (0.75 0.25); } potential (go) {}
        potential (fun | go rain) { data = ((1 1) (4 -20)); }"""
    relac("compile", write("walk.net", text), "-o", "walk.ac").ok()
    rows = in_every_table("walk.ac", {"go": ["stay", "walk"]})
    assert [row["expected_utility"] for row in rows] == pytest.approx([1, -2])
    assert relac("eval", "walk.ac", "rows.csv", "--format", "jsonl").records[1]["expected_utility"] == pytest.approx(-2)
    assert "expected utility = -2\n" in relac("eval", "walk.ac", "rows.csv").out


@pytest.mark.parametrize("kind", ["pandas", "polars", "pyarrow"])
def test_one_answer_is_a_row_for_each_state(circuit, kind):
    rows = pa.table(to_frame(circuit.evaluate(query="rain"), kind)).to_pylist()
    assert rows[1] == {"atom": "rain", "state": "true", "probability": pytest.approx(0.3)} and len(rows) == 2
    with pytest.raises(InputError):
        to_frame({}, kind)
