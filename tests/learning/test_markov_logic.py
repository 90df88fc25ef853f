"""Learning the weights of Markov logic formulas."""

import math
from itertools import product

import numpy as np
import pytest

import relac
from relac.api.learn import Learning
from tests.learning.helpers import never_falls

CLUB = """\
Jogs(person)
Knows(person, person)
Lives(person, town!)
town = {{Rome, Oslo}}

// habits
{}Jogs(x)
{}Knows(x, y)
{}Knows(x, y) ^ Jogs(x) => Jogs(y)   // friends
{}Lives(x, Rome) => Jogs(x)
"""


def club_data(people, seed=0):
    rng, names = np.random.default_rng(seed), [f"P{at}" for at in range(people)]
    jogs = {name: at % 3 == 0 for at, name in enumerate(names)}
    lines = [f"Jogs({name})" for name in names if jogs[name]]
    lines += [f"Lives({name},{'Rome' if rng.random() < 0.3 + 0.4 * jogs[name] else 'Oslo'})" for name in names]
    lines += [f"Knows({a},{b})" for a, b in product(names, names) if rng.random() < 0.2 + 0.2 * (jogs[a] == jogs[b])]
    return "\n".join(lines) + "\n"


def lifted_or_not(monkeypatch):
    found, lift = [], Learning._lift
    monkeypatch.setattr(Learning, "_lift", lambda *given: found.append(lift(*given)) or found[-1])
    return found


def test_a_complete_database_is_counted_and_z_is_lifted(tmp_path, monkeypatch):
    (tmp_path / "club.db").write_text(club_data(11) + "---\n" + club_data(11, seed=1))
    model, lifted = relac.parse_model(CLUB.format("", "-1 ", "0.0  ", ""), "mln"), lifted_or_not(monkeypatch)
    fit = relac.learn(model, tmp_path / "club.db")
    assert lifted[0].backend == "lifted"
    assert fit.converged
    assert never_falls(fit)
    ground = relac.learn(model, tmp_path / "club.db", backend="eliminate")
    assert fit.history[0] == pytest.approx(ground.history[0], rel=1e-12)
    assert fit.log_likelihood == pytest.approx(ground.log_likelihood, rel=1e-9)
    assert fit.parameters == pytest.approx(ground.parameters, abs=1e-3)
    fit.save(tmp_path / "fit.mln")
    weights = (f"{weight}{gap}" for weight, gap in zip(fit.parameters.values(), (" ", " ", "  ", " "), strict=True))
    assert (tmp_path / "fit.mln").read_text() == CLUB.format(*weights)


def test_counted_rows_score_as_the_circuit_scores_them():
    text = CLUB.format("0.3 ", "-1 ", "0.4 ", "0.7 ") + "person = {A, B}\n0.9 EXIST y Knows(x, y) ^ Jogs(y)\n"
    model = relac.parse_model(text, "mln")
    circuit = relac.compile_model(model)
    matrix = circuit.sample(300, seed=0)
    matrix[:100, 0] = -1
    rows = [{atom: bool(s) for atom, s in zip(circuit.variables, row, strict=True) if s >= 0} for row in matrix]
    with pytest.warns(relac.RelacWarning, match="1 row is impossible.*row 301"):
        fit = relac.learn(model, [*rows, dict.fromkeys(circuit.variables, True)])
    assert fit.history[0] == pytest.approx(circuit.evaluate_batch(rows).log_probability.sum(), rel=1e-12)
    fitted = relac.compile_model(fit.model)
    assert fit.log_likelihood == pytest.approx(fitted.evaluate_batch(rows).log_probability.sum(), rel=1e-12)


def test_templates_get_a_weight_each_and_fixed_weights_stay(tmp_path):
    head = "pet = {Cat, Dog}\nFed(pet)\nOut(pet)\n@0.5 Out(x)\n"
    rows = [{"Fed(Cat)": at < 1, "Fed(Dog)": at < 2, "Out(Cat)": True} for at in range(5)]
    fit = relac.learn(relac.parse_model(f"{head}Fed(+x) // each\n", "mln"), rows)
    cat, dog = fit.parameters["Fed(Cat)"], fit.parameters["Fed(Dog)"]
    assert (cat, dog) == pytest.approx((math.log(1 / 4), math.log(2 / 3)), abs=1e-5)
    fit.save(tmp_path / "fit.mln")
    assert (tmp_path / "fit.mln").read_text() == f"{head}{cat} Fed(Cat)\n{dog} Fed(Dog) // each\n"


def test_weights_are_learned_in_a_population_of_a_million():
    text = "person = 1000000 {Ada}\nIll(person)\nLate(person)\nIll(x)\nIll(x) => Late(x)\n"
    rows = [{"Ill(Ada)": at < 3, "Late(Ada)": at % 2 == 0} for at in range(9)]
    fit = relac.learn(relac.parse_model(text, "mln"), rows)
    small = relac.learn(relac.parse_model(text.replace("1000000", "1"), "mln"), rows)
    assert fit.parameters == pytest.approx(small.parameters, abs=1e-3)
