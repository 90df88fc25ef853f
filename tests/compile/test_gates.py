"""Gates that are written as clauses are found, and the barren ones dropped, without changing Z or any answer."""

import itertools
import math
import random

import numpy as np
import pytest

import relac
from relac.compile.gates import pruned_by_gates
from relac.languages.tabulate import full_table


def logic_circuit(seed, inputs, gates, constraints=0, fan_in=3):
    """DIMACS text, with the variables in a random order, and the last gate."""
    rng, clauses = random.Random(seed), []
    names = rng.sample(range(1, inputs + gates + 1), inputs + gates)

    def literals(among, count):
        return [each * rng.choice((1, -1)) for each in rng.sample(among, count)]

    for at in range(inputs, inputs + gates):
        y = names[at] * rng.choice((1, -1))
        if rng.random() < 0.3:
            a, b = literals(names[:at], 2)
            clauses += [[-y, a, b], [-y, -a, -b], [y, -a, b], [y, a, -b]]
        else:
            operands = literals(names[:at], rng.randint(1, fan_in))
            clauses += [[y, *(-each for each in operands)], *([-y, each] for each in operands)]
    clauses += [literals(names, rng.randint(1, 3)) for _ in range(constraints)]
    rng.shuffle(clauses)
    return f"p cnf {len(names)} {len(clauses)}\n" + "".join(
        " ".join(map(str, [*each, 0])) + "\n" for each in clauses
    ), names


def weights_over(network, names):
    tables = [(full_table(network, factor), scope) for factor, scope in enumerate(network.scope_lists)]
    ones = [(np.ones(2), [variable]) for variable in range(len(network.variables))]
    shape = [2] * len(network.variables)
    joint = np.ones(shape)
    for table, scope in tables + ones:
        joint = joint * table.transpose(np.argsort(scope)).reshape([2 if v in scope else 1 for v in range(len(shape))])
    return np.einsum(joint, range(len(shape)), [network.variables.names.index(name) for name in names])


def test_the_named_variables_keep_their_joint_weights():
    dropped = 0
    for seed in range(60):
        network = relac.parse_model(logic_circuit(seed, 4, 7, constraints=seed % 4)[0], "cnf").network
        needed = random.Random(seed).sample(network.variables.names, 2)
        smaller = pruned_by_gates(network, set(needed))
        assert np.array_equal(weights_over(smaller, needed), weights_over(network, needed))
        assert not smaller.directed.all()
        dropped += len(network.variables) - len(smaller.variables)
    assert dropped > 200


def test_one_gate_of_a_wide_circuit_costs_only_its_inputs():
    text, names = logic_circuit(1, 60, 600)
    clauses = [list(map(int, line.split()))[:-1] for line in text.splitlines()[1:]]
    gate = names[60]
    own = [clause for clause in clauses if gate in map(abs, clause) and set(map(abs, clause)) <= set(names[:61])]
    scope = sorted({abs(literal) for clause in own for literal in clause})
    worlds = [dict(zip(scope, values, strict=True)) for values in itertools.product((False, True), repeat=len(scope))]
    models = [world for world in worlds if all(any(world[abs(x)] == (x > 0) for x in clause) for clause in own)]

    circuit = relac.compile_model(relac.parse_model(text, "cnf"), query=str(gate), likelihood=True)
    answer = circuit.evaluate()
    assert answer.log_partition == pytest.approx(60 * math.log(2))
    assert list(answer.marginals[str(gate)].values())[1] == pytest.approx(np.mean([world[gate] for world in models]))
    assert circuit.info()["edges"] < 1000
