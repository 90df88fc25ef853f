"""Every way of compiling gives one subcircuit for each possible world, with that world's leaves."""

import math
from dataclasses import replace

import numpy as np
import pytest

from relac.compile.auto import compile_auto
from relac.compile.eliminate.backend import compile_eliminate
from relac.compile.eliminate.partial import partially_evaluate
from relac.compile.sdd.backend import compile_sdd
from relac.encoders.leaves import polynomial_of
from relac.models.distributions import Rules, Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.models.variables import AUXILIARY
from relac.support.monitor import Monitor
from tests.compile.helpers import coin, polynomial
from tests.compile.search.helpers import random_polynomial
from tests.helpers.graphs import assert_graph_is_polynomial, terms_of_polynomial
from tests.helpers.networks import random_network


def by_tables(given):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("relac.compile.eliminate.backend.partially_evaluate", lambda *_: None)
        return compile_eliminate(given, Monitor())


COMPILERS = {
    "tables": by_tables,
    "rules": lambda given: partially_evaluate(given, math.inf, Monitor()),
    "auto": lambda given: compile_auto(given, "auto", Monitor())[0],
    "sdd": lambda given: compile_sdd(given, "auto", Monitor()),
}
# Each SDD starts a process.
ROUNDS = {"tables": 120, "rules": 120, "auto": 30, "sdd": 15}


@pytest.mark.parametrize(("way", "seed"), [(way, seed) for way, rounds in ROUNDS.items() for seed in range(rounds)])
def test_random_networks(way, seed):
    given = random_polynomial(seed)
    assert_graph_is_polynomial(COMPILERS[way](given), given)


@pytest.mark.parametrize("seed", range(3))
def test_sdd_of_the_primula_encoding(seed):
    given = random_polynomial(seed, max_states=2)
    assert_graph_is_polynomial(compile_sdd(given, "primula", Monitor()), given)


@pytest.mark.parametrize("seed", range(25))
def test_tables_large_enough_for_selectors_and_factoring(seed):
    given = polynomial_of(Grounding(random_network(seed, variables=6, max_states=6, auxiliary=0.2, factors=seed % 2)))
    assert_graph_is_polynomial(by_tables(given), given)


def empty(builder):
    pass


def lone_variables(builder):
    builder.variable("named")
    builder.variable(AUXILIARY, ("a", "b", "c"))
    builder.variable("certain", ("only",))


def constant_factors(builder):
    builder.factor([], Table(np.array(2.0)))
    builder.factor([], Rules(((),), (0,), np.array([[3.0]])))


def many_certain_parents(builder):
    parents = [builder.variable(f"p{i}", ("only",)) for i in range(30)]
    rules = Rules((tuple((at, 0) for at in range(30)),), (0,), np.array([[0.25, 0.75]]))
    builder.family(builder.variable("child"), parents, rules)


def contradiction_that_no_single_table_shows(builder):
    a, b, c = (coin(builder, name, 0.4) for name in "abc")
    for pair in ((a, b), (b, c), (a, c)):
        builder.factor(pair, Table(1 - np.eye(2)))


@pytest.mark.parametrize("way", COMPILERS)
@pytest.mark.parametrize(
    "fill", [empty, lone_variables, constant_factors, many_certain_parents, contradiction_that_no_single_table_shows]
)
def test_odd_networks(way, fill):
    builder = GroundNetworkBuilder()
    fill(builder)
    assert_graph_is_polynomial(COMPILERS[way](polynomial(builder)), polynomial(builder))


@pytest.mark.parametrize("way", COMPILERS)
def test_impossible_evidence_gives_the_zero_circuit(way):
    builder = GroundNetworkBuilder()
    original = coin(builder, "original", 0.3)
    builder.family(builder.variable("copy"), [original], Table(np.eye(2)))
    given = replace(polynomial(builder), given=np.array([0, 1]))
    assert not terms_of_polynomial(given)
    assert_graph_is_polynomial(COMPILERS[way](given), given)


@pytest.mark.parametrize("way", COMPILERS)
def test_the_same_input_gives_the_same_graph(way):
    given = polynomial_of(Grounding(random_network(3, variables=14)))
    first, second = COMPILERS[way](given), COMPILERS[way](given)
    assert (first.root, first.children.tobytes()) == (second.root, second.children.tobytes())
