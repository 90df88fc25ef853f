"""Many repeated causes, each nearly certain or nearly impossible, against exact fractions.

The model is the same in every language. `y` is the "or", or the "and", of `count` independent causes, whose probability
depends on `h`. Nothing may underflow or lose its digits on the way to the circuit.
"""

import math
import random
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import pytest

import relac

GROUND = ["auto", "ddnnf", "sdd", "eliminate", "dense"]
PRIOR = Fraction("0.3")


class Causes(NamedTuple):
    gate: str
    count: int
    # As written, without h and with it.
    chances: tuple[str, str]


def random_causes(seed, most):
    rng = random.Random(seed)
    digits = rng.choice([3, 9, 15] if seed % 2 else [1, 20, 160, 300])
    small = [Decimal(leading).scaleb(-digits) for leading in rng.sample(range(1, 6), 2)]
    chances = tuple(f"{1 - each:f}" if seed % 2 else f"{each:.0e}" for each in small)
    # Fractions get slow past some tens of thousands of digits.
    return Causes("or" if seed % 4 in (1, 2) else "and", min(most, 30_000 // digits), chances)


def joint(causes, h, y):
    chance = Fraction(causes.chances[h])
    alike = (chance if causes.gate == "and" else 1 - chance) ** causes.count
    return (PRIOR if h else 1 - PRIOR) * (alike if y == (causes.gate == "and") else 1 - alike)


def logarithm(fraction):
    return math.log(fraction.numerator) - math.log(fraction.denominator)


def objects(count):
    return f"DOMAIN: {{{', '.join(f'o{at}' for at in range(count))}}};"


def rbn(causes):
    function = {"or": "n-or", "and": "prod"}[causes.gate]
    text = f"h() = 0.3; y() = {function}{{ (h() : {causes.chances[1]}, {causes.chances[0]}) | v : }};"
    return relac.parse_model(text, "rbn", objects(causes.count))


def pbn(causes):
    text = f"""domain cause = {causes.count}. random h. random y combine {causes.gate}. h ~ 0.3.
        random idle(cause). idle(X) ~ 1.
        y ~ {{ idle(X) & h: {causes.chances[1]}, else: {causes.chances[0]} }}."""
    return relac.parse_model(text, "pbn")


def problog(causes):
    each = f"between(1, {causes.count}, _)"
    if causes.gate == "or":
        rules = f"{causes.chances[1]}::y :- h, {each}. {causes.chances[0]}::y :- \\+h, {each}."
    else:
        rules = f"""{causes.chances[1]}::on(X) :- cause(X). a :- cause(X), \\+on(X).
            {causes.chances[0]}::off(X) :- cause(X). b :- cause(X), \\+off(X).
            y :- h, \\+a. y :- \\+h, \\+b. cause(X) :- between(1, {causes.count}, X)."""
    return relac.parse_model(f"0.3::h. {rules}", "problog")


def network(causes):
    builder = relac.NetworkBuilder()
    rows = [[float(1 - Fraction(each)), float(each)] for each in causes.chances]
    builder.variable("h")
    builder.table("h", [0.7, 0.3])
    builder.variable("y")
    names = [f"cause{at}" for at in range(causes.count)]
    for name in names:
        builder.variable(name)
        builder.table(name, rows, ["h"])
    (builder.noisy_or if causes.gate == "or" else builder.noisy_and)("y", dict.fromkeys(names, 1.0))
    return builder.build()


def assert_exact(circuit, causes):
    for y in (False, True):
        answer = circuit.evaluate({"y": y})
        logs = [logarithm(joint(causes, h, y)) for h in (0, 1)]
        total = max(logs) + math.log1p(math.exp(min(logs) - max(logs)))
        assert answer.log_probability == pytest.approx(total, rel=1e-13, abs=1e-9)
        (marginal,) = [states for atom, states in answer.marginals.items() if atom.startswith("h")]
        assert list(marginal.values()) == pytest.approx([math.exp(each - total) for each in logs], rel=1e-9, abs=1e-300)


# A language that keeps a node for each cause gets fewer of them.
CASES = [(rbn, 3000, "lifted"), (pbn, 3000, "lifted")] + [
    (language, most, backend)
    for language, most in [(rbn, 2000), (problog, 1000), (pbn, 60), (network, 60)]
    for backend in GROUND
]


@pytest.mark.parametrize(("language", "most", "backend"), CASES)
def test_repeated_causes(language, most, backend):
    first = 2 * CASES.index((language, most, backend))
    for seed in range(first, first + 2):
        causes = random_causes(seed, most)
        options = {"query": "h", "observe": "y", "likelihood": True, "backend": backend}
        assert_exact(relac.compile_model(language(causes), **options), causes)


@pytest.mark.parametrize("backend", [*GROUND, "lifted"])
def test_named_parameters_may_be_given_any_values_later(backend):
    model = rbn(Causes("or", 400, ("#low", "#high")))
    circuit = relac.compile_model(model, query="h", observe="y", likelihood=True, backend=backend)
    for chances in (("0.5", "0.5"), ("0.9002", "0.9"), ("0.001", "0.002")):
        values = dict(zip(("low", "high"), map(float, chances), strict=True))
        assert_exact(circuit.with_parameters(values), Causes("or", 400, chances))


@pytest.mark.parametrize("backend", [*GROUND, "lifted"])
def test_markov_logic_weights_beyond_the_range_of_doubles(backend):
    model = relac.parse_model(
        "one = {A}\nH(one)\nY(one)\n900 H(x) ^ Y(x)\n901.5 !H(x) ^ Y(x)\n-800 H(x)\n-800 !H(x)", "mln"
    )
    circuit = relac.compile_model(model, query="H(A)", optional="Y(A)", likelihood=True, backend=backend)
    assert circuit.evaluate().marginals["H(A)"]["true"] == pytest.approx(1 / (1 + math.exp(1.5)))
    answer = circuit.evaluate({"Y(A)": False})
    assert answer.marginals["H(A)"]["true"] == pytest.approx(0.5)
    assert answer.log_probability == pytest.approx(math.log(2) - 900 - math.log1p(math.exp(1.5)))


def test_a_trillion_causes_keep_their_digits():
    text = "h() = 0.3; y() = prod{ (h() : 0.999999999999, (0.5 : 0.999999999999, 0.999999999997)) | a, b, c, d : };"
    circuit = relac.compile_model(relac.parse_model(text, "rbn", objects(1000)), query="y", backend="lifted")
    expected = 0.3 * math.exp(-1) + 0.7 * math.exp(-2)
    assert circuit.evaluate().marginals["y()"]["true"] == pytest.approx(expected, rel=1e-9)


def test_a_tiny_leak_times_a_tiny_cause():
    builder = relac.NetworkBuilder()
    builder.variable("cause")
    builder.table("cause", [0.5, 0.5])
    builder.variable("y")
    builder.noisy_min("y", {"cause": {"false": [1, 1e-200], "true": [1, 3e-200]}}, leak=[1, 1e-200])
    answer = relac.compile_model(builder.build()).evaluate({"y": True})
    assert answer.marginals["cause"]["true"] == pytest.approx(0.75)
    assert answer.log_probability == pytest.approx(math.log(2) - 400 * math.log(10))
