"""Atoms that go by a label, or that share another's marginal."""

import pickle

import numpy as np
import pytest

import relac
from relac.models.atoms import BOOLEAN
from tests.circuits.helpers import circuit_for, network_of, weather


def test_a_label_stands_for_its_atom_and_answers_keep_the_name():
    labels = {"wet": "Wet grass", "rain": "Is it raining?", "wind": "Windy"}
    circuit = pickle.loads(pickle.dumps(circuit_for(weather(), labels=labels, ignored={"wind": BOOLEAN})))
    by_label = circuit.evaluate({"Wet grass": True, "Windy": False}, query="Is it raining?", map="Is it raining?")
    assert by_label == circuit.evaluate({"wet": True}, query="rain", map="rain")


def test_interchangeable_atoms_share_a_marginal_and_take_no_evidence():
    network = network_of(**{"flu": ([], [0.5]), "ill(1)": (["flu"], [0.1, 0.7])})
    made = circuit_for(network, alike={"ill(2)": "ill(1)"}, queried={"ill(1)", "ill(2)"})
    circuit = pickle.loads(pickle.dumps(made))
    marginal = pytest.approx({"false": 0.3, "true": 0.7})
    for query in (None, "ill(_)"):
        assert circuit.evaluate({"flu": True}, query=query).marginals == {"ill(1)": marginal, "ill(2)": marginal}
    for options in ({"evidence": {"ill(1)": True}}, {"evidence": {"ill(2)": True}}, {"soft": {"ill(1)": [1, 2]}}):
        with pytest.raises(relac.EvidenceError, match="interchangeable"):
            circuit.evaluate(**options)
    with pytest.raises(relac.QueryError, match="interchangeable"):
        circuit.evaluate(joint="ill(_)")
    assert list(circuit.evaluate_batch(np.array([[1, -1], [1, 0]])).errors) == [1]
