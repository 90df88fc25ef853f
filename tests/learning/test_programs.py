"""Learning the probabilities of ProbLog programs, and their examples files."""

import numpy as np
import pytest

import relac
from relac.languages.problog.learning import read_examples
from relac.support.text import Source
from tests.learning.helpers import never_falls

RUMOUR = """\
person(ann). person(bob). person(eve).
talks(ann,bob). talks(bob,eve). talks(eve,ann). talks(bob,ann).
{}::reads(X) :- person(X).   % the paper
{}::tells(X,Y) :- talks(X,Y).
knows(X) :- reads(X).
knows(X) :- tells(Y,X), knows(Y).
{}::angry(X); {}::calm(X); 0.1::away(X) :- knows(X).
"""
ATOMS = [f"{name}({person})" for name in ("knows", "angry", "calm") for person in ("ann", "bob", "eve")]


def program(text):
    return relac.parse_model(text, "problog")


def saved(fit, folder):
    fit.save(folder / "fit.pl")
    return (folder / "fit.pl").read_text()


def test_samples_of_a_cyclic_program_give_its_numbers_back(tmp_path):
    truth = (0.3, 0.4, 0.6, 0.3)
    circuit, rng = relac.compile_model(program(RUMOUR.format(*truth)), query=ATOMS), np.random.default_rng(0)
    matrix = circuit.sample(5000, seed=0)[:, list(map(circuit.variables.index, ATOMS))]
    rows = [{a: bool(s) for a, s in zip(ATOMS, row, strict=True) if rng.random() < 0.7} for row in matrix.tolist()]
    fit = relac.learn(program(RUMOUR.format("t(_)", "t(0.9)", "t(_)", "t( 0.2 )")), rows)
    reads, tells, mood = fit.parameters.values()
    assert list(fit.parameters) == ["reads(X)", "tells(X,Y)", "angry(X);calm(X);away(X)"]
    assert [reads, tells, *mood] == pytest.approx([*truth, 0.1, 0], abs=0.03)
    assert never_falls(fit)
    assert saved(fit, tmp_path) == RUMOUR.format(reads, tells, *mood[:2])
    scores = relac.compile_model(fit.model, query=ATOMS, likelihood=True).evaluate_batch(rows).log_probability
    assert scores.sum() == pytest.approx(fit.log_likelihood, rel=1e-12)


def test_learnable_heads_share_what_the_fixed_ones_leave_and_a_lone_one_may_fail():
    rows = [{"a": True, "d": True}, *[{"b": True, "d": False}] * 3]
    fit = relac.learn(program("t(_)::a; t(_)::b; 0.2::c.\n0.5::e; t(_)::d."), rows)
    assert list(fit.parameters.values()) == [
        pytest.approx([0.2, 0.6, 0.2, 0]),
        pytest.approx([0.5, 0.25, 0.25], abs=1e-5),
    ]


def test_further_arguments_give_a_clause_for_each_value(tmp_path):
    head = "day(1). day(2). shop(bakery). shop('Old X'). shop(a-b).\n"
    clause = "  {}::open({}, D) :- /* X */ shop({}), day(D), D \\== 'X'.\n"
    rows = [{"open(bakery,1)": True, "open(bakery,2)": at < 2, "open('Old X',1)": at < 1} for at in range(4)]
    rows += [{"open(a-b,2)": each} for each in (True, False)]
    fit = relac.learn(program(head + clause.format("t(_,X)", "X", "X")), rows)
    assert list(fit.parameters.values()) == pytest.approx([0.25, 0.5, 0.75])
    learned = zip(fit.parameters.values(), ("'Old X'", "(a-b)", "bakery"), strict=True)
    assert saved(fit, tmp_path) == head + "".join(clause.format(number, shop, shop) for number, shop in learned)
    assert relac.compile_model(fit.model, query="open(a-b,1)").evaluate().marginals["open(a-b,1)"][
        "true"
    ] == pytest.approx(0.5)


def test_fixed_and_unreached_clauses_are_written_with_their_own_numbers(tmp_path):
    text = "t(0.3)::edge(a). t(0.4)::edge(b). t(0.2)::other. t(_)::spare."
    with pytest.warns(relac.RelacWarning, match="no data reached 2 rows.*other; spare"):
        fit = relac.learn(program(text), [{"edge(a)": True, "edge(b)": True}, {"edge(b)": False}], fix="edge(a)")
    assert saved(fit, tmp_path) == "0.3::edge(a). 0.5::edge(b). 0.2::other. 0.5::spare."


def test_an_atom_that_nothing_derives_makes_its_row_impossible():
    with pytest.warns(relac.RelacWarning, match="1 row is impossible.*row 2"):
        fit = relac.learn(program("p(a). t(_)::q(X) :- p(X)."), [{"q(a)": True, "q(b)": False}, {"q(b)": True}])
    assert fit.parameters == {"q(X)": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.3::a.", r"nothing to learn: write t\(_\)"),
        ("\nt(1.5)::a.", ":2: .*(between 0 and 1|1.5)"),
        ("t(0.6)::a; 0.6::b.", ":1: .*(more than 1|1.2)"),
        ("p(1). t(_,X)::a; t(_)::b :- p(X).", ":1: .*same variables"),
        ("p(0.1). t(_)::a; P::b :- p(P).", ":1: .*must be numbers"),
        ("p(1). t(_,f(X))::a :- p(X).", ":1: .*must be variables"),
    ],
)
def test_what_cannot_be_learned_is_refused(text, message):
    with pytest.raises(relac.InputError, match=message):
        relac.learn(program(text), [{"a": True}])


def test_examples_are_parted_by_dashes_and_empty_ones_dropped():
    text = (
        "% first\nevidence(a,true). evidence(\\+b(1, x)).\n-----\n--- none\nevidence(c(f([1])), false).\nevidence(a)."
    )
    examples = read_examples(Source("e.pl", text))
    assert examples.sets == [{"a": True, "b(1,x)": False}, {"c(f([1]))": False, "a": True}]
    assert examples.lines == [2, 5]


@pytest.mark.parametrize("line", ["a.", "evidence(a,maybe).", "evidence(p(X)).", "evidence(a,false).", "evidence(a"])
def test_a_bad_example_is_named_by_its_line(line):
    with pytest.raises(relac.RelacError, match=r"e\.pl:4: "):
        read_examples(Source("e.pl", f"evidence(a,false).\n---\nevidence(a).\n{line}\n"))
