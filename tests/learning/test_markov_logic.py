"""Learning the weights of Markov logic formulas."""

import math

import numpy as np
import pytest

import relac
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


def club(people, seed):
    """Who jogs, who lives in Rome, and who knows whom."""
    rng, jogs = np.random.default_rng(seed), np.arange(people) % 3 == 0
    return (
        jogs,
        rng.random(people) < 0.3 + 0.4 * jogs,
        rng.random((people, people)) < 0.2 + 0.2 * (jogs[:, None] == jogs),
    )


def database(jogs, rome, knows):
    lines = [f"Lives(P{at},{'Rome' if each else 'Oslo'})" for at, each in enumerate(rome)]
    lines += [f"Jogs(P{at})" for at in np.flatnonzero(jogs)] + [f"Knows(P{a},P{b})" for a, b in np.argwhere(knows)]
    return "\n".join(lines) + "\n"


def closed_form(weights, jogs, rome, knows):
    """The log of a world's probability. Z is a sum over how many people jog."""
    (jog, know, rule, town), n = weights, len(jogs)
    true = jogs.sum(), knows.sum(), n * n - (knows & jogs[:, None] & ~jogs).sum(), n - (rome & ~jogs).sum()
    terms = [
        math.log(math.comb(n, k))
        + k * (jog + town + math.log(2))
        + (n - k) * np.logaddexp(town, 0)
        + k * (n - k) * np.logaddexp(know, rule)
        + (n * n - k * (n - k)) * (rule + np.logaddexp(know, 0))
        for k in range(n + 1)
    ]
    return np.dot(weights, true) - np.logaddexp.reduce(terms)


def test_complete_databases_are_counted_and_z_is_lifted(tmp_path):
    """Ground, Z has a table over all 30 people."""
    worlds = club(30, seed=0), club(30, seed=1)
    (tmp_path / "club.db").write_text("---\n".join(database(*world) for world in worlds))
    fit = relac.learn(relac.parse_model(CLUB.format("", "-1 ", "0.0  ", ""), "mln"), tmp_path / "club.db")
    assert fit.converged
    assert never_falls(fit)
    best = np.array([*fit.parameters.values()])
    assert fit.log_likelihood == pytest.approx(sum(closed_form(best, *world) for world in worlds), rel=1e-12)
    for step in np.vstack([np.eye(4), -np.eye(4)]) * 1e-3:
        assert sum(closed_form(best + step, *world) for world in worlds) < fit.log_likelihood
    fit.save(tmp_path / "fit.mln")
    weights = (f"{weight}{gap}" for weight, gap in zip(fit.parameters.values(), (" ", " ", "  ", " "), strict=True))
    assert (tmp_path / "fit.mln").read_text() == CLUB.format(*weights)


@pytest.mark.filterwarnings("ignore:.*Alchemy would share")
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


def test_a_divided_weight_is_learned_as_the_sum_of_its_clauses_weights():
    model, rows = relac.parse_model("A\nB\nA <=> B\n", "mln"), [{"A": True, "B": at < 3} for at in range(4)]
    assert relac.learn(model, rows, divide_weights=True).parameters == pytest.approx({"A <=> B": 2 * math.log(3)})
