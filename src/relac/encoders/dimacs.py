"""Writes a weighted CNF as DIMACS, with the weight lines of the model counting competition."""

from __future__ import annotations

import json
from collections.abc import Iterator

import numpy as np

from relac.encoders.cnf import Clauses, with_parameter_variables
from relac.encoders.encode import encode
from relac.encoders.leaves import Polynomial
from relac.models.wide import Real, Wide, times
from relac.support.files import PathLike, write_atomically
from relac.support.monitor import current_monitor, polled

# As Python lists, clauses take ten times their size.
_CLAUSES_AT_ONCE = 2**14


def export_cnf(polynomial: Polynomial, encoding: str, path: PathLike) -> None:
    """Its weighted model count is the polynomial's value with every indicator at 1."""
    monitor = current_monitor()
    cnf = with_parameter_variables(encode(polynomial, encoding, monitor))
    monitor.stage("writing the CNF")
    hard, soft = cnf.clauses.take(cnf.clauses.hard), cnf.clauses.take(~cnf.clauses.hard)
    with write_atomically(path) as file:
        file.write(f"c t wmc\np cnf {cnf.variables} {len(hard)}\n".encode())
        file.writelines(map(str.encode, _indicator_lines(polynomial, soft)))
        file.writelines(map(str.encode, _weight_lines(polynomial, soft, cnf.variables)))
        for first in polled(range(0, len(hard), _CLAUSES_AT_ONCE)):
            batch = hard.take(np.arange(first, min(first + _CLAUSES_AT_ONCE, len(hard))))
            file.writelines(" ".join([*map(str, clause), "0\n"]).encode() for clause in batch.lists())


def _indicator_lines(polynomial: Polynomial, soft: Clauses) -> Iterator[str]:
    variables = polynomial.network.variables
    literals = dict(zip(soft.weights.tolist(), (-soft.literals).tolist(), strict=True))
    for variable, first in polled(enumerate(polynomial.indicators.tolist())):
        if first >= 0:
            for leaf, state in enumerate(variables.states(variable), first):
                yield f"c state {literals[leaf]} {json.dumps(variables.names[variable])} {json.dumps(state)}\n"


def _weight_lines(polynomial: Polynomial, soft: Clauses, variables: int) -> Iterator[str]:
    """Both signs are always written, since counters differ on what a missing weight means."""
    parameters = polynomial.parameters.values
    values = np.concatenate([np.ones(polynomial.leaves - len(parameters)), parameters])
    # Indexed by literal: negative ones count from the end.
    weights: list[Real] = [1.0] * (2 * variables + 1)
    for literal, value in polled(zip(soft.literals.tolist(), values[soft.weights].tolist(), strict=True)):
        weights[-literal] = times(weights[-literal], value)
    listed = [f"{weight:.17g}" if isinstance(weight, Wide) else repr(weight) for weight in weights]
    for variable in polled(range(1, variables + 1)):
        yield f"c p weight {variable} {listed[variable]} 0\nc p weight {-variable} {listed[-variable]} 0\n"
