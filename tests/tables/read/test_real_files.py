"""Tables as other programs write them, and cells that leave an atom several states."""

import bz2
import gzip
import lzma
import os
import tempfile
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import zstandard

from relac import NetworkBuilder, compile_model, evaluate_frame
from relac.tables.write import xlsx_writer
from tests.helpers.cli import answers, assert_answers, relac, write

TEXT = b"rain,soil\ntrue,0\nfalse,\n"
SETS = [{"rain": "true", "soil": "0"}, {"rain": "false"}]
FRAME = pd.DataFrame({"rain": ["true", "false", None] * 8, "soil": ["0", "NA"] * 12})
FRAME_SETS = [{atom: state for atom, state in row.items() if pd.notna(state)} for row in FRAME.to_dict("records")]
PACKERS = {"gz": gzip, "bz2": bz2, "xz": lzma, "zst": zstandard}


def records(name, *options, circuit="garden.ac"):
    return relac("eval", circuit, name, "--format", "jsonl", *options).ok().records


@pytest.mark.parametrize("kind", PACKERS)
def test_compressed_evidence_is_read_whole_or_refused(kind):
    packed = PACKERS[kind].compress(TEXT[:13]) + PACKERS[kind].compress(TEXT[13:])
    assert_answers(answers(f"rows.csv.{kind}", packed).ok().records, SETS)
    assert_answers(relac("eval", "garden.ac", "-", "--format", "jsonl", stdin=packed).ok().records, SETS)
    answers(f"rows.csv.{kind}", packed[:-3]).refused(f"rows.csv.{kind}: the compressed file is damaged")


@pytest.mark.parametrize("kind", PACKERS)
def test_compressed_answers_are_what_their_name_says(kind):
    plain = relac("eval", "garden.ac", write("rows.csv", TEXT), "--format", "csv").data
    for name in (f"out.csv.{kind}", f"parts.csv.{kind}/"):
        relac("eval", "garden.ac", "rows.csv", "-o", name).ok()
    for path in (f"out.csv.{kind}", f"parts.csv.{kind}/part-0000000.csv.{kind}"):
        with PACKERS[kind].open(path, "rb") as file:
            assert file.read() == plain


@pytest.mark.parametrize(
    "words",
    [
        "-o x.xls",
        "-o x.feather",
        "-o x.csv.zip",
        "-o x.parquet.gz",
        "-o x.xlsx --format csv",
    ],
)
def test_an_extension_that_would_lie_is_refused(words):
    relac("eval", "garden.ac", *words.split()).refused(status=2)
    assert not list(Path().glob("x.*"))


def test_a_format_that_is_asked_for_still_overrules_the_extension():
    assert "not what .csv means" in relac("eval", "garden.ac", "-o", "x.csv", "--format", "jsonl").ok().err
    assert Path("x.csv").read_text().startswith('{"probability"')


def test_only_tables_are_compressed():
    relac("compile", "garden.net", "-o", "x.ac.gz").refused("not compressed", status=2)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"s{number}")
        for row in rows:
            sheet.append(row)
    book.save("rows.xlsx")
    return "rows.xlsx"


def test_a_workbook_is_read_from_its_first_sheet_with_cells():
    rows = [["Survey"], [], ["rain", "soil"], [True, 0], [], [False]]
    result = relac("eval", "garden.ac", workbook(rows, [["more"]]), "--format", "jsonl").ok()
    assert_answers(result.records, SETS)
    assert "only the sheet 's0' is read, and not 's1'" in result.err
    relac("eval", "garden.ac", workbook([["rain"], [True], ["oops"]])).refused("rows.xlsx:3: rain has no state")
    relac("eval", "garden.ac", workbook([["rain"], ["=1=1"]])).refused("rows.xlsx:2: the formula in column 1")
    answers("rows.xlsx", Path("rows.xlsx").read_bytes()[:300]).refused("not a readable .xlsx workbook")


def test_a_workbook_is_written_with_numbers_and_with_text_that_stays_text():
    relac("eval", "garden.ac", write("rows.csv", "id,rain\n=A1\x07,true\n2,oops\n"), "--mpe", "-o", "out.xlsx")
    header, first, second = openpyxl.load_workbook("out.xlsx").active.iter_rows()
    cells = {name.value: cell for name, cell in zip(header, first, strict=True)}
    assert [(cells[name].value, cells[name].data_type) for name in ("id", "probability", "mpe:grade")] == [
        ("=A1\\x07", "s"),
        (0.3, "n"),
        ("=1+1", "s"),
    ]
    assert cells["mpe_over_auxiliaries"].value is False and second[1].value is None
    relac("sample", "garden.ac", "-n", 5, "-o", "samples.xlsx").ok()
    assert all(record["probability"] > 0 for record in records("samples.xlsx"))


def test_a_folder_that_dask_writes_is_read_in_order_with_its_index():
    dd.from_pandas(FRAME, npartitions=12).to_parquet(
        "parts", write_metadata_file=True, compute_kwargs={"scheduler": "sync"}
    )
    found = records("parts")
    assert_answers(found, FRAME_SETS)
    assert [record["__null_dask_index__"] for record in found] == list(range(24))
    assert relac("query", "garden.net", "--evidence", "parts/", "--format", "jsonl").ok().records[5]["probability"] == (
        pytest.approx(found[5]["probability"])
    )


@pytest.mark.parametrize("writer", ["pandas", "polars"])
def test_a_column_that_is_in_the_names_of_folders_is_evidence(writer):
    frame = FRAME.assign(id=range(24))
    if writer == "pandas":
        frame.to_parquet("parts", partition_cols=["rain"])
    else:
        pl.from_pandas(frame).write_parquet("parts", partition_by="rain")
    assert_answers(sorted(records("parts"), key=lambda record: record["id"]), FRAME_SETS)


def test_a_folder_of_other_things_is_refused():
    os.mkdir("parts")
    relac("eval", "garden.ac", "parts").refused("no Parquet file")
    FRAME.to_parquet("parts/a.parquet")
    write("parts/b.csv", TEXT)
    assert "b.csv: this is not a Parquet file" in relac("eval", "garden.ac", "parts").ok().err
    FRAME[["rain"]].to_parquet("parts/c.parquet")
    relac("eval", "garden.ac", "parts").refused("c.parquet: its columns differ", "'soil'")


def test_a_named_index_is_carried_through():
    FRAME.set_index(pd.Index([f"p{at}" for at in range(24)], name="patient")).to_parquet("rows.parquet")
    assert records("rows.parquet")[3]["patient"] == "p3"


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["true", "false", "0", "NA"])])
def test_text_as_polars_writes_it(circuit, kind):
    frame = pl.from_pandas(FRAME).cast(kind).with_columns(id=pl.col("soil"))
    frame.write_parquet("rows.parquet")
    assert_answers(records("rows.parquet"), FRAME_SETS)
    relac("eval", "garden.ac", "rows.parquet", "-o", "out.parquet").ok()
    assert pl.read_parquet("out.parquet")["id"].to_list() == list(FRAME["soil"])
    views = frame.to_arrow(compat_level=pl.CompatLevel.newest())
    for table in (views, pa.concat_tables([views[:5], views[5:]])):
        found = evaluate_frame(circuit, table)["probability"].to_pylist()
        assert found == [record["probability"] for record in records("rows.parquet")]


@pytest.mark.parametrize("kind", ["float32", "Float32", "float16"])
def test_narrow_floats_name_the_states_that_they_were_made_from(kind):
    builder = NetworkBuilder()
    builder.variable("dose", ["0.1", "0.7"])
    builder.table("dose", [0.25, 0.75])
    circuit = compile_model(builder.build(), backend="eliminate")
    circuit.save("dose.ac")
    frame = pd.DataFrame({"dose": pd.Series([0.1, 0.7, np.nan], dtype=kind)})
    frame.to_parquet("rows.parquet")
    assert [record["probability"] for record in records("rows.parquet", circuit="dose.ac")] == [0.25, 0.75, 1]
    for table in (frame, pl.from_pandas(frame), pa.table(frame)):
        assert circuit.evaluate_batch(table).probability.tolist() == [0.25, 0.75, 1]


def test_each_row_may_leave_an_atom_other_states(circuit):
    lists, expected = [["NA", "0"], ["None"], None], pytest.approx([0.5, 0.5, 1])
    write("rows.csv", 'soil\n"[""NA"", ""0""]"\nNone\n?\n')
    write("other.csv", "soil\nNA|0\n!None\nNA|0|None\n")
    write("rows.jsonl", '{"soil": ["NA", 0]}\n{"soil": "!None"}\n{}')
    pd.DataFrame({"soil": lists}).to_parquet("rows.parquet")
    for name in ("rows.csv", "other.csv", "rows.jsonl", "rows.parquet"):
        found = records(name)
        assert [record["probability"] for record in found] == expected
        assert found[0]["marginals"]["soil"] == pytest.approx({"NA": 0.4, "None": 0, "0": 0.6})
    for make in (pd.DataFrame, pl.DataFrame, pa.table):
        assert circuit.evaluate_batch(make({"soil": lists})).probability.tolist() == expected
    queried = relac("query", "garden.net", "--evidence", write("one.csv", "soil\n!0\n"), "--format", "jsonl")
    assert queried.ok().records[0]["probability"] == pytest.approx(0.7)


def test_given_narrows_what_a_row_leaves():
    result = answers("rows.csv", "soil\nNA|0\n?\n0\n", "--given", "soil=!0").refused("soil=0 contradicts --given")
    assert [record["probability"] for record in result.records] == [pytest.approx(0.2), pytest.approx(0.7), None]


def test_negative_findings_rule_states_out():
    def inst(*entries):
        return answers("e.inst", f"<instantiation>{''.join(f'<inst {each}/>' for each in entries)}</instantiation>")

    no, yes = 'id="soil" value="{}" negative="true"'.format, 'id="soil" value="{}"'.format
    assert inst(no("0")).ok().records[0]["probability"] == pytest.approx(0.7)
    assert inst(no("0"), no("NA")).ok().records[0]["probability"] == pytest.approx(0.5)
    assert inst(no("0"), yes("NA")).ok().records[0]["probability"] == pytest.approx(0.2)
    inst(no("0"), yes("0")).refused("leave it no state")
    inst(no("oops")).refused("e.inst:1: soil has no state 'oops'")
    assert "'weight' in <inst> is not understood" in inst(yes("0") + ' weight="2"').ok().err


def test_a_missing_value_that_could_be_a_state_is_warned_of():
    builder = NetworkBuilder()
    builder.variable("pain", ["none", "mild"])
    builder.table("pain", [0.25, 0.75])
    compile_model(builder.build(), backend="eliminate").save("pain.ac")
    err = answers("rows.csv", "pain\nNone\nNone\n", circuit="pain.ac").ok().err
    assert err.count("'None' is read as unobserved, and not as the state 'none' of pain") == 1


def test_a_database_of_markov_logic_is_evidence():
    found = answers("e.db", "rain\n---\n!rain\n").ok().records
    assert_answers(found, [{"rain": "true"}, {"rain": "false"}])


def test_each_row_may_give_a_number_for_an_interval():
    builder = NetworkBuilder()
    builder.variable("age", ["<18", "18-65", ">=65"])
    builder.table("age", [0.25, 0.625, 0.125])
    compile_model(builder.build(), backend="eliminate").save("age.ac")
    found = answers("rows.csv", "age\n3\n40.5\n9e1\n<18\n3|70\n", circuit="age.ac").ok().records
    assert [record["probability"] for record in found] == [0.25, 0.625, 0.125, 0.25, 0.375]


def test_a_workbook_that_is_too_long_leaves_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr(xlsx_writer, "_MOST_ROWS", 5)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = os.listdir()
    relac("sample", "garden.ac", "-n", 5, "-o", "out.xlsx").refused("a sheet holds 5 rows", status=3)
    assert os.listdir() == before
