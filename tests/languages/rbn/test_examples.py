"""The models in data/, against direct computations of what they describe."""

import itertools
import math
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import relac
from data import generate
from tests.helpers.rbn import chances, network_of, read

DATA = Path(generate.__file__).parent


def example(folder, name, *sizes):
    return read(folder, (DATA / f"{name}.rbn").read_text(), getattr(generate, name)(*sizes))


@pytest.mark.parametrize("command", ["blocks 5 2", "mastermind 3 2 3", "students 3 2"])
def test_shipped_domains_are_what_the_generator_prints(command):
    printed = subprocess.check_output([sys.executable, DATA / "generate.py", *command.split()], text=True)
    assert printed == (DATA / f"{command.split()[0]}.rdef").read_text()


def test_alarm():
    model = relac.read_model(DATA / "alarm.rbn", DATA / "street.rdef")
    burgled, quiet = 0.005 * (0.95 * 0.9 + 0.05 * 0.05), 0.995 * (0.01 * 0.9 + 0.99 * 0.05)
    found = chances(model, {"calls(watson,holmes)": True}, query=["burglary(_)"], optional=["calls(_,_)"])
    assert found["burglary(holmes)"] == pytest.approx(burgled / (burgled + quiet))


def test_one_house_grounds_the_same_atoms_in_any_street(tmp_path):
    request = {"query": ("burglary(p5)",), "observe": ("calls(_,_)",)}
    short, long = (network_of(example(tmp_path, "alarm", people), **request).variables.names for people in (10, 2000))
    assert set(short) == set(long) == {"burglary(p5)", "alarm(p5)", *(f"calls(p{at},p5)" for at in (3, 4, 6, 7))}


def test_blocks(tmp_path):
    cells = [divmod(at, 3) for at in range(7)]
    expected = Counter()
    for blocked in itertools.product(cells, repeat=2):
        for start, cell in enumerate(cells):
            reached = [cell]
            for here in reached if cell not in blocked else ():
                reached += [each for each in cells if math.dist(each, here) == 1 and each not in (*blocked, *reached)]
            expected.update(f"connected(l{start + 1},l{cells.index(each) + 1})" for each in reached)
    found = chances(example(tmp_path, "blocks", 7, 2), query=["connected(_,_)"])
    assert found == pytest.approx({atom: count / 49 for atom, count in expected.items()})


def test_mastermind(tmp_path):
    circuit = relac.compile_model(example(tmp_path, "mastermind", 3, 1, 3))
    guess = (1, 1, 2)
    feedbacks = Counter()
    for code in itertools.product((1, 2, 3), repeat=3):
        white = sum(a == b for a, b in zip(code, guess, strict=True))
        feedbacks[white, (Counter(code) & Counter(guess)).total() - white] += 1
    for (white, black), codes in feedbacks.items():
        evidence = {f"guessed_color(p{at + 1},c{color},r1)": True for at, color in enumerate(guess)}
        evidence |= {f"white(p{k},r1)": k <= white for k in (1, 2, 3)}
        evidence |= {f"black(p{k},r1)": white < k <= white + black for k in (1, 2, 3)}
        assert circuit.evaluate(evidence).probability == pytest.approx(codes / 27**2)


def test_students_choose_in_proportion_to_funding(tmp_path):
    funding = [3, 1, 1, 3, 1]
    evidence = {f"granted(p{at + 1})": amount == 3 for at, amount in enumerate(funding)}
    found = chances(example(tmp_path, "students", 5, 1), evidence)
    shares = [amount / sum(funding) for amount in funding]
    assert [found[f"advisor(s1,p{at + 1})"] for at in range(5)] == pytest.approx(shares)
    fame = sum(share * found[f"famous(p{at + 1})"] for at, share in enumerate(shares))
    assert found["success(s1)"] == pytest.approx(0.85 * fame + 0.55 * (1 - fame))
