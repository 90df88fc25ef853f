"""Elimination on tables: what it saves, and where it stops."""

import numpy as np
import pytest

from relac import LimitError
from relac.compile.eliminate.backend import Elimination, compile_eliminate
from relac.compile.eliminate.factors import Factor, Joiner, sparse
from relac.compile.eliminate.order import Orders, fits_dense_tables
from relac.compile.eliminate.tables import factors_of
from relac.compile.trace import Trace
from relac.models.compiled import ZERO
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.support.monitor import Monitor, resident_memory
from tests.compile.helpers import chances, coin, edges, grid, polynomial, probability


def test_equal_nodes_are_made_once_and_others_are_not_confused():
    products = Trace(4, Monitor()).products(np.int32([0, 1, 2, 3, 0]), np.int32([1, 0, 2, 3, ZERO])).tolist()
    assert products == [4, 4, 5, 6, ZERO]


def test_an_equal_parameter_is_factored_out_of_a_sum():
    trace = Trace(101, Monitor())
    (root,) = trace.sums_of_products(np.arange(100, dtype=np.int32), np.full(100, 100, np.int32), np.array([0, 100]))
    assert edges(trace.graph(root)) == 100 + 2


def test_entries_that_a_later_step_rules_out_are_never_made():
    full, diagonal = np.arange(9).reshape(3, 3), np.where(np.eye(3), 9, ZERO)
    factors = [Factor((0, 1), *sparse(table)) for table in (full, full, diagonal)]
    assert [len(join.left) for join in Joiner(factors, Monitor()).joins([0, 3], [1, 2])] == [3, 3]


def test_impossible_states_are_removed_along_a_chain():
    builder = GroundNetworkBuilder()
    for v in range(5):
        builder.variable(f"v{v}", tuple("abcde"))
    for v in range(4):
        builder.factor([v, v + 1], Table(np.triu(np.ones((5, 5)), 1)))
    assert factors_of(polynomial(builder), Monitor())[1] == [1] * 5


def test_wide_sparse_tables_cost_only_their_nonzero_entries():
    builder = GroundNetworkBuilder()
    for v in range(18):
        builder.variable(f"v{v}", tuple("0123456789"))
        for earlier in range(v):
            builder.factor([earlier, v], Table(np.roll(np.eye(10), v - earlier, axis=1)))
    model = polynomial(builder)
    graph = compile_eliminate(model, Monitor())
    assert (probability(graph, model), probability(graph, model, [(0, 3), (17, 0)])) == (10, 1)
    assert edges(graph) == 10 * 18 + 10


def test_context_specific_independence_is_found_in_a_table():
    builder, count = GroundNetworkBuilder(), 14
    parents = [coin(builder, f"x{i}", 0.2) for i in range(count)]
    first_true = np.concatenate([np.indices([2] * count), np.ones([1] + [2] * count)]).argmax(0)
    rows = np.linspace(0.1, 0.9, count + 1)
    builder.family(builder.variable("y"), parents, Table(chances(*rows)[first_true]))
    model = polynomial(builder)
    graph = compile_eliminate(model, Monitor())
    assert probability(graph, model, [(count, 1)]) == pytest.approx(
        np.append(0.2 * 0.8 ** np.arange(14), 0.8**14) @ rows
    )
    assert Elimination(model, Monitor()).estimate < 2**count / 4
    assert edges(graph) < 40 * count


def test_a_parent_that_changes_nothing_is_dropped():
    builder = GroundNetworkBuilder()
    parents = [coin(builder, "idle", 0.2), coin(builder, "cause", 0.3)]
    builder.family(builder.variable("effect"), parents, Table(np.array([chances(0.1, 0.6)] * 2)))
    assert [factor.scope for factor in factors_of(polynomial(builder), Monitor())[0] if len(factor.scope) > 1] == [
        (1, 2)
    ]


@pytest.mark.parametrize("parent_of", [lambda v: v - 1, lambda v: 0], ids=["chain", "star"])
def test_many_small_families_share_their_joins(parent_of, monkeypatch):
    from relac.compile.eliminate import factors as factors_module

    calls, join = [], factors_module._join
    monkeypatch.setattr(factors_module, "_join", lambda *layout: calls.append(1) or join(*layout))
    builder, table = GroundNetworkBuilder(), Table(chances(0.2, 0.7))
    coin(builder, "v0", 0.4)
    for v in range(1, 3000):
        builder.family(builder.variable(f"v{v}"), [parent_of(v)], table)
    model = polynomial(builder)
    graph = compile_eliminate(model, Monitor())
    assert probability(graph, model, [(0, 1), (1, 1)]) == pytest.approx(0.4 * 0.7)
    assert edges(graph) <= 16 * 3000
    assert len(calls) < 100


def test_annealing_beats_min_fill_and_the_estimate_is_near_the_truth():
    model = polynomial(grid(9))
    orders = Orders(*factors_of(model, Monitor()), Monitor())
    best = orders.best()
    assert best.edges < 0.9 * orders._greedy(0).edges
    assert 0.5 < edges(compile_eliminate(model, Monitor())) / best.edges < 2


def test_a_table_past_the_memory_limit_is_refused_before_it_is_made():
    builder = GroundNetworkBuilder()
    for v in range(4):
        builder.variable(f"v{v}", tuple(map(str, range(300))))
        for earlier in range(v):
            builder.factor([earlier, v], Table(np.random.default_rng(v).random((300, 300))))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(LimitError, match="the next table would take"):
        patch.setattr("relac.compile.eliminate.order._MAX_MOVES", 1000)
        compile_eliminate(polynomial(builder), Monitor(memory_limit=resident_memory() + 2**29))


def test_a_hopeless_network_is_refused_with_advice():
    with pytest.raises(LimitError, match=r"no order.*--backend ddnnf"):
        compile_eliminate(polynomial(grid(30, states=6)), Monitor())


def test_variables_in_one_factor_only_do_not_widen_the_order():
    builder, table = GroundNetworkBuilder(), Table(np.array([[1.0, 2], [3, 5]]))
    for v in range(200):
        builder.variable(f"v{v}")
    for v in range(200):
        builder.factor([v, builder.variable()], table)
        builder.factor([v, (v + 1) % 200], table)
    assert Orders(*factors_of(polynomial(builder), Monitor()), Monitor())._greedy(0).edges < 100 * 200
    assert fits_dense_tables(polynomial(builder), 8, Monitor())
    assert not fits_dense_tables(polynomial(builder), 7, Monitor())
