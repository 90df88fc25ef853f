import csv
import io
import json
import os
import random
import struct
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from relac import NetworkBuilder, compile_model, load_circuit
from relac.tables.run import stream
from relac.tables.write import parquet_writer
from relac.tables.write.sheets import Layout, Sheet, Slot
from relac.tables.write.text_writers import JsonWriter
from tests.helpers.cli import IMPOSSIBLE, WET, answers, garden, relac, write

SETS = [{"grade": "-"}, IMPOSSIBLE, {"rain": "wrong"}, {"soil": "NA", WET: "true"}]
EVERYTHING = ("--families", "--joint", "grade", "--joint", "rain", "--gradient", "--mpe", "--soft", "rain=0.2,0.7")
OPTIONS = {"families": True, "joint": ["grade", "rain"], "gradient": True, "mpe": True, "soft": {"rain": [0.2, 0.7]}}


@pytest.fixture
def ask():
    compile_model(garden(), families=True, backend="eliminate").save("all.ac")
    write("sets.jsonl", "\n".join(json.dumps({"id": number, **each}) for number, each in enumerate(SETS)))
    return lambda *words: relac("eval", "all.ac", "sets.jsonl", *EVERYTHING, *words).refused("2 of 4")


def test_json_lines_are_the_answers_of_the_python_api(ask):
    records = ask("--format", "jsonl").records
    batch = load_circuit("all.ac").evaluate_batch(SETS, **OPTIONS)
    for row in (0, 3):
        assert records[row] == {"id": row, **batch[row].to_dict()}
    assert [(record["id"], record["probability"], record["mpe"]) for record in records[1:3]] == [
        (1, 0.0, None),
        (2, None, None),
    ]
    assert json.loads(ask("--format", "json").out) == records


def test_csv_tsv_and_parquet_hold_every_query(ask):
    records = ask("--format", "jsonl").records
    ask("-o", "OUT.PARQUET")
    rows = pq.read_table("OUT.PARQUET").to_pylist()
    row, record = rows[3], records[3]
    assert (row["id"], row["probability"], row["error"]) == (3, record["probability"], None)
    assert row["grade=a,b"] == record["marginals"]["grade"]["a,b"]
    assert row[f"family:rain=true&soil=NA&{WET}=true"] == record["families"][WET]["table"][1][0][1] > 0
    assert row["joint:grade=a,b&rain=true"] == record["joint"]["table"][2][1] > 0
    assert row["gradient:soil=NA"] == record["gradient"]["tables"]["soil"]["table"][0] == pytest.approx(5)
    assert (row["mpe:grade"], row["mpe_probability"]) == ("=1+1", record["mpe"]["probability"])
    assert {name for name, value in rows[1].items() if value is not None} == {"id", "probability", "error"}
    assert [row["error"] for row in rows] == [record.get("error") for record in records]
    for format, delimiter in (("csv", ","), ("tsv", "\t")):
        read = csv.DictReader(io.StringIO(ask("--format", format).out), delimiter=delimiter)
        for text, row in zip(read, rows, strict=True):
            assert {name: read_back(cell, row[name]) for name, cell in text.items()} == row


def read_back(cell, like):
    if isinstance(like, bool):
        return json.loads(cell)
    return type(like)(cell.removeprefix("'")) if cell else None


def test_the_readable_table_has_bars_and_every_query(ask):
    out = ask().out
    assert out.startswith("== id 0 (sets.jsonl:1)\nP(e) = ")
    assert "soil           NA     1.000000  ████████████████████\n               None   0.000000\n" in out
    assert "== id 1 (sets.jsonl:2)\nerror: the evidence is impossible" in out
    for heading in ("family of grade", "joint of grade, rain", "by the table of soil", "most probable explanation"):
        assert out.count(heading) == 2
    assert "true   0.300000  ██████\n" in relac("eval", "garden.ac").ok().out


def test_the_readable_table_tells_tiny_from_zero():
    soft = ("--soft", "rain=1e-200,1e-210", "--soft", "soil=2e-200,2e-200,2e-200")
    out = relac("eval", "garden.ac", *soft).ok().out
    assert out.startswith("P(e) = 1.4e-400") and "true   4.29e-11\n" in out


def test_numbers_read_back_exactly_and_as_floats():
    rng = random.Random(0)
    numbers = [0.0, 1.0, -3.0, 1e22, 123456789012345680000.0, 5e-324, -1.7976931348623157e308]
    numbers += [x for x in struct.unpack("2000d", rng.randbytes(16000)) if np.isfinite(x)]
    text = JsonWriter(Layout(["x"], {}, {"x": Slot(0)}), as_array=False).render(Sheet([np.array(numbers)[:, None]]))
    back = [json.loads(line)["x"] for line in bytes(text).splitlines()]
    assert back == numbers and set(map(type, back)) == {float}


def test_csv_is_safe_against_formulas():
    builder = NetworkBuilder()
    builder.variable("@cmd", ["+x", "-5"])
    builder.table("@cmd", [0.75, 0.25])
    compile_model(builder.build(), backend="eliminate").save("odd.ac")
    write("=rows.csv", "id,@cmd\n=SUM(A1),+x\n-12,-5\n-A1,oops\n")
    out = relac("eval", "odd.ac", "=rows.csv", "--mpe", "--format", "csv").out
    rows = list(csv.DictReader(io.StringIO(out)))
    assert [(row["id"], row["mpe:@cmd"]) for row in rows] == [("'=SUM(A1)", "'+x"), ("-12", "-5"), ("'-A1", "")]
    assert "'@cmd=+x" in rows[0] and rows[2]["error"].startswith("'=rows.csv:4")
    relac("sample", "odd.ac", "-n", 20, "--seed", 0, "-o", "samples.csv").ok()
    back = relac("eval", "odd.ac", "samples.csv", "--format", "jsonl").ok()
    assert {record["probability"] for record in back.records} == {0.75, 0.25}


def test_an_id_cannot_take_the_name_of_a_result():
    answers("rows.csv", "error,rain\n1,true\n", "--id", "error").refused("needs another name")


def test_parquet_keeps_the_type_of_ids_and_the_order_of_row_groups(monkeypatch):
    monkeypatch.setattr(stream, "_MOST_ROWS", 16)
    monkeypatch.setattr(parquet_writer, "_MOST_GROUP_BYTES", 4000)
    ids = pa.array(range(200), pa.timestamp("ms"))
    pq.write_table(pa.table({"rain": [row % 3 == 0 for row in range(200)], "id": ids}), "in.parquet", row_group_size=70)
    relac("eval", "garden.ac", "in.parquet", "-o", "out.parquet").ok()
    table = pq.read_table("out.parquet")
    assert pq.ParquetFile("out.parquet").num_row_groups > 1
    assert table["id"].combine_chunks() == ids
    assert table["rain=true"].to_pylist() == [float(row % 3 == 0) for row in range(200)]
    relac("eval", "garden.ac", "in.parquet", write("more.csv", "id,rain\nx,\n"), "-o", "out.parquet").ok()
    assert pq.read_table("out.parquet")["id"].to_pylist()[-2:] == ["1970-01-01 00:00:00.199000", "x"]


def test_a_folder_gets_a_file_for_each_partition(monkeypatch):
    monkeypatch.setattr(stream, "_MOST_ROWS", 16)
    write("rows.csv", "id,rain\n" + "".join(f"{row},{row % 2}\n" for row in range(300)))
    for output in ("whole.parquet", "parts.parquet/"):
        relac("eval", "garden.ac", "rows.csv", "-o", output).ok()
    assert len(os.listdir("parts.parquet")) == 3
    assert pq.read_table("parts.parquet") == pq.read_table("whole.parquet")
    relac("eval", "garden.ac", "rows.csv", "-o", "parts.parquet").refused("not empty")


@pytest.mark.parametrize("format", ["csv", "tsv", "jsonl", "json", "parquet"])
def test_samples_stream_in_any_format_and_read_back_as_evidence(circuit, format, monkeypatch):
    monkeypatch.setattr(stream, "_MOST_ROWS", 16)
    relac("sample", "garden.ac", "-n", 50, "--seed", 3, "--given", "rain=true", "-o", f"samples.{format}").ok()
    records = relac("eval", "garden.ac", f"samples.{format}", "--format", "jsonl").ok().records
    drawn = [[list(states.values()).index(1) for states in record["marginals"].values()] for record in records]
    assert drawn == circuit.sample(50, {"rain": True}, seed=3).tolist()


def test_samples_as_a_readable_table():
    write("set.json", '{"soil": "NA"}')
    out = relac("sample", "garden.ac", "-n", 2, "--evidence", "set.json", "--query", "soil", "--given", "rain=1").out
    assert out == "soil\nNA\nNA\n"
    assert relac("sample", "garden.ac", "-n", 0, "--format", "tsv").ok().out == f'rain\tsoil\t"{WET}"\tgrade\n'
    given = [word for atom, state in IMPOSSIBLE.items() for word in ("--given", f"{atom}={state}")]
    assert relac("sample", "garden.ac", "-n", 1, *given).refused("impossible").out == ""


def test_a_missing_extra_is_named(monkeypatch):
    for module in ("relac.tables.arrow", "relac.tables.write.parquet_writer", "relac.tables.run.cluster"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    for package in ("pyarrow", "distributed"):
        monkeypatch.setitem(sys.modules, package, None)
    relac("eval", "garden.ac", "-o", "out.parquet").refused("parquet extra")
    relac("eval", "garden.ac", "--scheduler", "unused").refused("dask extra")


def test_small_files_keep_the_type_of_their_ids_when_answered_together():
    pq.write_table(pa.table({"id": [0.5], "rain": [True]}), "first.parquet")
    relac(
        "eval", "garden.ac", "first.parquet", "first.parquet", write("second.csv", "rain\ntrue\n"), "-o", "out.parquet"
    ).ok()
    assert pq.read_table("out.parquet")["id"].to_pylist() == [0.5, 0.5, None]
