"""Random models against an interpreter that enumerates worlds straight from the formulas."""

import os
import random

import pytest

import relac
from relac.fobb.bayes_ball import SchemaStructure
from relac.fobb.constraints import Constraint
from relac.fobb.selection import TypedVocabulary
from relac.languages.rbn.guards import Guards
from relac.languages.rbn.schema import schema_of
from tests.helpers.rbn import RandomModel, network_of, read

SEEDS = range(20 * int(os.environ.get("RELAC_FUZZ_ROUNDS", "1")))


def assert_answers(answer, expected, atoms, likelihood):
    probability, marginals = expected
    assert set(answer.marginals) == set(atoms)
    for atom in atoms:
        assert dict(answer.marginals[atom]) == pytest.approx(marginals[atom], abs=1e-9), atom
    assert answer.probability == (pytest.approx(probability, rel=1e-7) if likelihood else None)


@pytest.mark.parametrize("seed", SEEDS)
def test_circuit_agrees_with_the_interpreter_before_and_after_parameters_change(seed, tmp_path):
    oracle = RandomModel(seed)
    circuit = relac.compile_model(read(tmp_path, oracle.text, oracle.domain()))
    for values in ({}, {"#a": 0.15, "$w": -1.25}, {"#a": 1.0, "$w": 2.0}):
        oracle.parameters.update(values)
        changed = circuit.with_parameters({name: values[name] for name in values if name in circuit.parameters})
        world = oracle.sample()
        for evidence in ({}, dict(oracle.rng.sample(sorted(world.items()), 3)), world):
            assert_answers(changed.evaluate(evidence), oracle.answer(evidence), oracle.states, True)


@pytest.mark.parametrize("seed", SEEDS)
def test_pruned_circuits_agree_with_the_interpreter(seed, tmp_path):
    oracle, rng = RandomModel(1000 + seed), random.Random(seed)
    oracle.parameters.update({"#a": rng.choice([0, 0.3]), "$w": -0.7})
    model = read(tmp_path, oracle.text, oracle.domain())
    parameters = {name: value for name, value in oracle.parameters.items() if name in oracle.text}
    for likelihood in (False, False, True):
        world = oracle.sample()
        atoms = rng.sample(sorted(world), len(world))
        query, observe, optional, given = (atoms[2 * at : 2 * at + rng.randint(at == 0, 2)] for at in range(4))
        known = {atom: world[atom] for atom in given}
        circuit = relac.compile_model(
            model,
            query=query,
            observe=observe,
            optional=optional,
            evidence=known,
            likelihood=likelihood,
            parameters=parameters,
        )
        for extra in ([], optional[:1], optional):
            evidence = {atom: world[atom] for atom in observe + extra}
            assert_answers(circuit.evaluate(evidence), oracle.answer(evidence | known), query, likelihood)


# Model 223 nests functions so that chains over its nine atoms would pass the limit on partial values.
@pytest.mark.parametrize("seed", sorted({*SEEDS, 223}))
def test_families_are_small_and_covered_by_the_dependencies(seed, tmp_path):
    oracle = RandomModel(2000 + seed)
    model = read(tmp_path, oracle.text, oracle.domain())
    network, schema = network_of(model), schema_of(model, Guards(len(model.objects)))
    structure, vocabulary, names = SchemaStructure(schema), TypedVocabulary(schema.predicates), network.variables.names
    assert max(map(len, network.scope_lists)) <= 4

    def named_parents(variable):
        parents = network.scope_lists[network.family_of[variable]][:-1]
        return {name for parent in parents for name in ({names[parent]} if names[parent] else named_parents(parent))}

    for variable in network.variables.named.nonzero()[0]:
        predicate, point = vocabulary.find(names[variable])
        nodes = structure.parents(predicate, Constraint([point]))
        assert named_parents(variable) <= {parent.atom_name(at) for parent, atoms in nodes for at in atoms}
        if predicate.functional:
            table = network.distribution(network.family_of[variable])
            assert set(table.values.ravel()) <= {0, 1} and not table.expressions
