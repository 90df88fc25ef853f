import random
from collections import Counter
from dataclasses import replace

import numpy as np
from pysat.solvers import Minisat22

from relac.encoders._leaves import polynomial_of
from relac.models._compiled import ZERO
from relac.models._request import Grounding
from tests.support.networks import random_network


def random_polynomial(seed, max_states=3):
    """With or without auxiliary nodes, undirected factors, evidence (maybe impossible) and kept families."""
    rng = random.Random(seed)
    network = random_network(
        seed,
        variables=7 if max_states > 2 else 9,
        max_states=max_states,
        auxiliary=rng.choice([0, 0.5]),
        factors=rng.choice([0, 0, 2]),
    )
    polynomial = polynomial_of(Grounding(network), keep_families=seed % 5 == 0)
    share = rng.choice([0, 0.25])
    given = [rng.randrange(size) if rng.random() < share else -1 for size in network.variables.cardinalities]
    return replace(polynomial, given=np.array(given))


def models_of(variables, clauses):
    if [] in clauses:
        return []
    with Minisat22(bootstrap_with=[*clauses, [variables + 1]]) as solver:
        return [set(model[:variables]) for model in solver.enum_models()]


def terms_of_cnf(cnf):
    weighted = list(zip(cnf.clauses.lists(), cnf.clauses.weights.tolist(), strict=True))
    models = models_of(cnf.variables, [clause for clause, weight in weighted if weight == ZERO])
    return Counter(tuple(sorted(leaf for clause, leaf in weighted if model.isdisjoint(clause))) for model in models)
