import json
import shlex
from pathlib import Path

import pytest

from relac import __version__, load_circuit, read_model
from relac.cli import arguments
from tests.helpers.cli import DATA, WET, assert_answers, relac, write

STREET = (DATA / "alarm.rbn", DATA / "street.rdef")
JSONL = ("--format", "jsonl")


def test_compile_then_eval():
    assert relac("compile", "garden.net", "-o", "new.ac").ok().data == b""
    assert_answers(relac("eval", "new.ac", *JSONL).ok().records, [{}])
    given = ("--given", "grade=>=7.5", "--given", "wet( lawn, été )=TRUE")
    assert_answers(relac("eval", *given, "new.ac", *JSONL).ok().records, [{"grade": ">=7.5", WET: "true"}])


def test_options_may_come_between_files():
    write("set.json", '{"rain": true}')
    assert len(relac("eval", "garden.ac", *JSONL, "set.json", "--threads", 2, "set.json").ok().records) == 2


@pytest.mark.parametrize("engine", ["native", "numpy"])
def test_given_is_added_to_every_set(engine):
    write("rows.csv", "rain,soil\ntrue,0\n,NA\nfalse,0\n")
    result = relac("eval", "garden.ac", "rows.csv", "--given", "rain=true", "--engine", engine, *JSONL)
    result.refused("rows.csv:4: rain=false contradicts --given rain=true")
    assert_answers(result.records[:2], [{"rain": "true", "soil": "0"}, {"rain": "true", "soil": "NA"}])


@pytest.mark.parametrize("command", ["eval garden.ac", "query garden.net", "sample garden.ac -n 1"])
def test_bad_given_values_are_refused(command):
    relac(*command.split(), "--given", "rian=true").refused("did you mean 'rain'?")
    relac(*command.split(), "--given", "rain=ture").refused("did you mean 'true'?")
    relac(*command.split(), "--given", "rain=true", "--given", "rain=false").refused("two different values")


def test_evidence_of_one_set_is_compiled_in():
    write("known.csv", f"My notes\nid,rain,soil,grade,{WET}\n7,1,NA,NA,\n")
    relac("compile", "garden.net", "--evidence", "known.csv", "--given", "rain=TRUE", "-o", "new.ac").ok()
    assert_answers(relac("eval", "new.ac", *JSONL).ok().records, [{"rain": "true", "soil": "NA"}])
    write("later.csv", "rain\ntrue\nfalse\n")
    relac("eval", "new.ac", "later.csv").refused("later.csv:3", "compiled in")
    (record,) = relac("query", "garden.net", "--evidence", "known.csv", *JSONL).ok().records
    assert_answers([record], [{"rain": "true", "soil": "NA"}])
    assert record["id"] == "7"
    relac("query", "garden.net", "--evidence", "known.csv", "--given", "soil=0").refused("contradicts")
    relac("compile", "garden.net", "--evidence", "later.csv", "-o", "new.ac").refused("exactly one set")
    relac("query", "garden.net", "--evidence", write("bad.jsonl", '\n{"rian": 1}')).refused("bad.jsonl:2", "'rain'")


@pytest.mark.parametrize("piped", [False, True])
def test_query_answers_a_file_of_several_sets_one_by_one(piped):
    sets = [{}, {"grade": "-"}, {"grade": "-", "soil": "0"}, {"soyl": "0"}]
    content = "\n".join(map(json.dumps, sets)).encode()
    source = "-" if piped else write("sets.jsonl", content)
    result = relac("query", "garden.net", "--query", "rain", "--evidence", source, *JSONL, stdin=content)
    *records, bad = result.refused("1 of 4").records
    whole = load_circuit("garden.ac").evaluate_batch(sets[:3])
    assert [record["marginals"] for record in records] == [{"rain": pytest.approx(a.marginals["rain"])} for a in whole]
    assert "soyl" in bad["error"] and records[1]["probability"] is None


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("marginals", "--soft grade=1,0,0.5,0"),
        ("joint", "--joint soil --joint grade"),
        ("mpe", "--mpe --given grade=-"),
        ("gradient", "--gradient --given grade=-"),
        ("families", "--families"),
    ],
)
def test_query_keeps_what_its_questions_need(key, words):
    relac("compile", "garden.net", "--families", "-o", "all.ac").ok()
    rounded = {"parse_float": lambda text: round(float(text), 12)}
    pruned, whole = (
        json.loads(relac(*command, "--query", "rain", *words.split(), *JSONL).ok().out, **rounded)
        for command in (("query", "garden.net"), ("eval", "all.ac"))
    )
    if key == "gradient":
        assert list(whole[key]["tables"]) == ["rain"]
        pruned[key]["tables"] = {"rain": pruned[key]["tables"]["rain"]}
    assert pruned[key] == whole[key] and list(pruned["marginals"]) == ["rain"]


def test_a_query_that_the_circuit_cannot_honour_is_refused_before_any_output():
    relac("compile", "garden.net", "--query", "rain", "--observe", WET, "-o", "new.ac").ok()
    assert relac("eval", "new.ac", "--mpe", "--format", "csv").refused("compile with --mpe").out == ""
    relac("eval", "new.ac").refused("must be given in every evidence set")
    relac("eval", "new.ac", "--given", "grade=-").refused("--optional")


def test_the_mpe_of_a_program_with_queries_of_its_own():
    write("p.pl", "0.3::a. 0.8::b. 0.6::far. c :- a. c :- b. evidence(c). query(a). query(\\+b).")
    relac("compile", "p.pl", "--mpe", "-o", "p.ac").ok()
    for command in (("query", "p.pl"), ("eval", "p.ac")):
        (record,) = relac(*command, "--mpe", *JSONL).ok().records
        marginals = {atom: states["true"] for atom, states in record["marginals"].items()}
        assert marginals == pytest.approx({"a": 0.3 / 0.86, "\\+b": 0.06 / 0.86})
        assert {atom for atom, state in record["mpe"]["assignment"].items() if state == "true"} == {"b", "c", "far"}
        assert record["mpe"]["probability"] == pytest.approx(0.7 * 0.8 * 0.6)


def test_the_mpe_of_a_model_that_would_be_lifted():
    write("m.pbn", "domain d = 2100 {a}. random f(d). random any combine or. f(X) ~ 0.0001. any ~ {f(X): 1, else: 0}.")
    relac("compile", "m.pbn", "-o", "m.ac").ok()
    facts = load_circuit("m.ac").info()
    assert (facts["backend"], facts["undirected"]) == ("lifted", False)
    relac("export", "m.ac", "--format", "ace", "-o", "ace.ac").ok()
    relac("eval", "ace.ac", "--mpe").refused("is lifted")
    relac("eval", "m.ac", "--families").refused("compile with --families")
    (record,) = relac("query", "m.pbn", "--mpe", *JSONL).ok().records
    assert record["mpe"]["probability"] == pytest.approx(0.9999**2100)
    relac("query", "m.pbn", "--mpe", "--backend", "lifted").refused("a back end that grounds")


@pytest.mark.parametrize("backend", ["auto", "lifted"])
def test_query_gives_the_gradient_by_a_named_parameter(backend):
    write("model.rbn", (DATA / "alarm.rbn").read_text().replace("0.005", "#risk"))
    words = ("--query", "burglary(adler)", "--given", "alarm(adler)=true", "--gradient", "--backend", backend)
    (record,) = relac("query", "model.rbn", STREET[1], *words, *JSONL).ok().records
    assert record["gradient"]["parameters"] == {"#risk": pytest.approx(0.94 / 0.48)}


def test_the_gradient_covers_tables_that_are_not_queried():
    write("p.pl", "0.3::a. 0.8::b. c :- a, b. d :- a. evidence(c, false). query(d).")
    (record,) = relac("query", "p.pl", "--gradient", *JSONL).ok().records
    assert record["gradient"]["tables"]["b"]["table"] == pytest.approx([1 / 0.76, 0.7 / 0.76])


def test_evidence_in_place_of_a_domain_is_told_its_option():
    relac("query", "garden.net", write("rows.csv", "rain\ntrue\n")).refused("--evidence", status=2)


def test_soft_evidence_is_a_likelihood_and_not_a_fixed_marginal():
    (record,) = relac("eval", "garden.ac", "--soft", "rain=0.5,0.5", *JSONL).ok().records
    assert (record["probability"], record["marginals"]["rain"]["true"]) == pytest.approx((0.5, 0.3))
    relac("eval", "garden.ac", "--soft", "rain=1").refused("each of its 2 states")


def test_parameters_can_be_set_when_compiling_and_when_evaluating():
    write("model.rbn", (DATA / "alarm.rbn").read_text().replace("0.005", "#risk"))
    relac("compile", "model.rbn", STREET[1], "--param", "#risk=0.25", "--query", "burglary(adler)", "-o", "p.ac").ok()
    for words, risk in (((), 0.25), (("--param", "#risk=0.125"), 0.125)):
        (record,) = relac("eval", "p.ac", *words, *JSONL).ok().records
        assert record["marginals"]["burglary(adler)"]["true"] == pytest.approx(risk)


def test_info_of_circuits_and_models(circuit):
    facts = json.loads(relac("info", "garden.ac", "--json").ok().out)
    assert facts == {"kind": "circuit", **circuit.info()}
    assert json.loads(relac("info", "garden.net", "--json").ok().out)["states"] == 11
    assert ["backend", "eliminate"] in [line.split() for line in relac("info", "garden.ac").ok().out.splitlines()]
    assert "burglary" in relac("info", *STREET).ok().out and "burglary" in relac("info", STREET[0]).ok().out
    relac("info", write("cut.ac", Path("garden.ac").read_bytes()[:50])).refused("cut.ac")
    relac("eval", "garden.net").refused("garden.net")


def test_ground_summarises_or_writes_the_requisite_network():
    words = ("ground", *STREET, "--query", "alarm(holmes)")
    assert "requisite: 2 of" in relac(*words).ok().out
    assert json.loads(relac(*words, "--json").ok().out)["requisite_atoms"] == 2
    assert relac(*words, "-o", "part.net").ok().out == ""
    (record,) = relac("query", "part.net", *JSONL).ok().records
    assert record["marginals"]["alarm(holmes)"]["true"] == pytest.approx(0.005 * 0.95 + 0.995 * 0.01)


@pytest.mark.parametrize("format", ["net", "bif", "uai"])
def test_export_converts_a_network_exactly(format):
    relac("export", "garden.net", "--format", format, "-o", "copy").ok()
    relac("export", "garden.net", "-o", f"copy.{format}").ok()
    assert Path("copy").read_bytes() == Path(f"copy.{format}").read_bytes()
    copy, original = (read_model(name).network.distributions for name in (f"copy.{format}", "garden.net"))
    assert [table.values.tolist() for table in copy] == [table.values.tolist() for table in original]


@pytest.mark.parametrize(("format", "header"), [("cnf", "p cnf "), ("nnf", "nnf ")])
def test_export_of_logical_forms(format, header):
    relac("export", "garden.net", "--format", format, "-o", "out").ok()
    assert any(line.startswith(header) for line in Path("out").read_text().splitlines())
    relac("export", "garden.ac", "--format", format, "-o", "out").refused("only as ace")


@pytest.mark.parametrize("source", ["garden.net", "garden.ac"])
def test_an_export_for_ace_is_read_back(source):
    relac("export", source, "--format", "ace", "-o", "pair.ac").ok()
    assert Path("pair.lmap").exists()
    (record,) = relac("eval", "pair.ac", *JSONL).ok().records
    assert list(record["marginals"]["soil"].values()) == pytest.approx([0.2, 0.5, 0.3])


def test_draw_takes_models_and_circuits():
    relac("draw", *STREET, "--query", "alarm(holmes)", "-o", "model.dot").ok()
    relac("draw", "garden.ac", "-o", "circuit.dot").ok()
    assert "alarm" in Path("model.dot").read_text() and "rain" in Path("circuit.dot").read_text()


def test_examples_are_copied_without_overwriting():
    Path("mine").mkdir()
    write("mine/alarm.rbn", "my own")
    result = relac("examples", "mine").ok()
    assert "mine/street.rdef" in result.out.split() and "mine/alarm.rbn: exists already" in result.err
    assert Path("mine/alarm.rbn").read_text() == "my own"
    assert Path("mine/street.rdef").read_bytes() == STREET[1].read_bytes()
    relac("examples", "garden.ac").refused("garden.ac")


@pytest.mark.parametrize(
    "words",
    [
        "compile garden.net -o ./garden.net",
        "compile garden.net -o link",
        "eval garden.ac rows.csv -o rows.csv",
        "eval garden.ac -o garden.ac",
        "query garden.net --evidence rows.csv -o rows.csv",
        "export garden.ac -o garden.ac",
    ],
)
def test_an_input_is_never_overwritten(words):
    write("rows.csv", "rain\ntrue\n")
    Path("link").symlink_to("garden.net")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    relac(*words.split()).refused("one of the inputs")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_output_that_cannot_be_written_is_refused_first():
    relac("compile", "missing.net", "-o", "nowhere/new.ac").refused("folder does not exist")
    relac("compile", "missing.net", "-o", ".").refused("it is a folder")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compil garden.net", "did you mean 'compile'?"),
        ("compile garden.net", "-o"),
        ("compile garden.net -o x.ac --backend fast", "invalid choice"),
        ("compile garden.net -o -", "name of a file"),
        ("compile a b c -o x.ac", "unexpected argument 'c'"),
        ("eval garden.ac --querry rain", "did you mean '--query'?"),
        ("eval garden.ac --given rain", "NAME=VALUE"),
        ("eval garden.ac --soft rain=a,b", "expected a number"),
        ("eval garden.ac --threads 0", "1 or more"),
        ("eval garden.ac --time-limit nan", "seconds"),
        ("eval garden.ac --memory-limit lots", "such as"),
        ("eval garden.ac --memory-limit 500", "add a unit"),
        ("eval garden.ac --text-encoding rot13", "unknown text encoding"),
        ("eval garden.ac - -", "only once"),
        ("sample garden.ac -n -1", "0 or more"),
        ("export garden.net -o out.xyz", "--format"),
        ("export garden.ac -o out.ac --query rain", "--query is for models"),
        ("--bogus", "unknown option --bogus"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(words, message):
    assert relac(*words.split()).refused(message, "--help", status=2).err.count("\n") == 1


def test_help_and_version():
    assert relac("--version").ok().out == f"relac {__version__}\n"
    overview = relac("--help").ok().out
    assert (relac().status, relac().err) == (2, overview)
    for command, (_, *examples) in arguments._COMMANDS.items():
        assert command in overview and examples[0] in relac("help", command).ok().out
        for example in examples:
            assert arguments.parse(shlex.split(example.partition("relac ")[2])).command == command


@pytest.mark.parametrize("format", ["table", "jsonl"])
def test_control_characters_are_shown_as_text(format):
    write("rows.csv", 'id,rain\n"\x1b[2J\x9b\u202e\x7f",true\n2,"\x1b]0;x\x07\n"\n')
    result = relac("eval", "garden.ac", "rows.csv", "--format", format).refused()
    assert not set(result.out + result.err) & set("\x1b\x9b\u202e\x7f\x07") and result.err.count("\n") == 1
    assert "\\x1b" in relac("info", "\x1b[2J.net").refused().err
