"""The examples of Poole's "Probabilistic Partial Evaluation", and rules that no table could hold."""

import math
from dataclasses import replace

import numpy as np
import pytest

from relac.compile.eliminate.backend import compile_eliminate
from relac.compile.eliminate.partial import RuleBase, partially_evaluate
from relac.compile.trace import Trace
from relac.models.distributions import Rules, Table
from relac.models.network import GroundNetworkBuilder
from relac.models.variables import AUXILIARY
from relac.support.monitor import Monitor
from tests.compile.helpers import chances, coin, decision_list, edges, grid, node_values, polynomial, probability
from tests.helpers.oracle import joint

# A capital is a true variable, and a small letter a false one. The paper gives no numbers for a, c, y and z.
FIGURE_1 = {
    "e": {"AB": 0.55, "Ab": 0.5, "aC": 0.08, "acDB": 0.025, "acDb": 0.5, "acd": 0.85},
    "b": {"y": 0.27, "YZ": 0.77, "Yz": 0.17},
    "d": {"Z": 0.29, "zY": 0.79, "zy": 0.59},
    "a": {"z": 0.12, "ZY": 0.62, "Zy": 0.32},
    "c": {"Y": 0.44, "yZ": 0.64, "yz": 0.94},
    "y": {"": 0.35},
    "z": {"": 0.6},
}
FIGURE_3 = {
    "a": {"DE": 0.11, "De": 0.12, "dC": 0.13, "dc": 0.14},
    "b": {"FE": 0.15, "Fe": 0.16, "fG": 0.17, "fg": 0.18},
    "e": {"H": 0.19, "h": 0.21},
    **{root: {"": 0.3} for root in "cdfgh"},
}


def network(families, copies=1, named=True):
    builder = GroundNetworkBuilder()
    for copy in range(copies):
        numbers = {name: builder.variable(f"{name}{copy}" if named else AUXILIARY) for name in families}
        for child, rules in families.items():
            parents = sorted(set("".join(rules).lower()))
            contexts = [tuple(sorted((parents.index(x.lower()), int(x.isupper())) for x in body)) for body in rules]
            distribution = Rules(tuple(contexts), tuple(range(len(rules))), chances(*rules.values()))
            builder.family(numbers[child], [numbers[parent] for parent in parents], distribution)
    return polynomial(builder)


def rules_after(families, order, heads, given=""):
    """{"head<-body": number} for the rules with one of `heads` in the head. As in the paper, no indicators."""
    names, model = list(families), network(families, named=False)
    states = {letter.lower(): int(letter.isupper()) for letter in given}
    model = replace(model, given=np.array([states.get(name, -1) for name in names]))
    trace = Trace(model.leaves, Monitor())
    base = RuleBase(model, trace, math.inf, Monitor())
    for name in order:
        base.eliminate(names.index(name))
    values = node_values(trace.graph(0), model)

    def spelled(pairs):
        return "".join(sorted((names[v].upper() if state else names[v] for v, state in pairs), key=str.lower))

    return {
        f"{spelled(zip(rule.head, states, strict=True))}<-{spelled(rule.context.items())}": values[entry]
        for rule in {rule for rules in base.rules_with.values() for rule in rules}
        if set(heads) & ({names[v] for v in rule.head} or {"-"})
        for states, entry in np.ndenumerate(rule.entries)
    }


def test_example_3_1_leaves_16_rules_after_b():
    rules = rules_after(FIGURE_1, "b", "e")
    assert len(rules) == 16
    assert {rule[3:]: p for rule, p in rules.items() if rule[0] == "E"} == pytest.approx(
        {
            "Ay": 0.5135,
            "AYZ": 0.5385,
            "AYz": 0.5085,
            "aC": 0.08,
            "acDy": 0.37175,
            "acDYZ": 0.13425,
            "acDYz": 0.41925,
            "acd": 0.85,
        }
    )


def test_example_3_2_splits_compatible_contexts():
    rules = rules_after(FIGURE_1, "d", "e")
    assert rules["E<-aBcZ"] == pytest.approx(0.025 * 0.29 + 0.85 * 0.71)
    assert rules["E<-abcZ"] == pytest.approx(0.5 * 0.29 + 0.85 * 0.71)
    assert (rules["E<-AB"], rules["E<-Ab"], rules["E<-aC"]) == (0.55, 0.5, 0.08)
    assert len(rules) == 2 * (3 + 6)


def test_example_3_3_combines_heads():
    families = {"a": {"Y": 0.02, "y": 0.22}, "b": {"Y": 0.77, "y": 0.27}, "y": {"Z": 0.3, "z": 0.9}, "z": {"": 0.5}}
    assert rules_after(families, "y", "ab")["AB<-Z"] == pytest.approx(0.0462)


def test_example_3_4_sets_evidence():
    rules = rules_after(FIGURE_1, "", "e", given="d")
    assert {rule[3:]: p for rule, p in rules.items() if rule[0] == "E"} == {
        "AB": 0.55,
        "Ab": 0.5,
        "aC": 0.08,
        "ac": 0.85,
    }
    # The paper prints the complements of these by mistake.
    assert rules_after(FIGURE_1, "", "-", given="d") == pytest.approx({"<-Z": 0.71, "<-Yz": 0.21, "<-yz": 0.41})


def test_section_4_has_16_rules_after_d_and_8_after_a():
    assert len(rules_after(FIGURE_1, "bd", "e")) == 16
    assert len(rules_after(FIGURE_1, "bdca", "e")) == 8


def test_section_4_1_joins_the_children_only_where_both_depend_on_e():
    rules = rules_after(FIGURE_3, "e", "ab")
    assert len(rules) == 24
    assert {rule[4:] for rule in rules if rule.index("<") == 2} == {"DFH", "DFh"}
    assert rules["AB<-DFH"] == pytest.approx(0.19 * 0.11 * 0.15 + 0.81 * 0.12 * 0.16)


@pytest.mark.parametrize("families", [FIGURE_1, FIGURE_3])
def test_the_papers_networks_agree_with_enumeration(families):
    model = network(families)
    graph = compile_eliminate(model, Monitor())
    for evidence in ({0: 1}, {0: 0, 2: 1}, {1: 1, 3: 0, 5: 1}):
        assert probability(graph, model, evidence.items()) == pytest.approx(joint(model.network, evidence).sum())


def test_work_and_size_are_linear_in_the_number_of_copies():
    one = edges(partially_evaluate(network(FIGURE_1), 30_000, Monitor()))
    assert partially_evaluate(network(FIGURE_1), 2000, Monitor()) is None
    for copies in (4, 32):
        model = network(FIGURE_1, copies)
        assert edges(partially_evaluate(model, 30_000 * copies, Monitor())) <= (one + 1) * copies
        assert edges(compile_eliminate(model, Monitor())) <= (one + 1) * copies


def test_a_decision_list_over_60_parents_has_a_linear_circuit():
    builder, rows = GroundNetworkBuilder(), np.linspace(0.1, 0.9, 61)
    parents = [coin(builder, f"x{i}", 0.05) for i in range(60)]
    builder.family(builder.variable("y"), parents, decision_list(rows))
    model = polynomial(builder)
    graph = compile_eliminate(model, Monitor())
    first_true = np.append(0.05 * 0.95 ** np.arange(60), 0.95**60)
    assert probability(graph, model, [(60, 1)]) == pytest.approx(first_true @ rows)
    assert edges(graph) < 30 * 60


def test_a_decision_list_over_the_outputs_of_a_hidden_chain():
    builder, rows = GroundNetworkBuilder(), np.linspace(0.1, 0.9, 41)
    step, output = chances(0.2, 0.7), chances(0.01, 0.1)
    hidden, parents = coin(builder, "start", 0.5), []
    for i in range(40):
        previous, hidden = hidden, builder.variable(f"h{i}")
        builder.family(hidden, [previous], Table(step))
        parents.append(builder.variable(f"x{i}"))
        builder.family(parents[-1], [hidden], Table(output))
    child = builder.variable("y")
    builder.family(child, parents, decision_list(rows))
    none_yet, expected = np.array([0.5, 0.5]), 0
    for row in rows[:-1]:
        expected += none_yet @ step @ output[:, 1] * row
        none_yet = none_yet @ step * output[:, 0]
    model = polynomial(builder)
    graph = compile_eliminate(model, Monitor())
    assert probability(graph, model, [(child, 1)]) == pytest.approx(expected + none_yet.sum() * rows[-1])
    assert edges(graph) < 30 * 40**2


def test_wide_rules_beside_large_tables():
    builder, rows = grid(6, states=3), np.linspace(0.1, 0.9, 51)
    tables = polynomial(builder)
    parents = [coin(builder, f"x{i}", 0.1) for i in range(50)]
    child = builder.variable("y")
    builder.family(child, parents, decision_list(rows))
    builder.factor([child, 35], Table(np.array([[0.0, 0, 0], [0, 1, 0]])))
    model = polynomial(builder)
    corner = probability(compile_eliminate(tables, Monitor()), tables, [(35, 1)])
    first_true = np.append(0.1 * 0.9 ** np.arange(50), 0.9**50)
    assert probability(compile_eliminate(model, Monitor()), model) == pytest.approx(corner * (first_true @ rows))
