"""The lifted back end against closed forms, at sizes that cannot be ground."""

import math
from fractions import Fraction

import numpy as np
import pytest

import relac
from relac import EvidenceError, InputError, LimitError, QueryError
from relac.compile.lifted.entry import try_lifted
from relac.fobb import requisite as requisite_module
from relac.fobb.bayes_ball import bayes_ball
from relac.languages.route import grounder_of
from relac.models.request import Request
from relac.support.monitor import Monitor
from tests.helpers.graphs import structure_faults
from tests.languages.pbn.models import DATA, chance, read


def exists(size, cause, given=0.6, otherwise=0.3, names="a1, a2", more=""):
    """Example 4 of the paper when `cause` is X, and Examples 5 and 6 when it is Y."""
    return read(f"""domain item = {size} {{{names}}}. random c(item). random b(item, item). random a(item) combine or.
        c(X) ~ 0.8. b(X, Y) ~ {{ c({cause}): {given}, else: {otherwise} }}. a(X) ~ {{ b(X, Y): 1, else: 0 }}. {more}""")


def lifted(model, **options):
    return relac.compile_model(model, backend="lifted", **options)


def none_of(count, each):
    return math.exp(count * math.log1p(-each))


def normalised(logs):
    weights = np.exp(np.array(logs) - max(logs))
    return weights / weights.sum()


def log_choose(n, k):
    return math.log(math.comb(n, k))


def names(count):
    return ", ".join(f"n{i}" for i in range(count))


@pytest.mark.parametrize("size", [2, 3, 7])
def test_examples_4_and_6_have_the_papers_answers(size):
    assert chance(exists(size, "X"), "a(a1)", backend="lifted") == pytest.approx(1 - 0.8 * 0.4**size - 0.2 * 0.7**size)
    assert chance(exists(size, "Y"), "a(a1)", backend="lifted") == pytest.approx(1 - 0.46**size)


def test_example_5_is_not_eliminated_by_the_uncorrected_rule():
    """With every row of b requisite, the context c(Y) uses the aggregated variable."""
    size = 4
    model = exists(size, "Y", names="", more="random all combine and. all ~ { a(X): 1, else: 0 }.")
    circuit = lifted(model, query="all")
    right = sum(
        math.comb(size, k) * 0.8**k * 0.2 ** (size - k) * (1 - 0.4**k * 0.7 ** (size - k)) ** size
        for k in range(size + 1)
    )
    one_generic_context = 0.8 * (1 - 0.4**size) ** size + 0.2 * (1 - 0.7**size) ** size
    assert abs(right - one_generic_context) > 0.01
    assert circuit.evaluate().marginals["all"]["true"] == pytest.approx(right, abs=1e-14)
    assert "counting" in circuit.info()["reason"]


@pytest.mark.parametrize("cause", "XY")
def test_edges_grow_as_log_n(cause):
    edges = [lifted(exists(2**bits + 2, cause), query="a(a1)").info()["edges"] for bits in (10, 20, 30)]
    assert 0 < edges[1] - edges[0] == edges[2] - edges[1] <= 200


def test_the_shipped_examples_at_a_billion():
    own = 0.8 * none_of(10**9, 6e-10) + 0.2 * none_of(10**9, 3e-10)
    for name, never in (("exists_own", own), ("exists_shared", none_of(10**9, 5.4e-10))):
        circuit = relac.compile_model(relac.read_model(DATA / f"{name}.pbn"))
        assert circuit.info()["backend"] == "lifted"
        assert circuit.evaluate().probability == 1
        assert circuit.evaluate({"a(a1)": False}).probability == pytest.approx(never, rel=1e-6)


def test_example_1_needs_a_counting_formula():
    weights = [math.comb(4, k) * (4**k + 5**k * 2 ** (4 - k)) ** 4 for k in range(5)]
    circuit = lifted(relac.read_model(DATA / "dense.pbn"), query="a(a1)")
    expected = Fraction(sum(k * weight for k, weight in enumerate(weights)), 4 * sum(weights))
    assert circuit.evaluate().marginals["a(a1)"]["false"] == pytest.approx(float(1 - expected))
    assert "counting" in circuit.info()["reason"]


def test_the_soccer_tournament():
    def stays(wet):
        def given(p):
            few = sum(math.comb(23, k) * p**k * (1 - p) ** (23 - k) for k in range(3))
            return few * 0.999 + (1 - few) * 0.8

        return 0.7 * given(0.01) + 0.3 * given(0.08 if wet else 0.04)

    circuit = relac.compile_model(relac.read_model(DATA / "soccer.pbn"), query="upset")
    assert circuit.info()["backend"] == "lifted"
    assert circuit.evaluate().marginals["upset"]["false"] == pytest.approx(0.3 * stays(1) ** 64 + 0.7 * stays(0) ** 64)


def test_competing_workshops():
    logs = [log_choose(50, k) + 5000 * math.log1p(0.9995**k * w) for w in (1, 1.0004) for k in range(51)]
    assert chance(relac.read_model(DATA / "workshops.pbn"), "series") == pytest.approx(normalised(logs)[51:].sum())


def test_nested_aggregation_over_a_billion_squared_is_accurate():
    """In doubles, the rounding of the inner power would be raised to the outer one."""
    model = read("""domain p = 1000000000. random g. random b(p, p). random a(p) combine or. random any combine or.
        g ~ 0.3. b(X, Y) ~ { g: 3e-18, else: 1e-19 }. a(X) ~ { b(X, Y): 1, else: 0 }. any ~ { a(X): 1, else: 0 }.""")
    answer = relac.compile_model(model).evaluate({"any": False})
    assert answer.probability == pytest.approx(0.3 * math.exp(-3) + 0.7 * math.exp(-0.1), rel=1e-13)


@pytest.mark.parametrize("engine", ["native", "numpy"])
@pytest.mark.parametrize("size", [10**9, 10**15])
def test_huge_and_tiny_values_stay_in_range(engine, size):
    model = read(f"domain p = {size}. random a(p). random g. factor {{ a(X) & g: 3, else: 1 }}.")
    answer = relac.compile_model(model).evaluate({"g": False}, engine=engine)
    assert answer.probability == 0
    assert answer.log_probability == pytest.approx(-size * math.log(2), rel=1e-13)


def test_a_weight_beyond_every_exponent_is_refused():
    model = read(f"domain p = {10**18}. random a(p, p). random g. factor {{ a(X, Y) & g: 3, else: 1 }}.")
    with pytest.raises(LimitError, match="beyond 10 to the power"):
        relac.compile_model(model)


@pytest.mark.parametrize(("where", "copies"), [("X != Y", 2), ("X < Y", 1)])
@pytest.mark.parametrize(("size", "named"), [(1500, 1), (40, 40)])
def test_a_factor_on_all_pairs_is_counted(where, copies, size, named):
    weight = 1 + 1 / size
    model = read(f"""domain p = {size} {{{names(named)}}}. random s(p). s(X) ~ 0.1.
        factor {{ s(X) & s(Y): {weight}, else: 1 }} where {where}.""")
    logs = [
        log_choose(size, k) - k * math.log(9) + copies * math.comb(k, 2) * math.log(weight) for k in range(size + 1)
    ]
    sick, counts = normalised(logs), np.arange(size + 1)
    circuit = relac.compile_model(model)
    assert circuit.info()["backend"] == "lifted"
    assert circuit.evaluate({"s(n0)": True}).probability == pytest.approx(sick @ counts / size)
    if named > 1:
        both = sick @ (counts * (counts - 1)) / (size - 1) / (sick @ counts)
        assert circuit.evaluate({"s(n0)": True}).marginals["s(n7)"]["true"] == pytest.approx(both)


PAIRS = {
    "three states": """random m(p) : {x, y, z}. m(X) ~ { g: [0.2, 0.3, 0.5], else: [0.6, 0.3, 0.1] }.
        factor { m(X) = x & m(Y) = y: 1.3, m(X) = z & m(Y) = z: 0.8, else: 1 } where X != Y.""",
    "two counted together": """random s(p). random t(p). t(X) ~ { s(X) & g: 0.7, else: 0.2 }.
        factor { s(X) & s(Y): 1.2, else: 1 }. factor { t(X) & t(Y): 0.7, else: 1 } where X != Y.""",
    "triples": """random s(p). s(X) ~ { g: 0.4, else: 0.1 }.
        factor { s(X) & s(Y) & not s(Z): 1.1, else: 1 } where X != Y, Y != Z.""",
    "contagion": """random s(p). random t(p) combine or. random n : {x, y, z} combine sum. s(X) ~ { g: 0.4, else: 0.1 }.
        t(X) ~ { s(Y): 0.3, else: 0 } where X != Y. n ~ { t(X) & not s(X): [0, 1, 0], else: [1, 0, 0] }.""",
    "a count in each row": """random f(p, p). f(X, Y) ~ { g: 0.4, else: 0.1 }.
        factor { f(X, Y) & f(X, Z): 1.2, else: 1 } where Y != Z.""",
    "friends and smokers": """random s(p). random f(p, p). f(X, Y) ~ { g: 0.4, else: 0.1 }.
        factor { f(X, Y) & s(X) & not s(Y): 0.4, else: 1 }.""",
}


@pytest.mark.parametrize("name", PAIRS)
def test_counting_agrees_with_grounding_and_scales(name):
    def model(size):
        return read(f"domain p = {size} {{ann}}. random g. g ~ 0.5. {PAIRS[name]}")

    expected = relac.compile_model(model(5), backend="eliminate").evaluate().marginals
    for atom, states in lifted(model(5)).evaluate().marginals.items():
        assert states == pytest.approx(expected[atom], abs=1e-12)
    assert "grounding a variable" not in lifted(model(25)).info()["reason"]


@pytest.mark.parametrize(
    "factor",
    [
        "{ f(X, Y) & f(Y, Z) & f(Z, X): 3, else: 1 }",
        "{ f(X, Y) & f(Y, Z) & not f(X, Z) & g: 0.3, else: 1 }",
        "{ f(X, Y) & s(X) & s(Z) & not f(Z, Y): 2, else: 1 } where X != Z",
    ],
)
def test_a_variable_is_grounded_as_the_last_resort(factor):
    model = read(f"""domain p = 3. random g. random s(p). random f(p, p).
        f(X, Y) ~ {{ g: 0.4, else: 0.1 }}. factor {{ s(X) & g: 2, else: 1 }}. factor {factor}.""")
    circuit = lifted(model)
    assert "grounding a variable" in circuit.info()["reason"]
    assert circuit.evaluate().marginals["g"]["true"] == pytest.approx(chance(model, "g", backend="eliminate"))


def test_lifted_circuits_are_decomposable_and_smooth():
    pruned = grounder_of(relac.read_model(DATA / "workshops.pbn")).prune(Request(), Monitor())
    compiled = try_lifted(pruned, Monitor(), required=True)
    assert structure_faults(compiled.graph, compiled.variables.cardinalities) == []


def test_named_individuals_cost_the_same_each():
    def circuit(named):
        return lifted(exists(10**6, "X", 6e-7, 3e-7, names(named)), query=["a(_)", "c(_)"])

    small, large = circuit(50), circuit(200)
    assert large.info()["edges"] < 4.2 * small.info()["edges"]
    own = 0.8 * none_of(10**6, 6e-7)
    expected = own / (own + 0.2 * none_of(10**6, 3e-7))
    assert large.evaluate({"a(n199)": False}).marginals["c(n199)"]["true"] == pytest.approx(expected)


def test_a_few_named_atoms_take_evidence_undeclared_and_atoms_lifted_away_do_not():
    assert chance(exists(99, "X", 0.01), "a(a1)", {"c(a1)": True}, backend="lifted") == pytest.approx(1 - 0.99**99)
    with pytest.raises(EvidenceError, match=r"c\(n5\)"):
        chance(exists(999, "Y", names=names(100)), "a(n0)", {"c(n5)": True}, backend="lifted")


def test_auto_grounds_a_small_model_and_any_under_families(monkeypatch):
    assert relac.compile_model(exists(5, "X")).evaluate(mpe=True).mpe
    monkeypatch.setattr("relac.compile.lifted.backend._SMALL_GROUNDING", 50)
    assert relac.compile_model(exists(50, "X"), query="a(a1)").info()["backend"] == "lifted"
    assert relac.compile_model(exists(50, "X"), query="a(a1)", families=True).info()["backend"] != "lifted"
    with pytest.raises(QueryError, match="lifted"):
        lifted(exists(5, "X")).evaluate(mpe=True)
    with pytest.raises(InputError, match="--families"):
        lifted(exists(5, "X"), families=True)


@pytest.mark.parametrize("backend", ["auto", "lifted"])
@pytest.mark.parametrize(
    ("clause", "obstacle"),
    [
        (
            "factor { f(X, Y) & f(Y, Z) & not f(X, Z): 0.5, else: 1 }.",
            r"X in f\(X,Y\).* neither summed out nor counted within limits",
        ),
        ("factor { f(X, Y) & f(Z, Z): 0.5, else: 1 } where X < Y.", r"X in f\(X,Y\) \(line 2, .* is ordered against Y"),
    ],
)
def test_what_blocks_lifting_is_named(backend, clause, obstacle):
    with pytest.raises(LimitError, match=f"{obstacle}, and its grounding has [0-9,]{{15,}} nodes"):
        relac.compile_model(read(f"domain p = 1000000. random f(p, p).\n{clause}"), backend=backend)


def test_the_same_model_gives_the_same_bytes(tmp_path):
    for name in ("first.ac", "second.ac"):
        lifted(relac.read_model(DATA / "soccer.pbn")).save(tmp_path / name)
    assert (tmp_path / "first.ac").read_bytes() == (tmp_path / "second.ac").read_bytes()


def test_an_order_against_a_few_individuals_lifts():
    model = read("""domain p = 1..1000000000. random s(p). random t(p) combine or.
    s(X) ~ 1e-9. t(X) ~ { s(Y): 0.5, else: 0 } where Y < X.""")
    # The evidence makes each of the first 400,000,000 causes half as likely.
    found = chance(model, "t(1000000000)", evidence={"t(400000001)": False})
    before = math.log1p(-0.5 * 0.5e-9 / (1 - 0.5e-9))
    assert found == pytest.approx(-math.expm1(4e8 * before + (6e8 - 1) * math.log1p(-0.5e-9)), rel=1e-6)


def test_bayes_ball_runs_once_when_lifting_is_declined(monkeypatch):
    runs = []
    monkeypatch.setattr(requisite_module, "bayes_ball", lambda *arguments: runs.append(1) or bayes_ball(*arguments))
    circuit = relac.compile_model(exists(3, "X"), query=["a(a1)"])
    assert circuit.info()["backend"] != "lifted" and len(runs) == 1
