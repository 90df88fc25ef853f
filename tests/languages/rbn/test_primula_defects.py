"""Models that Primula 3 gets wrong, with their evident meaning. t holds for a and b, and q is probabilistic."""

import math

import pytest

from relac import InputError
from tests.helpers.rbn import chances, datum, random_rel, rdef, read, rel

DOMAIN = rdef(
    [
        rel("t"),
        rel("winter", ""),
        rel("size", valtype="categorical", values="small,big", default="small"),
        random_rel("p"),
        random_rel("q"),
        random_rel("sky", "", values="clear,grey"),
    ],
    [datum("t", "(a)(b)"), datum("winter", "()"), datum("size", "(b)", "big")],
)
OTHERS = f"q(v) = 0.2; sky() = SOFTMAX 0, {math.log(3)};"
MACROS = "@nested(v) = sum{ sum{ 0.1 | w : t(w) } | u : u=v }; @plain() = sum{ 0.1 | v : t(v) };"
CASES = {
    "a quantified variable hides the outer one in its condition": ("sum{ 0.1 | v : t(v) }", [0.2] * 3),
    "the same in a macro": ("@plain()", [0.2] * 3),
    "nested quantifiers in a macro stay apart": ("sum{ @nested(w) | w : zero(w) }", [0.2] * 3),
    "equality as a formula": ("sum{ (v=w : 0.3, 0) | w : t(w) }", [0.3, 0.3, 0]),
    "inequality as a formula": ("sum{ (~v=w : 0.3, 0) | w : t(w) }", [0.3, 0.3, 0.6]),
    "combinations that differ by a negation": ("(sum{ 0.1 | w : v=w } + sum{ 0.1 | w : ~v=w })", [0.3] * 3),
    "equal branches": ("(q(v) : 0.4, 0.4)", [0.4] * 3),
    "a disjunction with a known true part": ("(q(v) | t(v))", [1, 1, 0.2]),
    "a value test without arguments": ("sky()=grey", [0.75] * 3),
    "a value test on a predefined atom": ("(size(v)=big : q(v), small=size(v))", [1, 0.2, 1]),
    "a value test in a selection": ("sum{ 0.1 | w : size(w)=small }", [0.2] * 3),
    "an order relation as a formula": ("(zero(v) : 0.5, last(v))", [0.5, 0, 1]),
    "a true atom without arguments in a selection": ("sum{ 0.1 | w : winter() }", [0.3] * 3),
}


@pytest.mark.parametrize("case", CASES)
def test_formula(case, tmp_path):
    formula, expected = CASES[case]
    found = chances(read(tmp_path, f"{OTHERS} {MACROS} p(v) = {formula};", DOMAIN))
    assert [found[f"p({name})"] for name in "abc"] == pytest.approx(expected)


def test_type_without_objects_has_no_atoms(tmp_path):
    domain = rdef([rel("t"), random_rel("p", "t"), random_rel("any", "")])
    assert chances(read(tmp_path, "p(v) = 0.5; any() = n-or{ p(v) | v : t(v) };", domain)) == {"any()": 0}


def test_stray_text_does_not_end_the_file(tmp_path):
    with pytest.raises(InputError, match="rbn:1: expected a definition, found ';'"):
        read(tmp_path, f"{OTHERS}; p(v) = 0.5;", DOMAIN)


def test_last_comment_needs_no_line_end(tmp_path):
    assert chances(read(tmp_path, f"{OTHERS} p(v) = 0.5; % the end", DOMAIN))["p(a)"] == pytest.approx(0.5)
