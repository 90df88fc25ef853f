import difflib
import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from relac import NetworkBuilder, RelacError, compile_model
from relac.tables.read import lines as lines_module
from relac.tables.run import stream
from tests.helpers.cli import DATA, IMPOSSIBLE, WET, answers, assert_answers, relac, write
from tests.helpers.fuzz import fuzz

SETS = [{"rain": "true", "soil": "None"}, {}, {WET: "false", "grade": "a,b", "soil": "0"}]
LINES = "".join(f"{json.dumps(each)}\n" for each in SETS)
INST = f'<?xml version="1.0"?>\n<instantiation date="today">\n<inst id="{WET}" value="true"/>\n</instantiation>\n'


def parquet(table, **options):
    data = io.BytesIO()
    pq.write_table(table, data, **options)
    return data.getvalue()


TABLE = pa.table(
    {
        "rain": [True, None, None],
        "soil": pa.array(["None", None, "0"]).dictionary_encode(),
        WET: [float("nan"), None, 0.0],
        "grade": [b"?", b"", b"a,b"],
    }
)
FILES = {
    "sets.jsonl": LINES,
    "typed.jsonl": f'{{"rain":true,"soil":"None","grade":null}}\r\n\r\n {{ }} \n{{"{WET}":0,"grade":"a,b","soil":0}}',
    "wide.NDJSON": LINES.encode("utf-16"),
    "array.json": json.dumps(SETS, indent=2),
    "array.jsonl": json.dumps(SETS),
    "lines.json": LINES,
    "indented.jsonl": "".join(json.dumps(each, indent=1) for each in SETS),
    "sets.tsv": f"rain\tsoil\t{WET}\tgrade\ntrue\tNone\t\t\n?\t\t\t\n\t0\tfalse\ta,b\n",
    "sets.parquet": parquet(TABLE, row_group_size=2),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_is_read_by_extension_by_content_and_from_standard_input(name):
    result = answers(name, FILES[name]).ok()
    assert_answers(result.records, SETS)
    assert answers("unnamed", FILES[name]) == result
    with open(name, "rb") as file:
        assert relac("eval", "garden.ac", "-", "--format", "jsonl", stdin=file.read()) == result


def test_answers_keep_the_order_of_files_and_rows():
    files = [write("a.inst", INST), write("b.jsonl", LINES), write("c.json", '{"rain": false}'), "a.inst"]
    result = relac("eval", "garden.ac", *files, "--format", "jsonl").ok()
    assert_answers(result.records, [{WET: "true"}, *SETS, {"rain": "false"}, {WET: "true"}])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"rain": "true"', "not valid JSON"),
        ('{"rain": tru}', "not valid JSON"),
        ('{"rain": "a\\x"}', "not valid JSON"),
        ('{"rain": true,}', "not valid JSON"),
        ("{} {}", "not valid JSON"),
        ('"rain"', "must be a JSON object"),
        ('{"rain": {"is": true}}', "has no state"),
        ('{"rain": [true}', "not valid JSON"),
        ('{"rain": ' + "[" * 100_000, "nest too deeply"),
        ('{"rain": ' + "9" * 5000 + "}", "too many digits"),
        ('{"rain": true, "rain": true}', "rain is given twice"),
        ('{"rain": null, "rain()": true}', "is given twice"),
        ('{"rian": null}', "did you mean 'rain'?"),
        ('{"soil": true}', "soil has no state"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_json_line_is_reported_in_its_place(line, message):
    first, bad, last = answers("sets.jsonl", f"{{}}\n\n{line}\n{{}}\n").refused(message).records
    assert bad["error"].startswith("sets.jsonl:3: ") and message in bad["error"]
    assert_answers([first, last], [{}, {}])


def test_impossible_evidence_is_flagged_for_its_own_row():
    first, second = answers("sets.jsonl", f"{json.dumps(IMPOSSIBLE)}\n{{}}").refused("impossible").records
    assert first == {
        "probability": 0.0,
        "log_probability": None,
        "marginals": None,
        "error": "sets.jsonl:1: the evidence is impossible: it has probability zero",
    }
    assert_answers([second], [{}])


def test_json_ids_keep_their_type():
    ids = [7, "7", None, 2.5, True, 10**30]
    result = answers("sets.jsonl", "\n".join(json.dumps({"rain": True, "id": each}) for each in ids)).ok()
    assert [(record["id"], type(record["id"])) for record in result.records] == [(each, type(each)) for each in ids]


def test_a_long_json_array_is_read_a_window_at_a_time(monkeypatch):
    content = json.dumps([*SETS * 20, {"rain": "wrong"}, 5], indent=1)
    whole = answers("sets.json", content)
    assert whole.records[-2]["error"].startswith(f"sets.json:{content.count(chr(10)) - 3}: rain has no state")
    monkeypatch.setattr(lines_module, "_READ_SIZE", 7)
    monkeypatch.setattr(stream, "_MOST_ROWS", 16)
    assert answers("sets.json", content) == whole
    answers("sets.json", '[{},\n{}\n{"rain": true}]').refused("sets.json:3: not valid JSON")
    answers("sets.json", "[{},\n{}").refused("not valid JSON")


def test_a_json_array_on_one_line_may_pass_the_limit_of_a_record(monkeypatch):
    content = json.dumps(SETS * 50)
    whole = answers("sets.json", content).ok()
    monkeypatch.setattr(lines_module, "_READ_SIZE", 7)
    monkeypatch.setattr(lines_module, "_SHORT_LINE", 4)
    monkeypatch.setattr(lines_module, "MAX_RECORD_BYTES", 500)
    assert len(content) > 500 and answers("sets.json", content) == answers("sets.txt", content) == whole
    answers("sets.json", content.replace("}, {", "} {")).refused("not valid JSON")


@pytest.mark.parametrize(
    "content",
    [
        INST,
        INST.replace('"1.0"', '"1.0" encoding="ISO-8859-1"').encode("latin-1"),
        INST.encode("utf-16"),
        INST.replace("été", "&#233;t&#233;").replace('"true"/>', "' TRUE '></inst>"),
        INST.replace("</inst", '<!-- <inst id="rain" value="true"/> --></inst'),
    ],
)
def test_inst_files(content):
    assert_answers(answers("set.inst", content).ok().records, [{WET: "true"}])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (INST[:-10], "not well-formed"),
        (INST.replace(" value", " worth"), "set.inst:3: expected <inst"),
        (INST.replace("</inst", f'<inst id="{WET}" value="false"/></inst'), "given twice"),
        ("<network/>", "expected <instantiation>"),
    ],
)
def test_bad_inst_files(content, message):
    answers("set.inst", content).refused(message)


@pytest.fixture
def numbered():
    builder = NetworkBuilder()
    for name, chance in enumerate([0.5, 0.25, 0.125]):
        builder.variable(name, [0, 1])
        builder.table(name, [1 - chance, chance])
    compile_model(builder.build(), backend="eliminate").save("uai.ac")
    return lambda content, *options: answers("x.uai.evid", content, *options, circuit="uai.ac")


@pytest.mark.parametrize(
    ("content", "options", "probabilities"),
    [
        ("0", (), [1]),
        ("1\n1 0", (), [0.75]),
        ("2 1 1 2 1 # both", (), [1 / 32]),
        ("1\n2 1 1 2 1", (), [1 / 32]),
        ("2\n1 0 1\n1 1 1", (), [0.5, 0.25]),
        ("2 1 1 0 0", ("--evid-layout", "single"), [0.125]),
        ("2 1 1 0 0", ("--evid-layout", "counted"), [0.75, 1]),
    ],
)
def test_both_evid_layouts(numbered, content, options, probabilities):
    assert [record["probability"] for record in numbered(content, *options).ok().records] == probabilities


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2 1 1 0 0", "--evid-layout"),
        ("1000000000000 1 0", "do not fit"),
        ("1\n1 x", "evid:2: expected"),
        ("", "empty"),
    ],
)
def test_bad_evid_files(numbered, content, message):
    numbered(content).refused(message)


def street_with_cases(cases):
    text = (DATA / "street.rdef").read_text().replace("</PredefinedRels>", f"</PredefinedRels>{cases}")
    lines = [line.replace('"?"', '"false"') if '"burglary"' in line else line for line in text.splitlines()]
    return write("cases.rdef", "\n".join(lines))


def test_rdef_cases_observe_unlisted_atoms_that_are_false_by_default():
    case = '<ProbabilisticRelsCase><d rel="burglary" args="(adler)" val="true"/></ProbabilisticRelsCase>'
    model = (DATA / "alarm.rbn", street_with_cases(f"{case}<ProbabilisticRelsCase/>"))
    expected = pytest.approx([0.005 * 0.995**4, 0.995**5])
    assert "2 evidence case(s) are not used" in relac("compile", *model, "-o", "street.ac").ok().err
    for words in (("eval", "street.ac"), ("query", *model, "--evidence")):
        result = relac(*words, "cases.rdef", "--format", "jsonl").ok()
        assert [record["probability"] for record in result.records] == expected and "warning" not in result.err
    relac("compile", *model, "--query", "alarm(adler)", "-o", "pruned.ac").ok()
    relac("eval", "pruned.ac", "cases.rdef").refused("unknown atom 'burglary(holmes)'")


def test_parquet_errors_name_the_row_and_column(monkeypatch):
    monkeypatch.setattr(stream, "_MOST_ROWS", 16)
    table = pa.table({"rain": ["true"] * 45 + ["ture"]})
    answers("rows.parquet", parquet(table, row_group_size=20)).refused("rows.parquet, row 46: rain has no state")
    answers("rows.parquet", parquet(pa.table({"rian": [1]}))).refused("did you mean 'rain'?")
    answers("rows.parquet", parquet(pa.table({"rain": [{"is": 1}]}))).refused("rows.parquet, row 1: rain has no state")
    answers("rows.parquet", parquet(table)[:-20]).refused("not a readable Parquet file")


def test_a_model_is_not_evidence():
    relac("eval", "garden.ac", "garden.net").refused("not evidence")
    relac("eval", "garden.ac", "missing.csv").refused("missing.csv: cannot read")


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        ("rows.csv", f'Log\nid,rain,"{WET}",grade\n1,true,0,"a,b"\n"x""y",,1,-\n'),
        ("sets.jsonl", '{"id": 1, "rain": true, "soil": "N\\u0041"}\n{"grade": null}\n'),
        ("sets.json", FILES["array.json"]),
        ("set.inst", INST),
        ("x.evid", "2\n0\n0\n"),
        ("rows.parquet", parquet(TABLE, compression="none")),
    ],
    ids=lambda each: each if len(each) < 13 and "\n" not in each else "",
)
def test_mutated_evidence_is_answered_or_refused(name, sample):
    def use(data):
        result = answers(name, data)
        assert all("marginals" in record for record in result.records)
        if result.status:
            raise RelacError(result.refused().err)

    fuzz(sample if isinstance(sample, bytes) else sample.encode(), use, rounds=60)


def test_evidence_for_another_model_looks_for_one_close_name_a_set_at_most(monkeypatch):
    searched = []
    monkeypatch.setattr(difflib, "get_close_matches", lambda word, *_, **__: searched.append(word) or [])
    line = json.dumps({f"other{number}": True for number in range(300)})
    answers("sets.jsonl", f"{line}\n{line}\n").refused("2 of 2", "unknown atom 'other0'")
    assert searched == ["other0"]
