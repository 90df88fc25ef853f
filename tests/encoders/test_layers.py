"""Entries that are split into layers still multiply to what they were."""

from functools import reduce

import numpy as np
import pytest

from relac.encoders.layers import with_layers
from relac.languages.tabulate import full_table
from relac.models.distributions import Rules, with_entries
from relac.models.expressions import parameter
from relac.models.network import GroundNetworkBuilder
from relac.models.wide import scaled, times


@pytest.mark.parametrize("directed", [False, True])
def test_rules_with_wide_and_symbolic_entries(directed):
    half = parameter("#p", 0.5)
    entries = [scaled(0.7, -4321), reduce(lambda product, _: product * half, range(1500), 3.0), scaled(0.6, 2500), 0.25]
    if directed:
        rules = Rules((((0, 0),), ((0, 1),)), (0, 1), np.ones((2, 2)))
    else:
        rules = Rules(tuple(((0, a), (1, b)) for a, b in np.ndindex(2, 2)), (0, 1, 2, 3), np.ones((4, 1)))
    builder = GroundNetworkBuilder()
    builder.factor(
        [builder.variable("a"), builder.variable("b")], with_entries(rules, dict(enumerate(entries))), directed
    )

    network = with_layers(builder.build())
    assert network.directed.tolist() == [directed] + [False] * 1500
    assert not any(distribution.wide for distribution in network.distributions)
    columns = zip(
        *(full_table(network, factor).ravel().tolist() for factor in range(network.factor_count)), strict=True
    )
    assert [reduce(times, column) for column in columns] == [entries[0], scaled(3.0, -1500), entries[2], 0.25]
