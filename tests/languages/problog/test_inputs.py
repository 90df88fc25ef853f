"""What a program takes from outside its own text: other files, tables of facts, decisions and interventions."""

import re
import warnings

import pytest

import relac
from relac import ImpossibleEvidenceError, InputError, RelacWarning
from relac.languages.problog import unify
from relac.languages.problog.reader import read_problog
from relac.models.facts import FactTable
from relac.support.text import Source


def marginals(model, **options):
    return {atom: states["true"] for atom, states in relac.compile_model(model, **options).evaluate().marginals.items()}


def test_consulted_files_merge_once_and_modules_hide(tmp_path, ask):
    (tmp_path / "more").mkdir()
    (tmp_path / "more" / "one.pl").write_text("0.5::a. :- [two]. :- consult('../program'). query(a).")
    (tmp_path / "more" / "two.pl").write_text(":- module(two,[b/0]). 0.25::hidden. b :- G = hidden, call(G).")
    text = ":- consult('more/one'). :- consult('more/one.pl'). 0.5::a. hidden. query(b). query(hidden)."
    assert ask(text) == pytest.approx({"a": 0.75, "b": 0.25, "hidden": 1})


def test_an_error_names_the_consulted_file(tmp_path, ask):
    (tmp_path / "other.pl").write_text("\na :- missing.")
    with pytest.raises(InputError, match=r"other\.pl:2: no clause defines missing/0"):
        ask(":- consult(other). query(a).")


@pytest.mark.parametrize("name", ["../outside", "link", "{}/outside.pl"])
def test_consult_stays_in_the_folder_unless_allowed(tmp_path, name):
    (tmp_path / "outside.pl").write_text("0.5::a.")
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "link.pl").symlink_to(tmp_path / "outside.pl")
    path = tmp_path / "own" / "main.pl"
    path.write_text(f":- consult('{name.format(tmp_path)}'). query(a).")
    with pytest.raises(InputError, match=r"main\.pl:1: .*outside the program's folder.*--allow-read"):
        relac.read_model(path)
    assert marginals(relac.read_model(path, allow_read=[tmp_path])) == {"a": 0.5}


def test_a_string_reads_no_files_but_has_the_libraries(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.pl").write_text("a.")
    with pytest.raises(InputError, match="reads no files"):
        relac.parse_model(":- consult(other). query(a).", "problog")
    model = relac.parse_model(":- use_module(library(lists)). a :- member(1,[1]). query(a).", "problog")
    assert marginals(model) == {"a": 1}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (":- use_module('tool.py').", "tool.py"),
        (":- use_module(library(db)). :- csv_load('t.csv',t).", "library(db)"),
        (":- use_module(library(assert)). a :- assertz(b).", "library(assert)"),
    ],
)
def test_python_modules_are_refused_by_name(ask, text, name):
    with pytest.raises(InputError, match=re.escape(f"{name} is a Python module")):
        ask(f"{text} a. query(a).")


def with_table(text, header, *rows):
    table = FactTable(header, tuple(zip(*rows, strict=True)), "rows.csv", range(2, 2 + len(rows)))
    return read_problog(Source("program.pl", text), {"row": table})


def test_a_cell_is_a_constant_and_never_program_text():
    cells = ["ann", "Ann", "_", "f(x)", "it's). b", "007", "7", "-2.5"]
    model = with_table("big(X) :- row(X), number(X), X > 0. query(row(_)). query(big(_)).", ("x",), *zip(cells))
    shown = ["ann", "'Ann'", "'_'", "'f(x)'", "'it\\'s). b'", "'007'", "7", "-2.5"]
    assert marginals(model) == {"big(7)": 1, **{f"row({each})": 1 for each in shown}}


def test_quotes_do_not_tell_a_cell_from_a_symbol():
    model = with_table("a :- row('ann').", ("x",), ("ann",), ("bob",))
    assert marginals(model, query=["a", "row('bob')"]) == {"a": 1, "row(bob)": 1}


def test_a_large_table_is_indexed_in_its_own_order(monkeypatch):
    monkeypatch.setattr(unify, "_MAX_GROUPED", 0)
    rows = [("a", "3"), ("b", "1"), ("a", "-1"), ("a", "-2"), ("a", "1")]
    model = with_table("q(L,K) :- findall(X,row(a,X),L), findall(X,row(X,-1),K). query(q(_,_)).", ("k", "x"), *rows)
    assert marginals(model) == {"q([3,-1,-2,1],[a])": 1}


def test_a_column_of_probabilities_makes_facts_uncertain():
    text, header = "0.5::row(a). a :- row(_). query(a).", ("probability", "x")
    assert marginals(with_table(text, header, ("0.5", "a"), ("2e-1", "b"))) == pytest.approx({"a": 0.8})
    with pytest.raises(InputError, match=r"rows\.csv:3: the probability 'nan' is not"):
        with_table(text, header, ("0.5", "a"), ("nan", "b"))


def test_a_table_with_a_spare_column_is_warned_of():
    with pytest.warns(RelacWarning, match="gives row/2, which no rule calls; did you mean 'row/1'"):
        with_table("row(z). a :- row(_).", ("x", "prob"), ("a", "0.5"))


UMBRELLA = """
    ?::carry. 0.3::rain. dry :- carry. dry :- \\+ rain. same :- carry.
    utility(same,-2). utility(dry,10). utility(\\+dry,-5). utility(dry,1).
"""


@pytest.mark.parametrize("options", [{}, {"query": "same"}, {"query": "rain", "likelihood": True}])
def test_expected_utility_of_each_decision(read, options):
    circuit = relac.compile_model(read(UMBRELLA), **options)
    assert circuit.evaluate({"carry": True}).expected_utility == pytest.approx(9)
    assert circuit.evaluate({"carry": False}).expected_utility == pytest.approx(0.7 * 11 - 0.3 * 5)
    with pytest.raises(relac.EvidenceError, match="carry must be given"):
        circuit.evaluate({})


def test_alternatives_exclude_each_other(read):
    circuit = relac.compile_model(read("n(1). ?::a(X); ?::b(X) :- n(X). utility(a(X),2) :- n(X). utility(b(1),3)."))
    assert circuit.evaluate({"a(1)": False, "b(1)": True}).expected_utility == 3
    with pytest.raises(ImpossibleEvidenceError):
        circuit.evaluate({"a(1)": True, "b(1)": True})


def test_utility_stays_an_ordinary_predicate_where_rules_call_it(read):
    circuit = relac.compile_model(read("utility(gas,1). 0.5::a :- utility(_,1). query(a)."))
    assert circuit.evaluate().expected_utility is None


def test_an_intervention_sets_what_has_no_proof_and_cuts_its_causes(ask):
    text = "n(1). 0.5::c(X) :- n(X). e :- c(_). s(1) :- missing. t :- s(1)."
    assert ask(text, query=["e", "c(1)", "t"], do={"n(2)": True, "e": False, "s(1)": True}) == {
        "e": 0,
        "c(1)": 0.5,
        "t": 1,
    }
    assert ask(text, query="e", do={"n(2)": True}) == {"e": 0.75}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("evidence(ill(anne),false).", "ill(anne) is given as false but has no proof.*did you mean 'ann'"),
        ("r(X) :- ill(X). r(X) :- r(X). evidence(\\+r(anne)).", "r(anne) is given as false.*did you mean 'ann'"),
        ("evidence(ill(f(_))).", "the evidence ill(f(_)) matches no atom"),
        ("evidence(ill(bob)) :- ill(ann).", "depends on a probabilistic choice"),
        ("query(ill(f(_))).", "the query ill(f(X1)) matches no atom"),
    ],
)
def test_what_changes_nothing_gets_one_warning(ask, text, message):
    with pytest.warns(RelacWarning, match=message.replace("(", r"\(").replace(")", r"\)")) as seen:
        assert ask(f"p(ann). p(bob). 0.5::ill(X) :- p(X). query(ill(ann)). {text}") == {"ill(ann)": 0.5}
    assert len(seen) == 1


def test_evidence_that_the_query_does_not_need_is_checked(ask):
    text = "0.5::door. 0.5::fuse. 0.5::on. lit :- fuse, on. 0.9::lamp :- lit. query(door). evidence(lamp). "
    assert ask(text + "evidence(fuse).") == {"door": 0.5}
    with pytest.raises(ImpossibleEvidenceError, match=r"(?=.*fuse=false)(?=.*lamp=true)"):
        ask(text + "evidence(fuse,false).")
    with pytest.raises(ImpossibleEvidenceError, match="lamp is given as true but has no proof, given fuse=false"):
        ask(text + "evidence(fuse,false).", likelihood=True)


def test_evidence_that_its_own_choices_allow_needs_no_check(ask):
    text = "0.5::a. query(a). n(1). n(2). 0.5::s(X) :- n(X). 0.5::s(X) :- Y is X+1, s(Y)."
    text += "evidence(s(1)). evidence(\\+s(2))."
    with warnings.catch_warnings(action="error"):
        assert ask(text) == {"a": 0.5}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.9::a :- h, between(0,400,_). 0.9::a :- \\+h, between(1,400,_).", 1 / 11),
        ("0.999999999999999::a :- h. 0.999999999999997::a :- \\+h.", 1 / 4),
        ("0.5::a; 0.499999999999999::a :- h. 0.5::a; 0.499999999999997::a :- \\+h.", 1 / 4),
    ],
)
def test_an_improbable_failure_keeps_its_digits(ask, text, expected):
    assert ask(f"0.5::h. {text} evidence(a,false). query(h).") == pytest.approx({"h": expected}, rel=1e-9)
