"""Answers a batch of valid evidence sets: P(e), marginals, and whatever else was asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relac.circuits.engines.native_engine import NativeEngine
from relac.circuits.engines.sets import IMPOSSIBLE, NOTHING, OUT_OF_RANGE, Engine, Sets, Sweep
from relac.circuits.evidence import UNOBSERVED, Errors
from relac.circuits.parameters import Formulas
from relac.circuits.queries.answers import Batch, Record, Report, probabilities
from relac.circuits.queries.joints import Sweeper, by_entry, conditioned_tables, entries_of, family_scope, shape_of
from relac.models.compiled import ZERO, Compiled
from relac.support.arrays import Floats, Ints
from relac.support.bounds import MAX_JOINT_ENTRIES
from relac.support.errors import LimitError, QueryError, warn


class Questions(NamedTuple):
    report: Report
    # The children whose families are wanted, and the variables of the joint table.
    families: Sequence[int] | None
    joint: Sequence[int] | None
    # The children whose tables the gradient covers, if it is wanted.
    gradient: Sequence[int] | None
    mpe: bool
    engine: str
    threads: int


class Evaluator:
    def __init__(self, compiled: Compiled, formulas: Formulas) -> None:
        self._compiled = compiled
        self._formulas = formulas
        self._indicators = compiled.graph.leaves - len(compiled.parameters.values)
        self._partitions: dict[tuple[str, bool], Sweep] = {}

    def tabulated_families(self, children: Sequence[int], insist: bool) -> list[int]:
        """Those of `children` whose families can be reported. Leaving one out is a warning, or if `insist` an error."""
        compiled = self._compiled
        able = [
            child
            for child in children
            if compiled.families.known[child]
            and (len(entries_of(compiled, child)) or self._size(family_scope(compiled, child)) <= MAX_JOINT_ENTRIES)
        ]
        if left := sorted(set(children) - set(able)):
            others = f" and {len(left) - 1} more" if len(left) > 1 else ""
            advice = "; compile without --query to keep every parent" if compiled.roles.pruned else ""
            advice = "; it is lifted, so compile with --families" if compiled.backend == "lifted" else advice
            cause = (
                f"no family marginal for {compiled.variables.names[left[0]]}{others}: the circuit has no table for it, "
                f"or the table would have over {MAX_JOINT_ENTRIES:,} entries{advice}"
            )
            if insist or not able:
                raise QueryError(f"{cause}; --joint gives the table of any chosen variables")
            warn(cause)
        return able

    def answer(self, sets: Sets, errors: Errors, questions: Questions) -> Batch:
        """Rows in `errors` are evaluated like the others, and then blanked."""
        report, families, joint, gradient, mpe, engine, threads = questions
        extras = mpe or not (families is joint is gradient is None)
        leaves = self._leaves_for(questions) if extras else NOTHING
        sweep = self._engine(engine).sweep(sets, report.reported, leaves, threads)
        mantissas, exponents = self._probability(sweep.mantissas, sweep.exponents, engine)
        failures = _failures(sweep.mantissas)
        if errors or failures:
            mantissas = mantissas.copy()
            mantissas[list(errors)] = sweep.marginals[[*errors, *failures]] = np.nan
            failures = dict(sorted((failures | errors).items()))
        batch = Batch(report, (mantissas, exponents), sweep.marginals, failures)
        if extras:
            with np.errstate(all="ignore"):
                self._add_extras(batch, sets, sweep, leaves, questions)
        return batch

    def _engine(self, name: str) -> Engine:
        return self._native if name == "native" else self._numpy

    @cached_property
    def _native(self) -> NativeEngine:
        return NativeEngine(self._compiled)

    @cached_property
    def _numpy(self) -> Engine:
        from relac.circuits.engines.numpy_engine import NumpyEngine

        return NumpyEngine(self._compiled)

    def _size(self, scope: Sequence[int]) -> int:
        return math.prod(shape_of(self._compiled, scope))

    def _leaves_for(self, questions: Questions) -> Ints:
        """The leaves to differentiate by. Raises for a question that the circuit cannot answer."""
        compiled = self._compiled
        if questions.mpe and (compiled.roles.pruned or compiled.backend == "lifted"):
            cause = "lifted" if compiled.backend == "lifted" else "pruned"
            raise QueryError(f"the MPE assigns the whole model, and this circuit is {cause}; compile with --mpe")
        if questions.joint is not None and self._size(questions.joint) > MAX_JOINT_ENTRIES:
            raise LimitError(
                f"the joint table of these {len(questions.joint)} variables would have over {MAX_JOINT_ENTRIES:,} "
                "entries; choose fewer, or draw samples"
            )
        if questions.gradient is not None:
            if not compiled.roles.has_likelihood:
                raise QueryError("the gradient is that of log P(e), which pruning removed; compile with --likelihood")
            if not questions.gradient and not compiled.parameters.named:
                raise QueryError(
                    "there is nothing to differentiate by: the circuit has no named parameters, and no table that was "
                    "asked for has a leaf for each entry; compile with --families (which keeps plain tables over named "
                    "atoms)"
                )
            return self._free_leaves
        return _distinct_leaves([entries_of(compiled, child) for child in questions.families or ()])

    @cached_property
    def _free_leaves(self) -> Ints:
        return _distinct_leaves([self._compiled.families.entries, self._indicators + self._formulas.positions])

    def _partition(self, engine: str, gradient: bool = False) -> Sweep:
        """The sweep of the empty set, whose value is Z."""
        if (engine, gradient) not in self._partitions:
            empty = Sets(np.full((1, len(self._compiled.variables)), UNOBSERVED, dtype=np.int32))
            leaves = self._free_leaves if gradient else NOTHING
            self._partitions[engine, gradient] = self._engine(engine).sweep(empty, NOTHING, leaves, 1)
        return self._partitions[engine, gradient]

    def _probability(self, mantissas: Floats, exponents: Ints, engine: str) -> tuple[Floats, Ints]:
        """P(e) from the circuit's value. Without the likelihood it is NaN, unless it is known to be 0."""
        if not self._compiled.roles.has_likelihood:
            return np.where(mantissas == 0, 0.0, np.nan), exponents
        if not self._compiled.needs_partition:
            return mantissas, exponents
        partition = self._partition(engine)
        return mantissas / (partition.mantissas[0] or 1.0), exponents - partition.exponents[0]

    def _add_extras(self, batch: Batch, sets: Sets, sweep: Sweep, leaves: Ints, questions: Questions) -> None:
        def sweeper(sets: Sets, reported: Ints, leaves: Ints) -> Sweep:
            return self._engine(questions.engine).sweep(sets, reported, leaves, questions.threads)

        if questions.families is not None:
            batch.families = self._families(sweeper, sets, sweep, leaves, questions.families)
        if questions.joint is not None:
            (table,) = conditioned_tables(self._compiled, sweeper, sets, sweep, [questions.joint])
            batch.joint = {"variables": self._names(questions.joint), "table": table}
        if questions.gradient is not None:
            batch.gradient = self._gradient(sweep.derivatives, questions.gradient, questions.engine)
        if questions.mpe:
            from relac.circuits.queries.descent import most_probable

            assignment, mantissas, exponents = most_probable(self._compiled, sets)
            probability, log_probability = probabilities(*self._probability(mantissas, exponents, questions.engine))
            batch.mpe = {
                "assignment": assignment,
                "probability": probability,
                "log_probability": log_probability,
                "over_auxiliaries": bool(self._compiled.random_auxiliaries),
            }
        if batch.errors:
            _blank([batch.families, batch.joint, batch.gradient, batch.mpe], np.array(list(batch.errors)))

    def _names(self, variables: Sequence[int]) -> list[str]:
        return [self._compiled.variables.names[variable] for variable in variables]

    def _by_child(self, tables: dict[int, Floats]) -> Record:
        compiled = self._compiled
        return {
            compiled.variables.names[child]: {
                "parents": self._names(family_scope(compiled, child)[:-1]),
                "table": table,
            }
            for child, table in tables.items()
        }

    def _families(self, sweeper: Sweeper, sets: Sets, sweep: Sweep, leaves: Ints, children: Sequence[int]) -> Record:
        compiled = self._compiled
        others = [child for child in children if not len(entries_of(compiled, child))]
        scopes = [family_scope(compiled, child) for child in others]
        conditioned = dict(zip(others, conditioned_tables(compiled, sweeper, sets, sweep, scopes), strict=True))
        values = compiled.parameters.values[leaves - self._indicators]
        shares = np.where(values == 0, 0.0, values * sweep.derivatives)
        return self._by_child(
            {
                child: conditioned[child] if child in conditioned else by_entry(compiled, child, leaves, shares, 0.0)
                for child in children
            }
        )

    def _gradient(self, derivatives: Floats, children: Sequence[int], engine: str) -> Record:
        compiled, leaves = self._compiled, self._free_leaves
        if compiled.needs_partition:
            derivatives = derivatives - self._partition(engine, gradient=True).derivatives
        named = compiled.parameters.named
        by_formula = derivatives[:, np.searchsorted(leaves, self._indicators + self._formulas.positions)]
        by_name = self._formulas.gradient(list(named.values()), by_formula)
        # A compiled-in zero has no leaf, so its derivative is unknown.
        tables = {child: by_entry(compiled, child, leaves, derivatives, np.nan) for child in children}
        return {"parameters": dict(zip(named, by_name.T, strict=True)), "tables": self._by_child(tables)}


def _distinct_leaves(parts: list[Ints]) -> Ints:
    leaves = np.unique(np.concatenate([NOTHING, *parts]))
    return leaves[leaves != ZERO].astype(np.int32)


def _failures(mantissas: Floats) -> Errors:
    if len(mantissas) == 1 and mantissas.item() > 0:
        return {}
    return {
        row: IMPOSSIBLE if mantissas[row] == 0 else OUT_OF_RANGE for row in np.flatnonzero(~(mantissas > 0)).tolist()
    }


def _blank(parts: Sequence[object], rows: Ints) -> None:
    for part in parts:
        if isinstance(part, dict):
            _blank(list(part.values()), rows)
        elif isinstance(part, np.ndarray):
            part[rows] = np.nan if part.dtype.kind == "f" else UNOBSERVED
