"""Formulas that are small only if macros are shared, or given parents are folded in."""

import itertools
import math
import random

import pytest

import relac
from tests.helpers.rbn import chances, network_of, rst


def logistic(x):
    return 1 / (1 + math.exp(-x))


def test_layers_of_macros_over_neighbours():
    rng, layers, units, edges = random.Random(0), 6, 4, [(0, 1), (1, 2), (2, 0), (1, 0)]
    weights = [[[round(rng.uniform(-2, 2), 3) for _ in range(units + 1)] for _ in range(units)] for _ in range(layers)]
    text = "x(v) = 0.3;" + "".join(f"@h0_{unit}(v) = x(v);" for unit in range(units))
    for layer, unit in itertools.product(range(layers), range(units)):
        *own, around = weights[layer][unit]
        terms = [f"({weight} * @h{layer}_{at}(v))" for at, weight in enumerate(own)]
        terms.append(f"sum{{ ({around} * @h{layer}_{unit}(w)) | w : edge(w, v) }}")
        text += f"@h{layer + 1}_{unit}(v) = l-reg{{ {', '.join(terms)} | : }};"
    model = relac.parse_model(f"{text} out(v) = @h{layers}_0(v);", "rbn", rst(3, edge=edges))

    expected = 0
    for world in itertools.product((0, 1), repeat=3):
        values = [[x] * units for x in world]
        for layer in weights:
            values = [
                [
                    logistic(
                        sum(weight * x for weight, x in zip(row, values[v], strict=False))
                        + sum(row[-1] * values[w][unit] for w, to in edges if to == v)
                    )
                    for unit, row in enumerate(layer)
                ]
                for v in range(3)
            ]
        expected += math.prod(0.3 if x else 0.7 for x in world) * values[0][0]
    assert chances(model)["out(o0)"] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("levels", [3, 14, 50])
def test_a_shared_multilinear_macro_is_a_number_and_not_an_event(levels):
    steps = "".join(f"@m{at + 1}() = (@m{at}() : 0.2, (@m{at}() : 0.9, 0.7));" for at in range(levels))
    model = relac.parse_model(f"a(v) = 0.5; @m0() = mean{{ a(v) | v : }}; {steps} y() = @m{levels}();", "rbn", rst(5))
    expected = 0
    for count in range(6):
        x = count / 5
        for _ in range(levels):
            x = 0.2 * x + (1 - x) * (0.9 * x + 0.7 * (1 - x))
        expected += math.comb(5, count) / 32 * x
    assert chances(model)["y()"] == pytest.approx(expected, rel=1e-11)
    assert len(network_of(model).variables) < 100


def test_given_parents_of_a_nonlinear_formula_cost_nothing():
    rng = random.Random(1)
    weights = [rng.uniform(-1, 1) for _ in range(40)]
    terms = ", ".join(f"({weight} * f{at}())" for at, weight in enumerate(weights))
    text = "".join(f"f{at}() = 0.4;" for at in range(40)) + f"y() = l-reg{{ {terms} | : }};"
    given = {f"f{at}": rng.random() < 0.5 for at in range(1, 40)}
    circuit = relac.compile_model(relac.parse_model(text, "rbn", rst(1)), evidence=given)

    known = sum(weight for weight, value in zip(weights[1:], given.values(), strict=True) if value)
    both = [0.6 * logistic(known), 0.4 * logistic(known + weights[0])]
    answer = circuit.evaluate({"y": True})
    assert answer.marginals["f0()"]["true"] == pytest.approx(both[1] / sum(both))
    assert answer.probability == pytest.approx(sum(both) * math.prod(0.4 if x else 0.6 for x in given.values()))
