"""The model's total weight Z: what turns a circuit's value into a probability, and who is to blame for a zero."""

from __future__ import annotations

import math

import numpy as np

from relac.circuits.engines.sets import IMPOSSIBLE, NOTHING, OUT_OF_RANGE, Engine, Sets, Sweep
from relac.circuits.evidence import UNOBSERVED, Errors
from relac.models.compiled import Compiled
from relac.support.arrays import Floats, Ints

_NO_WEIGHT = "the model's total weight is zero: every assignment is impossible"
_COMPILED_IN = "the evidence that was compiled in is impossible: it has probability zero"


class Partition:
    def __init__(self, compiled: Compiled, engine: Engine) -> None:
        self._compiled = compiled
        self._engine = engine
        roles, exact = compiled.roles, compiled.variables.index.exact
        # A decision or an intervention has no probability. It picks a model, which has a Z of its own.
        self._chosen = sorted(exact[name] for name in (*roles.decisions, *roles.selectors.values()) if name in exact)
        # By whether it has derivatives, the sweep of the empty set.
        self._empty: dict[bool, Sweep] = {}
        self._cause: str | None = None

    def probability(self, sets: Sets, sweep: Sweep, threads: int) -> tuple[Floats, Ints]:
        """P(e) of each set, from its sweep."""
        lone = self._compiled.needs_partition and not self._empty and len(sets.states) == 1
        # One pass can take a minute, and that of an empty set has just found Z.
        if lone and not (sweep.derivatives.size or len(sets.soft_leaves) or (sets.states >= 0).any()):
            self._empty[False] = sweep._replace(marginals=np.empty((1, 0)))
        return self.normalised(sets, sweep.mantissas, sweep.exponents, threads)

    def normalised(self, sets: Sets, mantissas: Floats, exponents: Ints, threads: int) -> tuple[Floats, Ints]:
        """A weight for each set, as a probability. Without the likelihood it is NaN, unless it is known to be 0."""
        if not self._compiled.roles.has_likelihood:
            return np.where(mantissas == 0, 0.0, np.nan), exponents
        if not self._compiled.needs_partition or not len(mantissas):
            return mantissas, exponents
        total = self.of(sets, NOTHING, threads)
        mantissas = mantissas / np.where(total.mantissas == 0, 1.0, total.mantissas)
        shift, fraction = divmod(self._compiled.roles.log_given / math.log(2), 1)
        return mantissas * 2**fraction, exponents - total.exponents + int(shift)

    def of(self, sets: Sets, leaves: Ints, threads: int) -> Sweep:
        """Z and its derivatives: one row, or a row for each set. `leaves` are none, or always the same."""
        if not self._chosen:
            return self._sweep_of_empty(leaves, threads)
        choices, rows = np.unique(sets.states[:, self._chosen], axis=0, return_inverse=True)
        states = self._blank(len(choices))
        states[:, self._chosen] = choices
        sweep = self._engine.sweep(Sets(states), NOTHING, leaves, threads)
        return Sweep._make(part[rows.ravel()] for part in sweep)

    def failures(self, mantissas: Floats, threads: int) -> Errors:
        """Why each set whose value is not positive has no answer."""
        if len(mantissas) == 1 and mantissas.item() > 0:
            return {}
        rows = np.flatnonzero(~(mantissas > 0)).tolist()
        if len(rows) < len(mantissas):
            self._cause = IMPOSSIBLE
        return {row: self.why_impossible(threads) if mantissas[row] == 0 else OUT_OF_RANGE for row in rows}

    def why_impossible(self, threads: int) -> str:
        """A set's own evidence is blamed only if some other set would have been possible."""
        if self._cause is None:
            self._cause = self._compiled.roles.impossible or self._find_cause(threads)
        return self._cause

    def _find_cause(self, threads: int) -> str:
        compiled, roles = self._compiled, self._compiled.roles
        given = np.array([[roles.given.get(name, UNOBSERVED) for name in compiled.variables.names]], dtype=np.int32)
        if self._engine.sweep(Sets(given), NOTHING, NOTHING, threads).mantissas[0] != 0:
            return IMPOSSIBLE
        if not roles.given:
            return _NO_WEIGHT
        if not compiled.undirected or self._sweep_of_empty(NOTHING, threads).mantissas[0] != 0:
            return _COMPILED_IN
        # The evidence may be part of the circuit, and then the two cannot be told apart.
        apart = roles.has_likelihood and compiled.backend != "lifted"
        return _NO_WEIGHT if apart else f"{_COMPILED_IN}, or else the model's total weight is zero"

    def _sweep_of_empty(self, leaves: Ints, threads: int) -> Sweep:
        if (key := bool(len(leaves))) not in self._empty:
            self._empty[key] = self._engine.sweep(Sets(self._blank(1)), NOTHING, leaves, threads)
        return self._empty[key]

    def _blank(self, rows: int) -> Ints:
        return np.full((rows, len(self._compiled.variables)), UNOBSERVED, dtype=np.int32)
