import numpy as np
import pytest

from relac.encoders.cnf import with_parameter_variables
from relac.encoders.encode import encode
from relac.encoders.leaves import polynomial_of
from relac.models.distributions import Rules, Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.support.errors import InputError
from relac.support.monitor import Monitor
from tests.compile.search.helpers import random_polynomial, terms_of_cnf
from tests.helpers.graphs import terms_of_polynomial


def family(distribution, parent_sizes, size=2):
    """One family, whose parents have no distributions."""
    builder = GroundNetworkBuilder()
    variables = [builder.variable(f"v{at}", tuple(map(str, range(n)))) for at, n in enumerate([*parent_sizes, size])]
    builder.family(variables[-1], variables[:-1], distribution)
    return polynomial_of(Grounding(builder.build()))


def hard_clauses(cnf):
    return sorted(map(sorted, cnf.clauses.take(cnf.clauses.hard).lists()))


@pytest.mark.parametrize(("encoding", "max_states"), [("general", 3), ("primula", 2)])
def test_models_are_the_terms_of_the_polynomial(encoding, max_states):
    for seed in range(25):
        polynomial = random_polynomial(seed, max_states)
        cnf = encode(polynomial, encoding, Monitor())
        assert terms_of_cnf(cnf) == terms_of_cnf(with_parameter_variables(cnf)) == terms_of_polynomial(polynomial)


def test_primula_gives_the_clauses_of_the_papers_example():
    a, b, theta_not_b, theta_b = 1, 2, 3, 4
    cnf = encode(family(Table(np.array([[0.3, 0.7], [1.0, 0.0]])), [2]), "primula", Monitor())
    expected = [[-a, -b], [a, -b, theta_b], [-theta_b, -a], [-theta_b, b]]
    expected += [[a, b, theta_not_b], [-theta_not_b, -a], [-theta_not_b, -b]]
    assert cnf.variables == 4
    assert hard_clauses(cnf) == sorted(map(sorted, expected))


def test_primula_refuses_a_variable_that_is_not_boolean():
    with pytest.raises(InputError, match=r"'v0' has 3; use --encoding general"):
        encode(family(Table(np.full((3, 2), 0.5)), [3]), "primula", Monitor())


def test_a_switch_takes_four_clauses_and_no_redundant_one():
    values = np.array([np.eye(2)[b if a else c] for a, b, c in np.ndindex(2, 2, 2)]).reshape(2, 2, 2, 2)
    expected = [[-1, -2, 4], [-1, 2, -4], [1, -3, 4], [1, 3, -4]]
    assert hard_clauses(encode(family(Table(values), [2, 2, 2]), "general", Monitor())) == sorted(map(sorted, expected))


def test_context_specific_independence_is_found_in_a_plain_table():
    # Eight parents, of which the second matters only if the first is true, and the others never.
    values = np.empty((2,) * 9)
    values[0], values[1, 0], values[1, 1] = [0.1, 0.9], [0.2, 0.8], [0.5, 0.5]
    polynomial = family(Table(values), [2] * 8)
    clauses = encode(polynomial, "general", Monitor()).clauses
    parameters = clauses.take(clauses.weights >= 18).lists()
    assert sorted(parameters) == sorted([[1, 9], [1, -9], [-1, 2, 9], [-1, 2, -9], [-1, -2]])


def test_rules_are_not_expanded_into_a_table():
    parents = 60
    contexts = [(*((before, 0) for before in range(at)), (at, 1)) for at in range(parents)]
    contexts.append(tuple((at, 0) for at in range(parents)))
    rules = Rules(tuple(contexts), (0,) * parents + (1,), np.array([[0.2, 0.8], [1.0, 0.0]]))
    assert len(encode(family(rules, [2] * parents), "general", Monitor()).clauses) == 2 * parents + 1 + 2 * (
        parents + 1
    )


def test_many_states_take_a_linear_number_of_clauses():
    def uneven(size):
        return family(Table(np.arange(1, size + 1) / (size * (size + 1) / 2)), [], size)

    assert terms_of_cnf(encode(uneven(20), "general", Monitor())) == terms_of_polynomial(uneven(20))
    assert len(encode(uneven(1000), "general", Monitor()).clauses) < 7000


def test_a_table_of_the_wrong_shape_never_reaches_a_back_end():
    builder = GroundNetworkBuilder()
    builder.factor([builder.variable("a"), builder.variable("b", ("x", "y", "z"))], Table(np.ones((3, 2))))
    with pytest.raises(AssertionError, match="shape of its scope"):
        polynomial_of(Grounding(builder.build()))
