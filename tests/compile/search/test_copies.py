import random

import numpy as np
import pytest

from relac.compile.search.copies import Folded, fold
from relac.compile.search.native_search import Search
from relac.compile.search.plans import make_plan
from relac.compile.search.simplify import simplify
from relac.encoders.encode import encode
from relac.encoders.leaves import polynomial_of
from relac.models.request import Grounding
from relac.support.monitor import Monitor
from tests.compile.search.helpers import cnf_of, plate_network, terms_of_cnf, value_of
from tests.helpers.graphs import assert_graph_is_polynomial, terms_of_graph


def compile_folded(folded, method="minfill"):
    search = Search(folded, make_plan(folded.cnf, method, folded.groups == 0).order, 2**20)
    search.advance(10**9)
    return search.extract(Monitor())


def simplified(network, families=False):
    polynomial = polynomial_of(Grounding(network), families)
    return polynomial, simplify(encode(polynomial, "general", Monitor()), Monitor())


def test_unfolded_copies_have_the_terms_of_the_polynomial():
    folds = 0
    for seed in range(36):
        polynomial, cnf = simplified(plate_network(seed, copies=2), families=seed % 3 == 0)
        if folded := fold(cnf):
            folds += 1
            assert_graph_is_polynomial(compile_folded(folded), polynomial)
    assert folds > 10


@pytest.mark.parametrize(("method", "many_symbols"), [("minfill", 10**9), ("topological", 0)])
def test_many_copies_compile_to_what_the_whole_does(monkeypatch, method, many_symbols):
    monkeypatch.setattr("relac.compile.search.native_search._MANY_SYMBOLS", many_symbols)
    folds = 0
    for seed in range(36):
        polynomial, cnf = simplified(plate_network(seed, copies=6, max_states=3), families=seed % 3 == 0)
        if folded := fold(cnf):
            folds += 1
            leaves = random.Random(seed).sample(range(2**60), polynomial.leaves)
            assert value_of(compile_folded(folded, method), leaves) == value_of(
                compile_folded(Folded.whole(cnf)), leaves
            )
    assert folds > 20


def test_parts_that_colour_refinement_cannot_tell_apart_are_not_taken_for_copies():
    # Two graphs in which every vertex has three neighbours: the complete bipartite one, and the prism.
    bipartite = [(a, b) for a in range(3) for b in range(3, 6)]
    prism = [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5), (0, 3), (1, 4), (2, 5)]
    graphs = [bipartite, prism] * 2
    cnf = cnf_of(25, [[6 * at + a + 1, 6 * at + b + 1] for at, edges in enumerate(graphs) for a, b in edges])
    folded = fold(cnf)
    assert folded.copies.tolist() == [1, 2, 2]
    assert value_of(compile_folded(folded), []) == 15**2 * 13**2 * 2


def test_a_decision_outside_the_copies_is_not_itself_copied():
    # Variable 1 has no leaves, so the sum over it has only the copies' leaves below it.
    clauses = [[sign, variable] for variable in (2, 3, 4) for sign in (1, -1)]
    cnf = cnf_of(4, clauses, np.arange(6), 6)
    folded = fold(cnf)
    assert folded.cnf.variables == 2
    assert terms_of_graph(compile_folded(folded)) == terms_of_cnf(cnf)
