import random

import numpy as np
import pytest

import relac
from relac.circuits.ace import nodes
from relac.circuits.ace.convert import read_ace, write_ace
from relac.languages.model import NetworkModel
from tests.helpers.fuzz import fuzz
from tests.helpers.graphs import structure_faults
from tests.helpers.networks import random_evidence, random_network
from tests.helpers.oracle import enumerate_answer

NET = """\
node wind { states = ("calm" "gale"); }
node ferry { states = ("sails" "stays"); }
potential (wind) { data = (0.8 0.2); }
potential (ferry | wind) { data = (0.5 0.5 0 1); }
"""
LMAP = """\
c The literal map:
cc$K$ALWAYS_SUM
cc$S$NORMAL
cc$N$4
cc$v$2
cc$V$ferry$2
cc$V$wind$2
cc$t$1
cc$T$ferry$4
cc$I$-1$0.8$+$wind$0
cc$I$1$1.0$+$wind$1
cc$I$-2$1.0$+$ferry$0
cc$I$2$1.0$+$ferry$1
cc$C$-3$1.0$+$
cc$C$3$0.2$+$
cc$C$-4$1.0$I$
cc$P$4$0.5$I$ferry$0
"""
# As Ace's tabular compiler writes it.
TABULAR = "nnf 10 10 4\nl -1\nl 1\nl -2\nl 2\nl 3\nl 4\n+ 2 2 3\n* 3 0 5 6\n* 3 1 4 3\n+ 2 7 8\n"
# As c2d writes it without smoothing: when the wind is calm, ferry is left out.
UNSMOOTHED = """\
c a comment
nnf 11 11 4
L -1
L 1
L 2
L 3
L 4
O 0 0
A 0
A 3 0 4 6
A 3 1 2 3
A 2 5 1
O 1 3 7 8 9
"""


def write_pair(folder, circuit=TABULAR, lmap=LMAP, net=NET):
    for name, content in (("a.net.ac", circuit), ("a.net.lmap", lmap), ("a.net", net)):
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "a.net.ac"


@pytest.mark.parametrize(
    "text",
    [TABULAR, UNSMOOTHED, TABULAR.replace("\n", " \r\n\r\n  ").encode("utf-16")],
    ids=["tabular", "c2d", "padded"],
)
@pytest.mark.parametrize("piece", [8, 2**22])
def test_both_of_aces_compilers_are_read(tmp_path, monkeypatch, text, piece):
    monkeypatch.setattr(nodes, "_PIECE", piece)
    circuit = relac.load_circuit(write_pair(tmp_path, text))
    assert list(circuit.states.items()) == [("wind", ("calm", "gale")), ("ferry", ("sails", "stays"))]
    answer = circuit.evaluate({"ferry": "stays"}, families=True)
    assert answer.probability == pytest.approx(0.6)
    assert answer.marginals["wind"]["gale"] == pytest.approx(1 / 3)
    assert list(answer.families["ferry"]["parents"]) == ["wind"]


def test_states_are_numbered_without_the_network(tmp_path):
    with pytest.warns(relac.RelacWarning, match="no network file"):
        circuit = relac.load_circuit(write_pair(tmp_path, net=None))
    assert circuit.evaluate({"ferry": 1}).probability == pytest.approx(0.6)


def test_a_network_in_percent_gets_a_warning(tmp_path):
    with pytest.warns(relac.RelacWarning, match="not a probability"):
        read_ace(write_pair(tmp_path, net=NET.replace("0.8 0.2", "80 20")))


def test_an_indicator_that_the_circuit_lacks_has_marginal_zero(tmp_path):
    circuit = relac.load_circuit(write_pair(tmp_path, "nnf 4 3 4\nL 1\nL 2\nL 3\nA 3 0 1 2\n"))
    assert circuit.evaluate().probability == pytest.approx(0.2)
    assert circuit.evaluate().marginals["wind"] == {"calm": 0, "gale": 1}


@pytest.mark.parametrize("seed", range(10))
def test_smoothing_keeps_the_weighted_models_of_a_decision_tree(tmp_path, seed):
    rng, count, lines = random.Random(seed), 6, []
    weights = [rng.random() for _ in range(count)]

    def tree(free):
        """Adds the lines of a random tree, and gives its truth table."""
        if not free or rng.random() < 0.25:
            truth = rng.random() < 0.8
            lines.append("A 0" if truth else "O 0 0")
            return np.full([2] * count, truth)
        v, branches, table = rng.choice(free), [], False
        for state in (0, 1):
            table |= tree([other for other in free if other != v]) & (np.indices([2] * count)[v] == state)
            lines.extend([f"L {(v + 1) * (2 * state - 1)}", f"A 2 {len(lines) - 1} {len(lines)}"])
            branches.append(len(lines) - 1)
        lines.append(f"O {v + 1} 2 {branches[0]} {branches[1]}")
        return table

    worlds = tree(list(range(count))) * np.prod(np.meshgrid(*[(1, w) for w in weights], indexing="ij"), axis=0)
    lmap = f"cc$N${count}\n" + "".join(
        f"cc$V$v{v}$2\ncc$I${-v - 1}$1$+$v{v}$0\ncc$I${v + 1}${w}$+$v{v}$1\n" for v, w in enumerate(weights)
    )
    path = write_pair(tmp_path, "\n".join([f"nnf {len(lines)} 0 {count}", *lines]), lmap, None)
    with pytest.warns(relac.RelacWarning):
        compiled, circuit = read_ace(path), relac.load_circuit(path)
    assert structure_faults(compiled.graph, compiled.variables.cardinalities) == []
    batch = circuit.evaluate_batch(np.array(list(np.ndindex(worlds.shape))))
    np.testing.assert_allclose(batch.probability, worlds.ravel())


@pytest.mark.parametrize("seed", range(12))
def test_an_exported_circuit_answers_as_the_network_does(tmp_path, seed):
    network = random_network(seed, auxiliary=0.2, factors=seed % 2)
    given = random_evidence(random.Random(seed), network)
    probability, marginals = enumerate_answer(network, given)
    if not probability:
        given, (probability, marginals) = {}, enumerate_answer(network, {})
    original = relac.compile_model(NetworkModel(network), evidence=given)
    write_ace(original._compiled, tmp_path / "a.ac")
    circuit = relac.load_circuit(tmp_path / "a.ac")
    assert circuit.states == original.states
    answer = circuit.evaluate()
    assert answer.probability == pytest.approx(probability)
    assert all(answer.marginals[atom] == pytest.approx(states) for atom, states in marginals.items())


def test_an_exported_map_lists_the_tables_that_ace_checks_against_the_network(tmp_path):
    write_ace(read_ace(write_pair(tmp_path)), tmp_path / "b.ac")
    assert "cc$V$ferry$2\ncc$t$2\ncc$T$wind$2\ncc$T$ferry$4\n" in (tmp_path / "b.lmap").read_text()


def test_export_keeps_odd_names_and_what_a_pruned_circuit_needs(tmp_path):
    builder = relac.NetworkBuilder()
    for name, parents in (("far", []), ("calls(a,$b)", ["far"]), ("é\n", ["calls(a,$b)"])):
        builder.variable(name, ["no, never", "$"])
        builder.table(name, [[0.9, 0.1], [0.3, 0.7]] if parents else [0.5, 0.5], parents)
    compiled = relac.compile_model(builder.build(), query=["é\n"], observe=["calls(a,$b)", "far"])._compiled
    write_ace(compiled, tmp_path / "a.ac")
    again = read_ace(tmp_path / "a.ac")
    assert vars(again.roles) == vars(compiled.roles) and again.roles.pruned
    assert "cc$V$calls_a_b$2\n" in (tmp_path / "a.lmap").read_text()
    answer = relac.load_circuit(tmp_path / "a.ac").evaluate({"calls(a,$b)": "$", "far": "$"})
    assert (answer.probability, answer.marginals["é\n"]["$"]) == (None, pytest.approx(0.7))


@pytest.mark.parametrize(
    ("part", "old", "new", "cause"),
    [
        ("lmap", "ALWAYS_SUM", "ALWAYS_MAX", r"lmap:2: .*maximises"),
        ("lmap", "NORMAL", "LOG_E", r"lmap:3: .*LOG_E"),
        ("lmap", "0.2$+", "0.2$X", r"lmap:15: .*maximised"),
        ("lmap", "0.2", "-0.2", r"lmap:15: .*not negative"),
        ("lmap", "0.2", "a fifth", r"lmap:15: expected a number"),
        ("lmap", "N$4", "N$1000000000000", "literals are announced"),
        ("lmap", "wind$1", "wind$2", r"lmap:11: state 2 of wind"),
        ("net", "ferry", "boat", "has no variable ferry with 2 states"),
        ("circuit", "nnf 10", "nnf 1000000000000", r"ac:1: .*there are 10"),
        ("circuit", "l 4", "l 5", r"ac:7: .*no such literal"),
        ("circuit", "2 7 8", "2 7 9", r"ac:11: .*earlier node"),
        ("circuit", "2 7 8", "3 7 8", r"ac:11: .*than it announces"),
        ("circuit", "2 7 8", "2 7-8", r"ac:11: expected whole numbers"),
        ("circuit", "+ 2 7", "X 2 7", r"ac:11: .*max node"),
        ("circuit", "1 4 3", "1 0 3", "not decomposable: .* wind"),
    ],
)
def test_faults_are_named(tmp_path, part, old, new, cause):
    text = {"circuit": TABULAR, "lmap": LMAP, "net": NET}[part]
    with pytest.raises(relac.InputError, match=cause):
        read_ace(write_pair(tmp_path, **{part: text.replace(old, new)}))


def test_a_missing_map_is_named(tmp_path):
    with pytest.raises(relac.InputError, match=r"a\.net\.lmap, which is missing"):
        read_ace(write_pair(tmp_path, lmap=None))


def test_mutants_are_read_or_refused(tmp_path):
    def use(**parts):
        relac.load_circuit(write_pair(tmp_path, **parts)).evaluate_batch([{}])

    fuzz(UNSMOOTHED.encode(), lambda data: use(circuit=data))
    fuzz(LMAP.encode(), lambda data: use(lmap=data))
    write_ace(read_ace(write_pair(tmp_path)), tmp_path / "b.ac")
    exported = (tmp_path / "b.ac").read_bytes()
    fuzz((tmp_path / "b.lmap").read_bytes(), lambda data: use(circuit=exported, lmap=data))
