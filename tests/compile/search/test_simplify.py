import random

import numpy as np

from relac.compile.search.simplify import simplify
from relac.encoders.encode import encode
from relac.encoders.leaves import polynomial_of
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.models.variables import AUXILIARY
from relac.support.monitor import Monitor
from tests.compile.search.helpers import cnf_of, random_cnf, terms_of_cnf


class Gates(GroundNetworkBuilder):
    def coin(self):
        variable = self.variable(f"v{len(self.names)}")
        self.family(variable, [], Table(np.array([0.4, 0.6])))
        return variable

    def gate(self, function, *inputs, named=True):
        variable = self.variable(f"v{len(self.names)}" if named else AUXILIARY)
        shape = (2,) * len(inputs)
        values = np.array([np.eye(2)[int(function(states))] for states in np.ndindex(shape)])
        self.family(variable, inputs, Table(values.reshape(*shape, 2)))
        return variable

    def cnf(self):
        return encode(polynomial_of(Grounding(self.build())), "general", Monitor())


def variables_left(cnf):
    simpler = simplify(cnf, Monitor())
    assert terms_of_cnf(simpler) == terms_of_cnf(cnf)
    return simpler.variables


def test_terms_of_random_cnfs_are_kept():
    left = [variables_left(random_cnf(seed, variables=9)) for seed in range(60)]
    assert {0, 9} < set(left)


def test_terms_of_random_circuits_are_kept():
    removed = 0
    for seed in range(40):
        rng, gates = random.Random(seed), Gates()
        variables = [gates.coin() for _ in range(4)]
        for _ in range(25):
            function = rng.choice([any, all, lambda s: not all(s), lambda s: sum(s) % 2, lambda s: s[0] > s[-1]])
            variables.append(gates.gate(function, *rng.sample(variables, rng.randint(1, 3)), named=rng.random() < 0.6))
        if seed % 2:
            gates.factor(rng.sample(variables, 2), Table(np.array([[0.0, 1.0], [2.0, 1.0]])))
        removed += 29 - variables_left(gates.cnf())
    assert removed > 40 * 10


def test_equality_that_is_not_structural_is_proved():
    gates = Gates()
    a, b, c = gates.coin(), gates.coin(), gates.coin()
    gates.gate(all, a, gates.gate(any, b, c))
    gates.gate(any, gates.gate(all, a, b, named=False), gates.gate(all, a, c, named=False))
    # The second form is merged into the first, and then nothing reads its auxiliary nodes.
    assert variables_left(gates.cnf()) == 5


def test_what_no_sample_shows_is_not_taken_for_a_constant():
    # True in just one of 2^40 worlds, which lies far from those that the simulation favours.
    gates = Gates()
    last = gates.coin()
    for at in range(39):
        last = gates.gate((lambda s: s[0] > s[1]) if at % 2 else all, last, gates.coin())
    assert simplify(gates.cnf(), Monitor()).variables == 79


def test_a_merged_variable_keeps_the_constraint_that_its_clauses_put_on_others():
    # Variable 3 equals 1, and can be neither true nor false if 1 and 2 both are true.
    assert variables_left(cnf_of(3, [[-1, 3], [1, -3], [-2, -3]])) == 2


def test_contradictory_units_leave_one_empty_clause():
    simpler = simplify(cnf_of(2, [[1], [-1, 2], [-2]]), Monitor())
    assert (simpler.variables, simpler.clauses.lists(), simpler.clauses.hard.tolist()) == (0, [[]], [True])
