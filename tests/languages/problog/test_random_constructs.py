"""Random programs with the constructs beyond the core, and interventions, against enumeration of their worlds."""

import copy
import os
import random

import pytest

import relac
from tests.helpers.programs import Clause, RandomProgram
from tests.languages.problog.worlds import RichProgram

SEEDS = range(30 * int(os.environ.get("RELAC_FUZZ_ROUNDS", "1")))
pytestmark = pytest.mark.filterwarnings("ignore::relac.RelacWarning")


def test_pruned_and_unpruned_programs_agree_with_prolog_in_each_world(ask):
    uncertain = 0
    for seed in SEEDS:
        rng = random.Random(seed)
        program = RichProgram(rng)
        world = rng.choice(program.worlds)[0]
        name, value = rng.choice(program.atoms)
        value = rng.choice([value, None])
        others = [atom for atom in program.atoms if atom[0] != name]
        evidence = {atom: program.truth(atom, world) for atom in rng.sample(others, rng.randint(1, 4))}
        expected = program.posterior(name, value, evidence)
        uncertain += any(1e-9 < p < 1 - 1e-9 for p in expected.values())
        given = {f"{each}({term})": truth for (each, term), truth in evidence.items()}
        for unpruned in (False, True):
            got = ask(str(program), query=f"{name}({value or '_'})", evidence=given, likelihood=unpruned)
            assert dict.fromkeys(expected, 0) | got == pytest.approx(expected, abs=1e-9), (seed, str(program), given)
    assert uncertain > len(SEEDS) / 3


def cut_by_hand(program, atom, value):
    """The ground program without the causes of an atom."""
    cut = copy.copy(program)
    cut.clauses = [*program.clauses, Clause([(not value, atom, ())], [None], [])]
    cut._enumerate(without={atom, f"\\+{atom}"})
    return cut


@pytest.mark.parametrize("cycles", [None, "positive"])
def test_interventions_agree_with_cutting_the_program_by_hand(read, cycles):
    for seed in SEEDS[::3]:
        rng = random.Random(seed)
        program = RandomProgram(rng, cycles)
        atom, query, seen = rng.sample(program.atoms, 3)
        model = read(str(program))
        switched = relac.compile_model(model, query=query, intervene=atom, optional=seen)
        for value in (None, False, True):
            cut = program if value is None else cut_by_hand(program, atom, value)
            do, evidence = {} if value is None else {atom: value}, {seen: cut.draw_world(rng)[seen]}
            expected = pytest.approx(cut.answer(evidence)[1][query], abs=1e-9)
            assert switched.evaluate(evidence, do=do).marginals[query]["true"] == expected, (str(program), do)
            fixed = relac.compile_model(model, query=query, do=do, evidence=evidence)
            assert fixed.evaluate().marginals[query]["true"] == expected, (str(program), do)
