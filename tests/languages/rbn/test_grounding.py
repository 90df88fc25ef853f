"""What is grounded, and how formulas are decomposed."""

import itertools
import math

import pytest

import relac
from relac import InputError, LimitError
from relac.fobb.join import Join
from tests.helpers.rbn import chances, datum, network_of, random_rel, rdef, read, rel, rst


def named(network):
    return set(filter(None, network.variables.names))


def auxiliaries(network):
    return int((~network.variables.named).sum())


def binomial_mean(count, chance, function):
    return sum(math.comb(count, k) * chance**k * (1 - chance) ** (count - k) * function(k) for k in range(count + 1))


def logistic(x):
    return 1 / (1 + math.exp(-x))


def test_known_guards_keep_strangers_out(tmp_path):
    text = "alarm(v) = 0.1; calls(v, w) = (near(v, w) : (alarm(w) : 0.9, 0), 0);"
    model = read(tmp_path, text, rst(3, near=[(0, 1)]))
    assert named(network_of(model, query=("calls(o0,o1)",))) == {"calls(o0,o1)", "alarm(o1)"}
    assert named(network_of(model, query=("calls(o2,o1)",))) == {"calls(o2,o1)"}
    assert named(network_of(model, query=("alarm(o1)",), observe=("calls(_,_)",))) == {"calls(o0,o1)", "alarm(o1)"}


def test_quantified_guards_prune_both_branches(tmp_path):
    text = "a(v) = 0.1; b(v) = 0.2; p(v) = WIF n-or{ e(w, v) | w : } THEN a(v) ELSE b(v);"
    model = read(tmp_path, text, rst(2, e=[(0, 1)]))
    assert named(network_of(model, query=("p(_)",))) == {"p(o0)", "p(o1)", "b(o0)", "a(o1)"}


@pytest.mark.parametrize(
    ("formula", "functional"),
    [
        ("(a(v) & ~zero(v))", True),
        ("n-or{ @m(w), 0 | w : }", True),
        ("mean{ a(w) | w : }", False),
        ("(a(v) : 1, 0.5)", False),
        ("(a(v) * #p)", False),
        ("SOFTMAX 0, 1", False),
    ],
)
def test_only_certain_functions_are_functional(formula, functional, tmp_path):
    model = read(tmp_path, f"@m(v) = (a(v) : 0, 1); a(v) = 0.5; p(v) = {formula};", rst(2))
    assert model.definitions[1].predicate.functional == functional


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("n-or{ (e(w, v) * a(w)) | w : true }", 0.5),
        ("prod{ (e(w, v) : a(w), 1) | w : true }", 0.5),
        ("mean{ (a(w) & e(w, v)) | w : true }", 0.5 / 300),
        ("esum{ e(w, v) | w : true }", math.exp(-1)),
    ],
)
def test_sparse_relations_cost_only_their_tuples(formula, expected, tmp_path, monkeypatch):
    model = read(tmp_path, f"a(v) = 0.5; p(v) = {formula};", rst(300, e=[(at, at + 1) for at in range(299)]))
    assert chances(model, query=["p(o7)"]) == pytest.approx({"p(o7)": expected})
    sizes, points = [], Join.points
    monkeypatch.setattr(Join, "points", lambda *arguments: sizes.append(len(found := points(*arguments))) or found)
    network_of(model)
    assert 299 <= sum(sizes) <= 2 * 300


def test_long_chain_needs_no_recursion(tmp_path):
    model = read(tmp_path, "on(t) = n-or{ 0.001, (on(s) * 0.5) | s : pred(s, t) };", rst(3000))
    assert len(network_of(model, query=("on(o2999)",)).variables) == 2999 + 1


def test_cycle_is_shown(tmp_path):
    model = read(tmp_path, "p(v) = n-or{ (p(w) * 0.5) | w : e(w, v) };", rst(3, e=[(0, 1), (1, 0), (1, 2)]))
    with pytest.raises(InputError, match=r"cycle: p\(o0\) -> p\(o1\) -> p\(o0\)"):
        network_of(model)


def test_three_parents_make_one_table(tmp_path):
    text = "a(v) = 0.5; p() = (mean{ (a(v) : 0.3, a(w)) | v, w : } : l-reg{ a(v) | v : }, 0.1);"
    assert auxiliaries(network_of(read(tmp_path, text, rst(3)))) == 0


def test_two_occurrences_of_a_random_subformula_are_independent(tmp_path):
    model = read(tmp_path, "a(v) = 0.3; @m() = mean{ a(v) | v : }; p() = (@m() * @m());", rst(6))
    assert chances(model)["p()"] == pytest.approx(binomial_mean(6, 0.3, lambda k: (k / 6) ** 2))


def test_deterministic_subformulas_are_shared(tmp_path):
    text = "a(v) = 0.3; p([t]v) = (n-or{ a(w) | w : } : 0.9, 0.1);"
    one, many = (network_of(read(tmp_path, text, rst(12, t=[(at,) for at in range(count)]))) for count in (1, 12))
    assert auxiliaries(one) == auxiliaries(many) > 0


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("n-or{ (a(v) * 0.2) | v : }", lambda k: 1 - 0.8**k),
        ("(0.1 + (0.02 * sum{ a(v) | v : }))", lambda k: 0.1 + 0.02 * k),
        ("l-reg{ (a(v) : 0.3, -0.1) | v : }", lambda k: logistic(0.3 * k - 0.1 * (40 - k))),
        ("invsum{ a(v) | v : }", lambda k: 1 / max(1, k)),
        ("(prod{ (a(v) : 1.01, 1) | v : } - 1)", lambda k: 1.01**k - 1),
    ],
)
def test_many_parents_make_a_chain(formula, function, tmp_path):
    model = read(tmp_path, f"a(v) = 0.3; p() = {formula};", rst(40))
    network = network_of(model)
    assert max(map(len, network.scope_lists)) <= 4
    assert auxiliaries(network) <= 40 and network.variables.cardinalities.max() <= 80
    assert chances(model)["p()"] == pytest.approx(binomial_mean(40, 0.3, function))


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("l-reg{ (a(v) : 0.3, -0.1) | v : }", lambda k: logistic(0.3 * k - 0.1 * (130 - k))),
        ("l-reg{ -2, sum{ (0.05 * a(v)) | v : } | : }", lambda k: logistic(0.05 * k - 2)),
        (
            "l-reg{ (zero(v) : (b() - 2), 0), (#w * 0.1 * a(v)) | v : }",
            lambda k: (logistic(k / 20 - 1) + logistic(k / 20 - 2)) / 2,
        ),
        ("(0.13 * invsum{ (1 - a(v)) | v : })", lambda k: 0.13 / max(1, 130 - k)),
        ("esum{ (0.01 * a(v)) | v : }", lambda k: math.exp(-0.01 * k)),
    ],
)
def test_hundreds_of_equal_parents_need_only_small_nodes(formula, function, tmp_path):
    model = read(tmp_path, f"a(v) = 0.3; b() = 0.5; p() = {formula};", rst(130))
    network = network_of(model)
    assert max(map(len, network.scope_lists)) <= 4
    assert (network.variables.cardinalities > 13).sum() <= 1
    assert chances(model)["p()"] == pytest.approx(binomial_mean(130, 0.3, function))


def test_counting_reaches_both_ends(tmp_path):
    circuit = relac.compile_model(read(tmp_path, "a(v) = 0.3; p() = invsum{ a(v) | v : };", rst(107)))
    for true in (0, 9, 10, 100, 107):
        answer = circuit.evaluate({f"a(o{at})": at < true for at in range(107)})
        assert answer.marginals["p()"]["true"] == pytest.approx(1 / max(1, true))


def test_esum_over_unequal_weights_is_a_product(tmp_path):
    text = "a(v) = 0.5; p() = esum{ (a(v) * invsum{ 10 | w : ~less(v, w) }) | v : };"
    expected = math.prod((1 + math.exp(-0.1 / at)) / 2 for at in range(1, 41))
    assert chances(read(tmp_path, text, rst(40)))["p()"] == pytest.approx(expected)


def weighted(folder, count):
    data = [datum("weight", f"(o{at})", 2.0**-at) for at in range(count)]
    relations = [rel("weight", valtype="numeric", default="0"), random_rel("a"), random_rel("p", "")]
    domain = rdef(relations, data, [f"o{at}" for at in range(count)])
    return read(folder, "a(v) = 0.5;\np() = l-reg{ (weight(v) * a(v)) | v : };", domain)


def test_sums_that_never_coincide(tmp_path, monkeypatch):
    expected = sum(logistic(k / 2**12) for k in range(2**13)) / 2**13
    assert chances(weighted(tmp_path, 13))["p()"] == pytest.approx(expected)
    monkeypatch.setattr("relac.languages.rbn.terms.MAX_FORMULA_ROWS", 10_000)
    with pytest.raises(LimitError, match=r"rbn:2: p\(\): .* past the limit"):
        network_of(weighted(tmp_path, 40))


def test_nested_functions_over_the_same_few_atoms(tmp_path):
    text = "a(v) = 0.5; p() = l-reg{ esum{ (a(v) * a(w) * invsum{ 1 | u : ~less(v, u) }) | v : less(v, w) } | w : };"

    def chance(a):
        return logistic(sum(math.exp(-a[w] * sum(a[v] / (v + 1) for v in range(w))) for w in range(9)))

    expected = sum(map(chance, itertools.product((0, 1), repeat=9))) / 2**9
    assert chances(read(tmp_path, text, rst(9)))["p()"] == pytest.approx(expected)


def test_sums_of_parameters_merge_by_meaning_not_by_present_value(tmp_path):
    text = "a(v) = 0.3; p() = l-reg{ (a(v) * (t(v) : $u, $w)) | v : };"
    model = read(tmp_path, text, rst(16, t=[(at,) for at in range(0, 16, 2)]))
    assert network_of(model).variables.cardinalities.max() <= 81
    circuit = relac.compile_model(model).with_parameters({"u": 0.7, "$w": -1.1})
    expected = binomial_mean(8, 0.3, lambda j: binomial_mean(8, 0.3, lambda k: logistic(0.7 * j - 1.1 * k)))
    assert circuit.evaluate().marginals["p()"]["true"] == pytest.approx(expected)


def test_parameter_names(tmp_path):
    model = read(tmp_path, "a() = #p; b() = (0.1 * $w); c() = (#x * $x);", rst(1))
    assert chances(model) == pytest.approx({"a()": 0.5, "b()": 0.05, "c()": 0.25})
    values = {"p": 0, "$w": 3, "#x": 0.1}
    assert chances(model, parameters=values) == pytest.approx({"a()": 0, "b()": 0.3, "c()": 0.05})
    for values, message in [
        ({"ww": 1}, "no named parameter 'ww'"),
        ({"#w": 1}, "no named parameter '#w'"),
        ({"x": 1}, r"could be #x or \$x"),
        ({"p": 1.5}, r"#p must be in \[0, 1\]"),
        ({"w": 11}, r"b\(\): its probability is 1.1,"),
    ]:
        with pytest.raises(InputError, match=message):
            relac.compile_model(model, parameters=values)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("(last(v) : 1.5, 0)", r"p\(o5\): its probability is 1.5, which is outside \[0, 1\]"),
        ("(a(v) - 0.25)", r"p\(o0\): its probability can be -0.25"),
        ("sum{ (0.2 * a(w)) | w : }", r"p\(o0\): its probability can be 1.2"),
        ("ll-reg{ (a(w) - 0.1) | w : }", r"p\(o0\): its probability is undefined"),
        ("(1e300 * 1e300 * a(v))", r"p\(o0\): its probability is undefined"),
    ],
)
def test_computed_probability_out_of_range_names_its_atom(formula, message, tmp_path):
    with pytest.raises(InputError, match=rf"rbn:2: {message}"):
        network_of(read(tmp_path, f"a(v) = 0.5;\np(v) = {formula};", rst(6)))


def test_rows_that_cannot_occur_may_be_out_of_range(tmp_path):
    text = (
        "a(v) = 0.3; p() = (0.5 + sum{ a(v) | v : } - sum{ a(v) | v : ~zero(v) } - sum{ (0.75 * a(v)) | v : zero(v) });"
    )
    assert chances(read(tmp_path, text, rst(13)))["p()"] == pytest.approx(0.5 + 0.25 * 0.3)


@pytest.mark.parametrize(
    ("formula", "log"),
    [("l-reg{ 50 | : }", -50), ("n-or{ 0.5 | v : }", -80 * math.log(2)), ("esum{ 1e-30 | : }", -30 * math.log(10))],
)
def test_improbable_is_not_impossible(formula, log, tmp_path):
    circuit = relac.compile_model(read(tmp_path, f"p() = {formula};", rst(80)))
    assert circuit.evaluate({"p()": False}).log_probability == pytest.approx(log)


def test_atom_of_the_wrong_type_is_an_error_unless_it_is_multiplied_away(tmp_path):
    domain = rst(2, t=[(0,)])
    assert chances(read(tmp_path, "q([t]v) = 0.3; p(v) = (q(v) * t(v));", domain))["p(o1)"] == 0
    with pytest.raises(
        InputError, match=r"p\(o1\): its formula uses q\(o1\), which does not exist: o1 is not of type t"
    ):
        network_of(read(tmp_path, "q([t]v) = 0.3; p(v) = (q(v) * 0.5);", domain))


def test_softmax_over_many_atoms_and_large_weights(tmp_path):
    relations = [random_rel("a"), random_rel("pick", "", values="w,x,y,z"), random_rel("same", "")]
    parts = ", ".join(f"sum{{ (800 * a(v)) | v : {where} }}" for where in ("zero(v)", "last(v)", "true", "false"))
    text = f"a(v) = 0.5; pick() = SOFTMAX {parts}; same() = pick()=pick();"
    marginals = relac.compile_model(read(tmp_path, text, rdef(relations, objects="abcde"))).evaluate().marginals
    assert list(marginals["pick()"].values()) == pytest.approx([3 / 128, 3 / 128, 121 / 128, 1 / 128])
    assert marginals["same()"]["true"] == pytest.approx(1)


def test_domain_without_objects(tmp_path):
    text = "a(v) = 0.5; p() = (prod{ 0 | v : } : mean{ 0.3, n-or{ 1 | v : last(v) } | : }, 1);"
    assert chances(read(tmp_path, text, rst(0))) == pytest.approx({"p()": 0.15})


def test_layers_that_share_their_subformulas_cost_no_more_than_their_number(tmp_path):
    layers = "".join(f"@h{at + 1}(v) = l-reg{{ @h{at}(w) | w : ~less(v, w) }};" for at in range(30))
    model = read(tmp_path, f"a(v) = 0.5; @h0(v) = a(v); {layers} p() = mean{{ @h30(v) | v : last(v) }};", rst(5))

    def chance(values):
        for _ in range(30):
            values = [logistic(total) for total in itertools.accumulate(values)]
        return values[-1]

    assert chances(model)["p()"] == pytest.approx(sum(map(chance, itertools.product((0, 1), repeat=5))) / 32)


def test_many_disjunctions_in_a_selection_are_not_multiplied_out(tmp_path):
    condition = " & ".join(f"(~e{at}(v, w) | ~e{at + 1}(v, w))" for at in range(40))
    relations = {f"e{at}": [(0, at // 20)] for at in range(41)}
    model = read(tmp_path, f"a(v) = 0.5; p(v) = n-or{{ a(w) | w : ({condition}) }};", rst(4, **relations))
    assert chances(model, {"a(o3)": False}, query=["p(o0)", "p(o1)"], observe=["a(o3)"]) == pytest.approx(
        {"p(o0)": 0.5, "p(o1)": 0.875}
    )


def test_a_huge_selection_is_refused_before_it_is_listed(tmp_path):
    with pytest.raises(LimitError, match=r"rbn:1: p\(\): a selection has 999,000,000 assignments"):
        network_of(read(tmp_path, "p() = mean{ 0.1 | u, v, w : ~u=v };", rst(1000)))


def test_habits_from_other_languages_get_a_hint(tmp_path):
    with pytest.raises(InputError, match="write ~v=w for inequality"):
        read(tmp_path, "p(v) = n-or{ 0.5 | w : w != v };", rst(2))
    with pytest.raises(InputError, match="write _ for any object"):
        relac.compile_model(read(tmp_path, "p(v) = 0.5;", rst(2)), query=["p(X)"])
