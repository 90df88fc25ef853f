"""The online side of a circuit: evidence in, answers out. `api.circuit` adds data frames, pictures and pickling."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, TypedDict, Unpack

import numpy as np

from relac.circuits.engines.sets import Sets, with_soft_evidence
from relac.circuits.evidence import UNOBSERVED, Errors, Evidence, Resolver
from relac.circuits.file.container import FORMAT_VERSION, serialise
from relac.circuits.parameters import Formulas
from relac.circuits.queries.answers import Answer, Batch, Report
from relac.circuits.queries.evaluator import Evaluator, Questions
from relac.circuits.queries.joints import entries_of
from relac.models.compiled import Compiled
from relac.support.arrays import Ints, starts_of
from relac.support.errors import EvidenceError, ImpossibleEvidenceError, InputError, LimitError, QueryError
from relac.support.files import PathLike, write_atomically

ENGINES = ("native", "numpy")
# Distinct `query` options whose variables are remembered.
_MAX_REPORTS = 64


class Options(TypedDict, total=False):
    """The options of `Circuit.evaluate`."""

    soft: Mapping[str, object] | None
    query: str | Iterable[str] | None
    families: bool
    joint: str | Iterable[str] | None
    gradient: bool
    mpe: bool
    engine: str
    threads: int | None


class OnlineCircuit:
    """What `tables` and `drawing` need of a circuit."""

    def __init__(self, compiled: Compiled, formulas: Formulas) -> None:
        """Use `compile_model` or `load_circuit`."""
        self._compiled = compiled
        self._formulas = formulas
        self._evaluator = Evaluator(compiled, formulas)
        self._reports: dict[tuple[str, ...] | None, Report] = {}

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The atoms in the circuit, in the order of the columns of an evidence matrix."""
        return tuple(self._compiled.variables.names)

    @cached_property
    def states(self) -> dict[str, tuple[str, ...]]:
        """Each variable's states, in the order of their numbers."""
        return {name: self._compiled.variables.states(variable) for variable, name in enumerate(self.variables)}

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each named parameter."""
        return dict(self._compiled.parameters.named)

    def info(self) -> dict[str, Any]:
        """Sizes, and how the circuit was compiled."""
        compiled, graph, roles = self._compiled, self._compiled.graph, self._compiled.roles
        return {
            "format_version": FORMAT_VERSION,
            "backend": compiled.backend,
            "reason": compiled.reason,
            "variables": len(self.variables),
            "nodes": int(graph.leaves) + len(graph.operations),
            "edges": len(graph.children),
            "leaves": int(graph.leaves),
            "ground_atoms": int(compiled.ground_atoms),
            "queried": len(self._report(None).reported),
            "observed": len(roles.observed),
            "given": len(roles.given),
            "pruned": bool(roles.pruned),
            "likelihood": bool(roles.has_likelihood),
            "families": bool(len(compiled.families.entries)),
            "undirected": bool(compiled.undirected),
            "parameters": self.parameters,
        }

    def save(self, path: PathLike) -> None:
        """Write an .ac file. A file already there stays whole until the new one is."""
        with write_atomically(path) as file:
            file.writelines(serialise(self._compiled, self._formulas))

    def with_parameters(self, values: Mapping[str, object]) -> Self:
        """A copy with new values of named parameters or, if compiled with `families`, new tables for some atoms."""
        from relac.circuits.reweight import reweight

        return type(self)(*reweight(self._compiled, self._formulas, values))

    def encode(self, sets: Iterable[Evidence]) -> Ints:
        """A matrix of state numbers, sets x `variables`, with -1 where unobserved. Raises on an invalid set."""
        matrix, errors = self._encode(sets)
        for row, message in errors.items():
            raise EvidenceError(f"evidence set {row}: {message}")
        return matrix

    def evaluate(
        self,
        evidence: Evidence | None = None,
        *,
        soft: Mapping[str, object] | None = None,
        query: str | Iterable[str] | None = None,
        families: bool = False,
        joint: str | Iterable[str] | None = None,
        gradient: bool = False,
        mpe: bool = False,
        engine: str = "native",
        threads: int | None = None,
    ) -> Answer:
        """P(e) and the marginals, given {atom: state}. Raises EvidenceError if the set is invalid or impossible.

        `soft` gives some atoms a likelihood for each state, and `query` reports only some atoms. `families`, `joint`
        (the atoms of one table), `gradient` and `mpe` each fill the answer's field of that name.
        """
        options: Options = {}
        if families or gradient or mpe or engine != "native" or not (soft is query is joint is None is threads):
            options = Options(soft=soft, query=query, families=families, joint=joint, gradient=gradient, mpe=mpe)
            options.update({"engine": engine, "threads": threads})
        batch = self._answer(self._resolver.encode_one(evidence), {}, options)
        if batch.errors:
            raise (ImpossibleEvidenceError if batch.impossible[0] else EvidenceError)(batch.errors[0])
        return Answer(batch, 0)

    def evaluate_batch(self, sets: object, **options: Unpack[Options]) -> Batch:
        """`evaluate` for each row of a matrix from `encode`, a list of dicts, or a pandas, polars or Arrow table.

        An invalid or impossible set is listed in the batch's `errors`, and the others are still answered.
        """
        return self._evaluate_matrix(*self._encode(sets), **options)

    def sample(self, n: int, evidence: Evidence | None = None, *, seed: int | None = None) -> Ints:
        """`n` exact, independent samples given the evidence, as a matrix like that of `encode`."""
        return next(self._sample_blocks(n, evidence, seed, rows=n))

    def _sample_blocks(self, n: int, evidence: Evidence | None, seed: int | None, rows: int) -> Iterator[Ints]:
        """The rows of `sample`, at most `rows` at a time."""
        from relac.circuits.queries.descent import draw_samples

        _require_whole_number(n, 0, "the number of samples")
        if seed is not None:
            _require_whole_number(seed, 0, "the seed")
        return draw_samples(self._compiled, self._resolver.encode_one(evidence), int(n), seed, int(rows))

    @cached_property
    def _resolver(self) -> Resolver:
        return Resolver(self._compiled.variables, self._compiled.roles)

    def _encode(self, sets: Any) -> tuple[Ints, Errors]:
        if isinstance(sets, np.ndarray) and (sets.dtype != object or sets.ndim != 1):
            return _unmasked(sets), {}
        if isinstance(sets, Mapping | str | bytes) or not isinstance(sets, Iterable):
            raise EvidenceError(
                f"a batch is a list of dicts, an integer array or a table, not a {type(sets).__name__}; "
                "`evaluate` takes a single set"
            )
        listed = list(sets)
        if listed and all(isinstance(row, list | tuple | np.ndarray) for row in listed):
            try:
                return np.array(listed), {}
            except ValueError:
                raise EvidenceError("the rows of an evidence matrix must be equally long, and flat") from None
        return self._resolver.encode(listed)

    def _evaluate_matrix(self, matrix: Ints, errors: Errors, **options: Unpack[Options]) -> Batch:
        """`evaluate_batch`, for sets that are already encoded, some of them with errors."""
        for name in options.keys() - Options.__optional_keys__:
            raise TypeError(f"evaluate_batch() got an unexpected keyword argument {name!r}")
        return self._answer(*self._resolver.complete(matrix, errors), options)

    def _answer(self, states: Ints, errors: Errors, options: Options) -> Batch:
        questions, sets = self._questions(options) if options else self._plain_questions, Sets(states)
        if (soft := options.get("soft")) is not None:
            state_starts = starts_of(self._compiled.variables.cardinalities)
            sets, soft_errors = with_soft_evidence(states, soft, self._resolver, state_starts)
            errors = soft_errors | errors
        try:
            return self._evaluator.answer(sets, errors, questions)
        except MemoryError:
            what = "one evidence set" if len(states) == 1 else f"{len(states):,} sets; evaluate fewer at a time"
            raise LimitError(f"out of memory for {what}") from None

    @cached_property
    def _plain_questions(self) -> Questions:
        return self._questions({})

    def _questions(self, options: Options) -> Questions:
        engine, threads = options.get("engine", "native"), options.get("threads")
        if engine not in ENGINES:
            raise InputError(f"unknown engine {engine!r}; choose native or numpy")
        if threads is not None:
            _require_whole_number(threads, 1, "the number of threads")
        query, joint = _atoms(options.get("query")), _atoms(options.get("joint"))
        report = self._report(query)
        children = None
        if options.get("families"):
            children = self._evaluator.tabulated_families(report.reported.tolist(), insist=bool(query))
        scope = self._resolver.matching(joint, "joint") if joint else None
        tables = None
        if options.get("gradient"):
            wanted = report.reported.tolist() if query else range(len(self.variables))
            tables = [child for child in wanted if len(entries_of(self._compiled, child))]
        return Questions(report, children, scope, tables, options.get("mpe", False), engine, threads or 0)

    def _report(self, query: tuple[str, ...] | None) -> Report:
        report = self._reports.get(query)
        if report is None:
            queried = self._compiled.roles.queried
            reported: Sequence[int] = (
                self._resolver.matching(query, "query")
                if query
                else [variable for variable, name in enumerate(self.variables) if queried is None or name in queried]
            )
            if len(self._reports) >= _MAX_REPORTS:
                self._reports.clear()
            report = self._reports[query] = Report(self._compiled.variables, np.array(reported, dtype=np.int32))
        return report

    def __repr__(self) -> str:
        return "<Circuit of {variables:,} variables and {edges:,} edges, by {backend}>".format(**self.info())


def _unmasked(matrix: Any) -> Ints:
    """What a masked array hides is unobserved."""
    if hasattr(matrix, "mask") and matrix.dtype.kind in "iu":
        return np.asarray(matrix.astype(np.int64).filled(UNOBSERVED))
    return np.asarray(matrix)


def _atoms(option: str | Iterable[str] | None) -> tuple[str, ...] | None:
    if option is None:
        return None
    if not isinstance(option, Iterable):
        raise QueryError(f"query and joint take a list of atoms, not {option!r}")
    return (option,) if isinstance(option, str) else tuple(map(str, option))


def _require_whole_number(value: object, least: int, what: str) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {value!r}")
