"""Derivatives that are added up over the sets inside the pass."""

import numpy as np
import pytest

from relac.circuits.engines.choice import engine_for
from relac.circuits.engines.native_engine import NativeEngine
from relac.circuits.engines.sets import NOTHING, Sets
from tests.circuits.helpers import ENGINES, markov_chain, random_case


def summed_sweep(compiled, sets, weights):
    count = len(compiled.parameters.values)
    leaves = (compiled.graph.leaves - count + np.arange(count)).astype(np.int32)
    sweep = engine_for(compiled, "numpy").sweep(sets, NOTHING, leaves, 1)
    possible = sweep.mantissas > 0
    return np.ldexp(sweep.mantissas, sweep.exponents), weights[possible] @ sweep.derivatives[possible]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(12))
def test_totals_are_the_weighted_sum_of_the_possible_sets(seed, engine):
    _, circuit, evidence = random_case(seed, sets=21)
    compiled, sets, rng = circuit._compiled, Sets(circuit.encode(evidence)), np.random.default_rng(seed)
    made_before = engine_for(compiled, engine)
    made_before.totals(sets, np.ones(21), compiled.parameters.values, 1)
    weights, values = rng.random(21), rng.random(len(compiled.parameters.values))
    values[:1] = 0
    totals = made_before.totals(sets, weights, values, 1)
    compiled.parameters.values[:] = values
    probabilities, derivatives = summed_sweep(compiled, sets, weights)
    np.testing.assert_allclose(np.ldexp(totals.mantissas, totals.exponents), probabilities, rtol=1e-12)
    np.testing.assert_allclose(totals.derivatives, derivatives, rtol=1e-12)


def test_totals_are_the_same_bits_on_any_lanes_and_threads_and_where_doubles_underflow():
    compiled, rng = markov_chain(300, change=1e-5)._compiled, np.random.default_rng(0)
    states = rng.integers(-1, 2, (1001, 300), dtype=np.int32)
    states[rng.random(1001) < 0.8, 40:] = -1
    sets, weights, values = Sets(states), rng.random(1001), compiled.parameters.values
    first, *others = (
        NativeEngine(compiled, lanes).totals(sets, weights, values, threads)
        for lanes, threads in ((8, 1), (8, 3), (4, 1), (2, 2), (1, 1))
    )
    assert first.exponents.min() < -1022
    assert all(np.array_equal(first.derivatives, other.derivatives) for other in others)
    np.testing.assert_allclose(first.derivatives, summed_sweep(compiled, sets, weights)[1], rtol=1e-11)
