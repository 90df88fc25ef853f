import pytest

from relac._monitor import Monitor
from relac.compile._eliminate import compile_eliminate
from relac.encoders._leaves import polynomial_of
from relac.models._request import Grounding
from tests.support.graphs import assert_graph_is_polynomial
from tests.support.networks import random_network


@pytest.mark.parametrize("seed", range(100))
def test_graph_is_the_polynomial(seed):
    polynomial = polynomial_of(Grounding(random_network(seed, auxiliary=0.3, factors=seed % 3)))
    assert_graph_is_polynomial(compile_eliminate(polynomial, Monitor()), polynomial)
