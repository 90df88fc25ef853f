import codecs
import csv
import io
import random
import tracemalloc

import pytest

from relac import NetworkBuilder, compile_model
from relac.tables.read import lines
from relac.tables.run import stream
from tests.helpers.cli import WET, answers, assert_answers, relac, write

CLEAN = f'rain,soil,"{WET}"\ntrue,NA,false\nfalse,None,\n?,0,true\n'
SETS = [{"rain": "true", "soil": "NA", WET: "false"}, {"rain": "false", "soil": "None"}, {"soil": "0", WET: "true"}]


def separated(delimiter):
    return CLEAN.replace(",", delimiter).replace(f"lawn{delimiter}", "lawn,").replace('"', "")


VARIANTS = {
    "clean": CLEAN,
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "semicolons": separated(";"),
    "tabs": separated("\t"),
    "bars": separated("|"),
    "excel's sep line": "sep=;\r\n" + separated(";"),
    "excel's unicode text": separated("\t").replace("\n", "\r\n").encode("utf-16"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "unquoted atom": CLEAN.replace('"', ""),
    "unquoted atom with spaces": CLEAN.replace('"', "").replace(",", ", "),
    "all quoted": f'"rain","soil","{WET}"\n"true","NA","false"\n"false","None",""\n"?","0","true"\n',
    "upper case": CLEAN.replace("true", "TRUE").replace("false", "False"),
    "ones and zeros": CLEAN.replace("true", "1").replace("false", "0"),
    "floats": CLEAN.replace("true", "1.0").replace("false", "0.0").replace(",0,", ",0.0,"),
    "NA where it is no state": CLEAN.replace("?", "NA").replace(",\n", ",null\n"),
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n \n"),
    "separator at the end": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "empty parentheses": CLEAN.replace("rain", "rain()"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_them_give_the_same_answers(variant):
    result = answers("ROWS.CSV", VARIANTS[variant]).ok()
    assert_answers(result.records, SETS)
    assert "warning" not in result.err


@pytest.mark.parametrize("title", ["Garden log\n", "Garden log,,\n,,\n", "# Exported today, at noon, by me\n# Two\n\n"])
def test_a_title_above_the_header_is_skipped_with_a_warning(title):
    result = answers("rows.csv", title + CLEAN).ok()
    assert_answers(result.records, SETS)
    assert f"rows.csv:{title.count(chr(10)) + 1}: skipped" in result.err


def test_a_row_of_states_is_not_taken_for_the_header_below_a_misspelt_one():
    builder = NetworkBuilder()
    for name in "01":
        builder.variable(name, [0, 1])
        builder.table(name, [0.5, 0.5])
    compile_model(builder.build(), backend="eliminate").save("uai.ac")
    answers("rows.csv", "x0,x1\n0,1\n1,1\n", circuit="uai.ac").refused("rows.csv:1: column 'x0'")
    answers("rows.csv", "x0\n0\n1\n", circuit="uai.ac").refused("rows.csv:1: column 'x0'")


def test_a_windows_code_page_is_read_with_a_warning_or_as_the_option_says():
    guessed = answers("rows.csv", CLEAN.encode("cp1252")).ok()
    assert_answers(guessed.records, SETS)
    assert "rows.csv:1: not UTF-8" in guessed.err
    told = answers("rows.csv", CLEAN.encode("cp850"), "--text-encoding", "cp850").ok()
    assert told.out == guessed.out and "warning" not in told.err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("rain,soyl\ntrue,0\n", "rows.csv:1: column 'soyl': unknown atom 'soyl'"),
        ("rain;soyl\ntrue;0\n", "did you mean 'soil'?"),
        ("rian\ntrue\n", "did you mean 'rain'?"),
        ("rain,remarks\ntrue,fine\n", "--keep"),
        ("rain,soil,rain\ntrue,0,true\n", "column 'rain' is repeated"),
        ("rain,rain()\ntrue,\n", "is repeated"),
        ("\n \n", "empty"),
        (",,\n1,2,3\n", "names no atom"),
        ("rain\ntrue\n\0\0\0\0x", "rows.csv:3: not a text file"),
        (b"PK\x03\x04....", "save the table as CSV"),
    ],
)
def test_a_bad_header_or_file_is_refused_before_any_answer(content, message):
    assert answers("rows.csv", content).refused(message).out == ""


def test_a_bad_row_is_reported_in_its_place_and_the_rest_are_answered():
    rows = ["rain,soil", "true,0", "", "ture,0", "true", "true,0,x", '"true,0', "false,NA"]
    result = answers("rows.csv", "\n".join(rows)).refused("4 of 6 evidence sets")
    first, *bad, last = result.records
    assert_answers([first, last], [{"rain": "true", "soil": "0"}, {"rain": "false", "soil": "NA"}])
    assert [record["error"] for record in bad] == [
        "rows.csv:4: rain has no state 'ture' (its states are false, true); did you mean 'true'?",
        "rows.csv:5: the row has 1 cell(s) and the header has 2",
        "rows.csv:6: column 3 holds 'x' but has no name in the header",
        "rows.csv:7: rain has no state '\"true' (its states are false, true); did you mean 'true'?",
    ]
    assert all(record["probability"] is None and record["marginals"] is None for record in bad)


def test_rows_that_could_be_blank_or_empty_sets_are_named_in_a_warning():
    bare = answers("rows.csv", "rain,soil\n,\ntrue,\n").ok()
    assert_answers(bare.records, [{}, {"rain": "true"}])
    assert "bare separators" in bare.err
    blank = answers("rows.csv", 'rain\ntrue\n\n""\n').ok()
    assert_answers(blank.records, [{"rain": "true"}, {}])
    assert "blank lines are skipped" in blank.err
    with_id = answers("rows.csv", "id,rain\n7,\n,\n").ok()
    assert ([record["id"] for record in with_id.records], with_id.err) == (["7"], "")


def test_a_header_alone_gives_no_answers():
    assert answers("rows.csv", "rain,soil\n").ok().out == ""
    assert relac("eval", "garden.ac", "rows.csv", "--format", "json").ok().out == "[]\n"
    assert relac("eval", "garden.ac", "rows.csv", "--format", "csv").ok().out.startswith("probability,")


def test_ids_are_carried_through_unchanged():
    ids = ["007", "1e5", "NA", 'say "hi", twice', "two\nlines", " padded ", "雨", None]
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([["rain", "case"], *(["true", each] for each in ids)])
    assert [record["case"] for record in answers("rows.csv", text.getvalue(), "--id", "case").ok().records] == ids
    back = csv.DictReader(io.StringIO(relac("eval", "garden.ac", "rows.csv", "--id", "case", "--format", "csv").out))
    assert [row["case"] or None for row in back] == ids
    relac("eval", "garden.ac", "rows.csv", "--id", "cas").refused("no id column 'cas'; did you mean 'case'?")


def test_the_row_labels_that_pandas_writes_are_the_id():
    assert [record["id"] for record in answers("rows.csv", ",rain\n0,True\n1,\n").ok().records] == ["0", "1"]


def test_a_column_called_id_is_evidence_if_it_is_an_atom():
    builder = NetworkBuilder()
    builder.variable("id")
    builder.table("id", [0.25, 0.75])
    compile_model(builder.build(), backend="eliminate").save("id.ac")
    (record,) = answers("rows.csv", "id\ntrue\n", circuit="id.ac").ok().records
    assert record["probability"] == 0.75 and "id" not in record


@pytest.mark.parametrize("seed", range(12))
def test_answers_and_lines_do_not_depend_on_where_blocks_and_reads_end(seed, monkeypatch):
    rng = random.Random(seed)
    ids = ["".join(rng.choices('ab,"\né', k=rng.randint(1, 6))) + "." for _ in range(60)]
    rows = [[f".{each}", rng.choice(["true", "false", "", "oops"]), rng.choice(["a,b", "-"])] for each in ids]
    text = io.StringIO()
    csv.writer(text, lineterminator=rng.choice(["\n", "\r\n"])).writerows([["id", "rain", "grade"], *rows])
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    whole = answers("rows.csv", content)
    assert [record["id"] for record in whole.records] == [row[0] for row in rows]
    monkeypatch.setattr(lines, "_READ_SIZE", rng.randint(5, 60))
    monkeypatch.setattr(lines, "MAX_QUOTED_CELL_BYTES", 40)
    monkeypatch.setattr(stream, "_MOST_ROWS", 16)
    assert answers("rows.csv", content, "--threads", 1 + seed % 2) == whole


def test_a_row_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(lines, "_READ_SIZE", 64)
    monkeypatch.setattr(lines, "MAX_RECORD_BYTES", 2**20)
    answers("rows.csv", "rain\ntrue\n" + "x" * 2**21).refused("rows.csv:3: a record is longer than the limit of 1 MB")


def test_memory_does_not_grow_with_the_rows(monkeypatch):
    monkeypatch.setattr(lines, "_READ_SIZE", 2**12)
    monkeypatch.setattr(stream, "_MOST_ROWS", 512)
    peaks = []
    for rows in (100, 3000, 15_000):
        write("rows.csv", "id,rain,soil\n" + "".join(f"{row},true,NA\n" for row in range(rows)))
        tracemalloc.start()
        relac("eval", "garden.ac", "rows.csv", "-o", "out.csv", "--threads", 1).ok()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
