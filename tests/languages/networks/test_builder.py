from types import SimpleNamespace

import numpy as np
import pytest

import relac
from relac.models.distributions import Noisy, Rules
from tests.helpers.oracle import joint
from tests.languages.networks.samples import STATES, TABLES, states_of, tables_of

FERRY = np.array(TABLES["ferry"][1])


def builder_with(states=("false", "true")):
    """Three roots, and a child `c` that has no distribution yet."""
    builder = relac.NetworkBuilder()
    builder.variable("a")
    builder.variable("b", ["yes", "no"])
    builder.variable("tide", STATES["tide"])
    builder.variable("c", states)
    builder.table("a", 0.25)
    builder.table("b", 0.25)
    builder.table("tide", TABLES["tide"][1])
    return builder


def table_of_child(builder):
    return np.array(tables_of(builder.build())["c"][1])


@pytest.mark.parametrize("values", [FERRY, FERRY.reshape(6, 2), FERRY[..., 1]])
def test_a_table_is_nested_rows_or_the_probabilities_of_true(values):
    builder = builder_with()
    builder.table("c", values, parents=["a", "tide"])
    np.testing.assert_allclose(table_of_child(builder), FERRY)
    assert tables_of(builder.build())["b"] == ([], [0.25, 0.75])


def test_a_model_does_not_change_with_the_array_it_was_given():
    builder, row = builder_with(), np.array([0.5, 0.5])
    builder.table("c", row)
    row[0] = 7
    assert table_of_child(builder).tolist() == [0.5, 0.5]


def test_rules_are_completed_by_otherwise():
    builder = builder_with()
    builder.rules("c", [({"a": True}, 0.9), ({"tide": "high", "a": False}, [0.5, 0.5])], otherwise=0.1)
    assert isinstance(builder.build().network.distribution(3), Rules)
    np.testing.assert_allclose(table_of_child(builder)[..., 1], [[0.1, 0.1, 0.5], [0.9, 0.9, 0.9]])


@pytest.mark.parametrize(("states", "true"), [(("false", "true"), 1), (("yes", "no"), 0)])
def test_noisy_or_and_noisy_and_follow_the_names_of_states(states, true):
    either, both = builder_with(states), builder_with(states)
    either.noisy_or("c", {"a": 0.8, "b": 0.5}, leak=0.1)
    both.noisy_and("c", {"a": 0.8, "b": 0.5}, leak=0.1)
    assert isinstance(either.build().network.distribution(3), Noisy)
    np.testing.assert_allclose(table_of_child(either)[..., 1 - true], 0.9 * np.outer([1, 0.2], [0.5, 1]))
    np.testing.assert_allclose(table_of_child(both)[..., true], 0.9 * np.outer([0.2, 1], [1, 0.5]))


def test_noisy_max_and_min_take_the_latest_and_the_earliest_draw():
    causes = {"a": {True: [0, 1, 0]}, "tide": {"low": [0.5, 0, 0.5]}}
    latest, earliest = builder_with(range(3)), builder_with(range(3))
    latest.noisy_max("c", causes)
    earliest.noisy_min("c", causes, leak=[0.2, 0, 0.8])
    assert table_of_child(latest)[:, :2].tolist() == [[[0.5, 0, 0.5], [1, 0, 0]], [[0, 0.5, 0.5], [0, 1, 0]]]
    np.testing.assert_allclose(table_of_child(earliest)[1, :2], [[0.6, 0.4, 0], [0.2, 0.8, 0]])


def test_factors_need_no_families():
    builder = relac.NetworkBuilder()
    builder.variable("a")
    builder.variable("b", ["x", "y", "z"])
    builder.factor(["b", "a"], [[1, 2], [3, 4], [5, 6]])
    assert joint(builder.build().network).tolist() == [[1, 3, 5], [2, 4, 6]]


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda n: n.build(), "c has no table"),
        (lambda n: n.variable("d", "xyz"), "must be a list, not str"),
        (lambda n: n.variable("d", {"x", "y"}), "must be a list, not set"),
        (lambda n: n.table("a", 0.5), "a has two tables"),
        (lambda n: n.table("c", [0.5, 0.5], ["tides"]), "did you mean 'tide'"),
        (lambda n: n.table("c", FERRY[0].T, ["tide"]), r"shape \(2, 3\), but needs \(3, 2\)"),
        (lambda n: n.table("c", [[1, 0], [1]], ["a"]), "lists of equal length"),
        (lambda n: n.table("c", [-0.5, 1.5]), "holds -0.5"),
        (lambda n: n.table("c", 1.5), "not between 0 and 1"),
        (lambda n: n.table("c", None), "not between 0 and 1"),
        (lambda n: n.rules("c", [({"a": True}, 0.5)]), "no row for a=false"),
        (lambda n: n.rules("c", [({"a": True}, 0.5), ({"b": "no"}, 0.1)], 0), "two rows for a=true, b=no"),
        (lambda n: n.rules("c", [({"tide": "lo"}, 0.5)], 0), "no state 'lo'"),
        (lambda n: n.rules("c", {"a": 0.5}), "must be pairs"),
        (lambda n: n.rules("c", []), "has no rules"),
        (lambda n: n.noisy_or("c", {"tide": 0.5}), "tide has no state 'True'"),
        (lambda n: n.noisy_or("tide", {"a": 0.5}), "tide is not true or false"),
        (lambda n: n.noisy_or("c", ["a"]), "must be a dict"),
        (lambda n: n.noisy_max("c", {"a": {True: [1, 0, 0]}}), "3 numbers, but needs 2"),
        (lambda n: n.factor(["a", "a"], np.eye(2)), "a occurs twice"),
    ],
)
def test_mistakes_are_named(use, cause):
    with pytest.raises(relac.InputError, match=cause):
        use(builder_with())


def pgmpy_network(cpds):
    """The part of pgmpy's interface that relac uses."""
    return SimpleNamespace(nodes=lambda: list(STATES), get_cpds=lambda: cpds, get_parents=lambda node: TABLES[node][0])


def pgmpy_cpds():
    return [
        SimpleNamespace(variables=[child, *parents], values=np.moveaxis(table, -1, 0), state_names=STATES)
        for child, (parents, table) in ((child, (p, np.array(t))) for child, (p, t) in TABLES.items())
    ]


def test_pgmpy_tables_have_the_child_first_and_their_own_order_of_states():
    cpds = pgmpy_cpds()
    cpds[2].state_names = {**STATES, "tide": ("mid", "high", "low")}
    cpds[2].values = cpds[2].values[..., [1, 2, 0]]
    model = relac.from_pgmpy(pgmpy_network(cpds))
    assert (states_of(model), tables_of(model)) == (STATES, TABLES)


def test_pgmpy_networks_that_are_not_whole_or_discrete_are_refused():
    gaussian = SimpleNamespace(variable="tide", variables=["tide"])
    for network, cause in [
        (pgmpy_network(pgmpy_cpds()[:2]), "ferry has no table"),
        (pgmpy_network([gaussian]), "tide is a SimpleNamespace"),
        ("ferry.bif", "not str"),
    ]:
        with pytest.raises(relac.InputError, match=cause):
            relac.from_pgmpy(network)


def test_pyagrum_tables_name_their_variables_fastest_first():
    names = list(STATES)

    def cpt(node):
        parents, table = TABLES[names[node]]
        stored = SimpleNamespace(toarray=lambda: np.array(table))
        return SimpleNamespace(names=(names[node], *parents[::-1]), reorganize=lambda _: stored)

    def variable(node):
        return SimpleNamespace(name=lambda: names[node], labels=lambda: STATES[names[node]])

    network = SimpleNamespace(nodes=lambda: {2, 0, 1}, variable=variable, cpt=cpt)
    model = relac.from_pyagrum(network)
    assert (states_of(model), tables_of(model)) == (STATES, TABLES)
