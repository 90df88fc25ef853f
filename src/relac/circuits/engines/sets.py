"""What an engine takes and gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from relac.circuits.evidence import Atom, Errors, Resolver, is_labelled
from relac.models.atoms import find_state
from relac.support.arrays import Floats, Ints
from relac.support.errors import EvidenceError

NOTHING: Ints = np.zeros(0, dtype=np.int32)

IMPOSSIBLE = "the evidence is impossible: it has probability zero"
OUT_OF_RANGE = "a value in the circuit is beyond the range of 2^(-2^61) to 2^(2^61)"


class Sets(NamedTuple):
    """Evidence sets, as the values of their indicators."""

    # Sets x variables, int32, with -1 where unobserved.
    states: Ints
    # The indicators that soft evidence scales, and by how much: one row for all the sets, or a row for each.
    soft_leaves: Ints = NOTHING
    likelihoods: Floats = np.zeros((1, 0))

    def take(self, rows: Ints | slice) -> Sets:
        likelihoods = self.likelihoods if len(self.likelihoods) == 1 else self.likelihoods[rows]
        return Sets(self.states[rows], self.soft_leaves, likelihoods)


class Sweep(NamedTuple):
    """The result of one pass up and one down, with a row for each set."""

    # The circuit's value is mantissa * 2 ** exponent. The mantissa is 0, in [0.5, 1), or NaN if even that overflows.
    mantissas: Floats
    exponents: Ints
    # The probability of each state of each reported variable; NaN for an impossible set.
    marginals: Floats
    # The derivative of the log of the value by each chosen leaf.
    derivatives: Floats


def empty_sweep(sets: int, columns: int, leaves: int) -> Sweep:
    return Sweep(np.empty(sets), np.empty(sets, np.int64), np.empty((sets, columns)), np.empty((sets, leaves)))


class Totals(NamedTuple):
    """The value of each set, as in a Sweep, and what learning needs of all the sets together."""

    mantissas: Floats
    exponents: Ints
    # By each parameter leaf, the derivative of the weighted sum of the logs of the values that are not zero.
    derivatives: Floats


class Engine(Protocol):
    def sweep(self, sets: Sets, reported: Ints, leaves: Ints, threads: int) -> Sweep:
        """`reported` are variables and `leaves` are parameter leaves, both int32. 0 threads is one a processor."""

    def totals(self, sets: Sets, weights: Floats, values: Floats, threads: int) -> Totals:
        """With a weight for each set, and with `values` in the parameter leaves. It makes no sets x leaves array."""


def with_soft_evidence(
    states: Ints, soft: Mapping[str, object], resolver: Resolver, state_starts: Ints
) -> tuple[Sets, Errors]:
    """The sets, and the rows whose own likelihoods are invalid."""
    if not is_labelled(soft):
        raise EvidenceError("soft evidence is a dict with a likelihood for each state of an atom")
    columns: dict[int, Floats] = {}
    errors: Errors = {}
    for name, given in soft.items():
        atom = resolver.atom(name)
        likelihoods = _likelihoods(atom, given, len(states))
        valid = (np.isfinite(likelihoods) & (likelihoods >= 0)).all(axis=-1, keepdims=True)
        fault = f"the likelihoods of {atom.name} must be finite and not negative"
        if likelihoods.ndim == 1 and not valid.all():
            raise EvidenceError(fault)
        errors |= dict.fromkeys(np.flatnonzero(~valid).tolist(), fault)
        if atom.variable >= 0:
            first = int(state_starts[atom.variable])
            if first in columns:
                raise EvidenceError(f"{atom.name} has soft evidence twice")
            columns.update(enumerate(np.where(valid, np.abs(likelihoods), 1.0).T, first))
    if not columns:
        return Sets(states), errors
    matrix = np.column_stack(np.broadcast_arrays(*columns.values()))
    return Sets(states, np.array(list(columns), dtype=np.int32), np.ascontiguousarray(matrix)), errors


def _likelihoods(atom: Atom, given: object, sets: int) -> Floats:
    count = len(atom.states)
    fault = (
        f"soft evidence on {atom.name} needs a number for each of its {count} states ({', '.join(atom.states[:12])})"
    )
    try:
        if is_labelled(given):
            pairs = list(given.items())
            by_state = {find_state(atom.name, atom.states, state): value for state, value in pairs}
            if not len(by_state) == len(pairs) == count:
                raise EvidenceError(fault)
            given = np.stack(np.broadcast_arrays(*(by_state[state] for state in range(count))), axis=-1)
        elif hasattr(given, "columns"):
            raise EvidenceError(f"{fault}; give this table as a dict from each state to its column")
        likelihoods = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise EvidenceError(fault) from None
    if likelihoods.shape not in ((count,), (sets, count)):
        raise EvidenceError(fault + (f", or a row of them for each of the {sets} sets" if sets > 1 else ""))
    return likelihoods
