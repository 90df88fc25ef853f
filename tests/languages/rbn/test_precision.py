"""Formulas whose value, or its complement, is beyond a double's digits or range."""

import math

import pytest

import relac
from relac import InputError, RelacWarning
from tests.helpers.rbn import random_rel, rdef, rst

LN10 = math.log(10)


def log_chance(formula, value, objects=5, **options):
    model = relac.parse_model(f"a(v) = 0.5; y() = {formula};", "rbn", rst(objects))
    return relac.compile_model(model, **options).evaluate({"y": value}).log_probability


@pytest.mark.parametrize(
    ("formula", "value", "expected"),
    [
        ("0.999999999999999", False, -15 * LN10),
        ("0.99999999999999999999999997", False, math.log(3) - 26 * LN10),
        ("(1 - 1e-40)", False, -40 * LN10),
        ("(1 - n-or{ 0.9999999999 | v : })", True, -50 * LN10),
        ("(1e-300 * 1e-300 * 1e300)", True, -300 * LN10),
        ("(1e-300 * 2e-300)", True, math.log(2) - 600 * LN10),
        ("((1e-300 * 1e-300) + (2e-300 * 1e-300))", True, math.log(3) - 600 * LN10),
        ("mean{ (a(v) : 0.999999999999999, 0.999999999999997) | v : }", False, math.log(2) - 15 * LN10),
        ("mean{ n-or{ (a(w) : 0.9999, 0.99999) | w : } | v : }", False, 5 * math.log(0.000055)),
        ("mean{ (zero(v) : 0.999999999999999, 0) | v : }", True, math.log(0.2)),
        ("mean{ prod{ (a(v) : 1e-100, 0) | w : } | v : }", True, math.log(0.5) - 500 * LN10),
        ("l-reg{ 1000 | v : }", False, -5000),
        ("l-reg{ (a(v) : -900, -900.5) | v : }", True, 5 * (math.log((1 + math.exp(-0.5)) / 2) - 900)),
        ("esum{ (a(v) : 900, 900.5) | v : }", True, 5 * (math.log((1 + math.exp(-0.5)) / 2) - 900)),
        ("esum{ (1e-200 * 1e-200) | v : }", False, math.log(5) - 400 * LN10),
        ("ll-reg{ 2e19 | v : }", False, -20 * LN10),
    ],
)
def test_a_rare_value_keeps_its_digits(formula, value, expected):
    assert log_chance(formula, value) == pytest.approx(expected, abs=1e-10)


def test_softmax_rules_nothing_out():
    model = relac.parse_model("m(v) = SOFTMAX 0, 2000, 1;", "rbn", rdef([random_rel("m", values="x,y,z")], objects="a"))
    assert relac.compile_model(model).evaluate({"m(a)": "z"}).log_probability == pytest.approx(-1999)


def test_what_is_still_lost_is_said():
    with pytest.raises(InputError, match="1e-400 is too small"):
        log_chance("1e-400", True)
    with pytest.warns(RelacWarning, match="zeros after its point is taken as 0"):
        assert log_chance("l-reg{ 1e12 | v : }", True) == pytest.approx(0)
    with pytest.warns(RelacWarning, match="depends on named parameters is below"):
        assert log_chance("l-reg{ $w | v : }", True, parameters={"w": 200}) == pytest.approx(0)
