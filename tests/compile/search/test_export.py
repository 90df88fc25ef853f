import json
import math
from decimal import Decimal
from itertools import product

import numpy as np
import pytest

from relac.compile.search.nnf import export_nnf
from relac.encoders.dimacs import export_cnf
from relac.encoders.leaves import polynomial_of
from relac.models.distributions import Table
from relac.models.network import GroundNetworkBuilder
from relac.models.request import Grounding
from relac.models.wide import times
from relac.support.monitor import Monitor
from tests.compile.search.helpers import models_of, random_polynomial
from tests.helpers.cli import relac
from tests.helpers.oracle import joint

ENCODINGS = [("general", 3), ("primula", 2)]


def read_cnf(path):
    rows = [line.split() for line in path.read_text().splitlines()]
    assert rows[0] == ["c", "t", "wmc"]
    variables, count = map(int, rows[1][2:])
    clauses = [list(map(int, row[:-1])) for row in rows if row[0] not in "cp"]
    weights = {int(row[3]): float(row[4]) for row in rows if row[:3] == ["c", "p", "weight"]}
    assert (len(clauses), len(weights)) == (count, 2 * variables)
    return variables, clauses, weights


def models_of_nnf(path):
    """Checks on the way that it is decomposable and smooth, and that each disjunction decides its stated variable."""
    header, *rows = (line.split() for line in path.read_text().splitlines())
    models, edges = [], 0
    for kind, *numbers in rows:
        numbers = list(map(int, numbers))
        if kind == "L":
            models.append([frozenset(numbers)])
            continue
        decided = numbers.pop(0) if kind == "O" else None
        children = [models[child] for child in numbers[1:]]
        assert len(children) == numbers[0]
        edges += len(children)
        scopes = [set(map(abs, child[0])) for child in children]
        if kind == "A":
            assert sum(map(len, scopes)) == len(set().union(*scopes))
            models.append([frozenset().union(*parts) for parts in product(*children)])
            continue
        if children:
            assert scopes[0] == scopes[1]
            assert sorted(list({decided in model for model in child}) for child in children) == [[False], [True]]
        models.append([model for child in children for model in child])
    assert header[:3] == ["nnf", str(len(rows)), str(edges)]
    return int(header[3]), models[-1]


@pytest.mark.parametrize(("encoding", "max_states"), ENCODINGS)
def test_the_weighted_count_of_the_cnf_is_the_weight_of_the_evidence(tmp_path, encoding, max_states):
    for seed in range(20):
        polynomial = random_polynomial(seed, max_states)
        export_cnf(polynomial, encoding, tmp_path / "model.cnf")
        variables, clauses, weights = read_cnf(tmp_path / "model.cnf")
        count = sum(math.prod(map(weights.get, model)) for model in models_of(variables, clauses))
        evidence = {variable: state for variable, state in enumerate(polynomial.given) if state >= 0}
        assert count == pytest.approx(joint(polynomial.network, evidence).sum(), rel=1e-12)


@pytest.mark.parametrize(("encoding", "max_states"), ENCODINGS)
def test_the_nnf_is_a_smooth_ddnnf_of_the_cnf(tmp_path, encoding, max_states):
    for seed in range(20):
        polynomial = random_polynomial(seed, max_states)
        export_cnf(polynomial, encoding, tmp_path / "model.cnf")
        export_nnf(polynomial, encoding, Monitor(), tmp_path / "model.nnf")
        variables, clauses, _ = read_cnf(tmp_path / "model.cnf")
        declared, models = models_of_nnf(tmp_path / "model.nnf")
        assert declared == variables
        assert sorted(map(sorted, models)) == sorted(map(sorted, models_of(variables, clauses)))


@pytest.mark.parametrize("options", [[], ["--query", "1"], ["--query", "1", "--likelihood"]])
def test_an_undirected_model_is_exported_with_its_evidence(tmp_path, options):
    (tmp_path / "pair.uai").write_text("MARKOV 2 2 2 1 2 0 1 4 1 2 3 4")
    relac("export", tmp_path / "pair.uai", "--given", "0=1", *options, "-o", tmp_path / "pair.cnf").ok()
    variables, clauses, weights = read_cnf(tmp_path / "pair.cnf")
    assert sum(math.prod(map(weights.get, model)) for model in models_of(variables, clauses)) == 3 + 4


def test_names_stay_inside_their_comment_lines(tmp_path):
    builder, name = GroundNetworkBuilder(), 'a "b"\n1 0'
    builder.family(builder.variable(name, ("né", "2")), [], Table(np.array([0.25, 0.75])))
    export_cnf(polynomial_of(Grounding(builder.build())), "auto", tmp_path / "model.cnf")
    assert read_cnf(tmp_path / "model.cnf") == (1, [], {1: 0.75, -1: 0.25})
    assert f'c state 1 {json.dumps(name)} "2"\n' in (tmp_path / "model.cnf").read_text()


def test_a_weight_beyond_the_range_of_doubles_is_written_in_full(tmp_path):
    builder = GroundNetworkBuilder()
    builder.family(builder.variable("rare"), [], Table.of([1.0, times(2e-200, 1e-200)], [2]))
    export_cnf(polynomial_of(Grounding(builder.build())), "auto", tmp_path / "rare.cnf")
    (line,) = [each for each in (tmp_path / "rare.cnf").read_text().splitlines() if each.startswith("c p weight 1 ")]
    assert float(Decimal(line.split()[4]).scaleb(400)) == pytest.approx(2)
