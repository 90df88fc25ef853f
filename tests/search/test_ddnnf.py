import pytest

from relac._monitor import Monitor
from relac.compile._ddnnf import compile_ddnnf
from tests.search.support import random_polynomial
from tests.support.graphs import assert_graph_is_polynomial


@pytest.mark.parametrize(("encoding", "max_states"), [("general", 2), ("general", 3), ("primula", 2)])
def test_the_circuit_has_the_terms_of_the_polynomial(encoding, max_states):
    for seed in range(60):
        polynomial = random_polynomial(seed, max_states)
        assert_graph_is_polynomial(compile_ddnnf(polynomial, encoding, Monitor()), polynomial)
