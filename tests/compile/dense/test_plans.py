"""The price of plans, the mixing of edges with block nodes, and the way back to edges."""

import itertools
import random

import numpy as np
import pytest

import relac
from relac.circuits.ace.convert import write_ace
from relac.compile.dense import mixing
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from tests.circuits.helpers import circuit_for
from tests.compile.dense.helpers import clique, dense_circuit, lattice, pairwise
from tests.helpers.networks import random_evidence, random_network
from tests.helpers.oracle import enumerate_answer


def blocks_of(network):
    return circuit_for(network, backend="dense")._compiled.blocks


def test_a_grid_is_not_taken_through_memory_once_for_each_variable():
    blocks = blocks_of(lattice(18, 18))
    assert max(blocks.volumes) <= 2**20
    assert sum(blocks.volumes) < 20 * 2**18


def test_the_small_tables_of_a_variable_meet_before_the_large_block():
    blocks = blocks_of(pairwise([2] * 32, itertools.product(range(16), range(16, 32))))
    assert blocks.price < 60 * 16 * 2**16


def test_the_same_model_gives_the_same_plan():
    first, second = (blocks_of(lattice(14, 14)) for _ in range(2))
    assert (first.pairs, first.scopes) == (second.pairs, second.scopes)


def test_sparse_surroundings_become_edges_and_the_dense_core_blocks():
    numbers, builder = np.random.default_rng(0), GroundNetworkBuilder()
    core = [builder.variable(f"core{at}", tuple("abcdef")) for at in range(6)]
    for pair in itertools.combinations(core, 2):
        builder.factor(pair, Table(numbers.random((6, 6))))
    last = core[0]
    for at in range(200):
        builder.factor([last, last := builder.variable(f"turn{at}", tuple("abcdef"))], Table(np.roll(np.eye(6), 1, 1)))
    circuit = circuit_for(builder.build(), backend="dense")
    assert len(circuit._compiled.blocks.pairs) < 30
    assert circuit.evaluate({"turn199": "c"}).marginals["core0"]["a"] == 1


@pytest.mark.parametrize("seed", range(6))
def test_export_to_ace_expands_the_blocks(seed, tmp_path):
    network = random_network(seed)
    write_ace(dense_circuit(network, 4 * (seed % 2))._compiled, tmp_path / "x.ac")
    sets = [random_evidence(random.Random(at), network) for at in range(4)]
    found = relac.load_circuit(tmp_path / "x.ac").evaluate_batch(sets).probability
    assert found == pytest.approx([enumerate_answer(network, each)[0] for each in sets])


def test_export_of_too_many_terms_is_refused_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(mixing, "_MAX_EXPANDED", 100)
    with pytest.raises(relac.LimitError, match=r"stand for .* products"):
        write_ace(dense_circuit(clique([3] * 6))._compiled, tmp_path / "x.ac")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("count", "message"), [(56, r"about [\d,]+ days of one core"), (70, "found no plan")])
def test_a_hopeless_model_is_refused_with_its_estimate(count, message):
    with pytest.raises(relac.LimitError, match=message):
        blocks_of(clique([2] * count))
