"""`relac learn`: its files, its messages, and how it stops."""

import json
from itertools import count
from pathlib import Path

import pytest

from relac import LimitError, read_model
from relac.learning.likelihood import Passes
from tests.helpers.cli import relac, write

BIF = """\
network lawn {{ }}
// Guessed, until there is data.
variable rain {{ type discrete [ 2 ] {{ no, yes }}; }}
variable wet {{ type discrete [ 2 ] {{ no, yes }}; }}
probability ( rain ) {{ table {}, {}; }}
probability ( wet | rain ) {{
  (yes) {}, {};   // mostly
  (no) 1, 0;
}}
"""
ROWS = "id,rain,wet\n1,no,no\n2,yes,yes\n3,yes,yes\n4,yes,no\n5,yes,yes\n"
GAPS = ROWS + "6,,no\n7,?,yes\n"


@pytest.fixture(autouse=True)
def lawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("lawn.bif", BIF.format(0.5, 0.5, 0.1, 0.9))


def learn(name, content, *options, output="fit.bif"):
    return relac("learn", "lawn.bif", "--data", write(name, content), "-o", output, *options)


def test_the_output_is_the_users_file_and_may_replace_it():
    assert "after 1 iteration, converged" in learn("rows.csv", ROWS, output="lawn.bif").ok().out
    assert Path("lawn.bif").read_text() == BIF.format(0.2, 0.8, 0.25, 0.75)
    learn("rows.csv", ROWS, output="rows.csv").refused()
    assert Path("rows.csv").read_text() == ROWS


def test_json_reports_what_eval_then_finds_in_another_format():
    more = write("more.jsonl", '{"wet": false}\n{"id": 9, "rain": true}\n')
    report = json.loads(learn("rows.csv", GAPS, "--data", more, "--json", "--prior", 1, output="fit.net").ok().out)
    assert report["converged"] is True
    assert report["parameters"]["wet"] == read_model("fit.net").table("wet").tolist()
    relac("compile", "fit.net", "-o", "fit.ac").ok()
    records = relac("eval", "fit.ac", "rows.csv", more, "--format", "jsonl").ok().records
    assert sum(each["log_probability"] for each in records) == pytest.approx(report["log_likelihood"], rel=1e-12)


def test_a_network_without_numbers_gets_them():
    write(
        "lawn.bif", BIF.split("probability")[0].format() + "probability ( rain ) { }\nprobability ( wet | rain ) { }\n"
    )
    learn("rows.csv", ROWS).ok()
    assert read_model("fit.bif").table("wet").tolist() == [[1, 0], [0.25, 0.75]]
    assert "// Guessed" in Path("fit.bif").read_text()


def test_weights_and_other_columns():
    rows = "rain,n,wet,note\nno,1,no,a\nyes,3,yes,b\nyes,1e0,no,c\n"
    learn("rows.csv", rows, "--weights", "n").refused("rows.csv:1", "note")
    learn("rows.csv", rows, "--weights", "n", "--ignore-unknown").ok()
    assert Path("fit.bif").read_text() == BIF.format(0.2, 0.8, 0.25, 0.75)
    learn("rows.csv", rows.replace("3", "x"), "--weights", "n", "--keep", "note").refused("rows.csv:3", "'x'")
    learn("rows.csv", ROWS, "--weights", "n").refused("rows.csv", "'n'")


def test_bad_data_and_bad_output_are_refused_before_anything_is_written():
    learn("rows.csv", ROWS + "6,yse,no\n").refused("rows.csv:7", "did you mean 'yes'")
    learn("rows.csv", ROWS + "6,no\n").refused("rows.csv:7")
    learn("rows.csv", "rain,wet\n").refused("no rows")
    learn("rows.csv", "", output="fit.txt").refused("cannot write a network as")
    learn("rows.csv", ROWS, "--prior", "-1").refused("0 or more", status=2)
    assert not list(Path().glob("fit*"))


def test_impossible_rows_are_named_and_left_out():
    done = learn("rows.csv", ROWS + "6,no,yes\n", "--json").ok()
    assert "row 6 (rows.csv:7)" in done.err
    assert json.loads(done.out)["impossible_rows"] == [6]


def test_data_may_be_piped_or_be_examples_under_any_name():
    relac("learn", "lawn.bif", "--data", "-", "-o", "fit.bif", stdin=ROWS.encode()).ok()
    assert Path("fit.bif").read_text() == BIF.format(0.2, 0.8, 0.25, 0.75)
    write("examples.txt", "evidence(a).\n---\n" + "evidence(a,false).\n---\n" * 3)
    relac("learn", write("coin.pl", "t(_)::a."), "--data", "examples.txt", "-o", "coin.pl").ok()
    assert Path("coin.pl").read_text() == "0.25::a."


def test_a_stopped_run_leaves_the_best_model_beside_the_output(monkeypatch):
    learn("rows.csv", GAPS, "--iterations", 2, output="two.bif").ok()
    write("lawn.partial.bif", "mine")
    calls, score = iter(range(3)), Passes.score

    def stopped(*arguments):
        if next(calls, None) is None:
            raise LimitError("time limit reached")
        return score(*arguments)

    monkeypatch.setattr(Passes, "score", stopped)
    learn("rows.csv", GAPS, output="lawn.bif").refused("is in lawn.partial2.bif", status=3)
    assert Path("lawn.bif").read_text() == BIF.format(0.5, 0.5, 0.1, 0.9)
    assert Path("lawn.partial.bif").read_text() == "mine"
    assert read_model("lawn.partial2.bif").table("wet") == pytest.approx(read_model("two.bif").table("wet"))


def test_a_cluster_gives_the_same_fit_although_a_worker_dies(monkeypatch):
    pytest.importorskip("distributed")
    from relac.learning.cluster import ClusterScores
    from tests.tables.run.test_dask import local_cluster

    expected = json.loads(learn("rows.csv", GAPS, "--json", "--iterations", 4).ok().out)
    calls, call, sendings, send = count(), ClusterScores.__call__, [], ClusterScores._send

    def after_a_death(scores, *arguments):
        if next(calls) == 3:
            cluster.sync(cluster.workers[0].close)
        return call(scores, *arguments)

    monkeypatch.setattr(ClusterScores, "__call__", after_a_death)
    monkeypatch.setattr(ClusterScores, "_send", lambda scores: sendings.append(send(scores)) or sendings[-1])
    with local_cluster(n_workers=2, processes=False, protocol="tcp") as cluster:
        done = learn("rows.csv", GAPS, "--json", "--iterations", 4, "--scheduler", cluster.scheduler_address).ok()
    assert list(map(len, sendings)) == [2, 1]
    assert json.loads(done.out)["log_likelihood"] == pytest.approx(expected["log_likelihood"], rel=1e-13)
