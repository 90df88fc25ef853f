"""The answers to one evidence set and to many. Their fields are those of `relac eval --format jsonl`."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from relac import _core
from relac.circuits.evidence import Errors
from relac.models.variables import Variables
from relac.support.arrays import Bools, Floats, Ints, starts_of

Marginals = dict[str, dict[str, float]]
Record = dict[str, Any]

# The fields that only some answers have.
EXTRAS = ("log_partition", "expected_utility", "families", "joint", "gradient", "mpe", "map")


class Report:
    """The atoms that answers report, the variable of each, and the columns of their states."""

    def __init__(self, everything: Variables, atoms: Mapping[str, int]) -> None:
        self.everything = everything
        self.names = tuple(atoms)
        self.reported = np.fromiter(atoms.values(), np.int32, len(atoms))

    @cached_property
    def places(self) -> dict[str, tuple[int, tuple[str, ...]]]:
        """Each variable's first column and states."""
        firsts = starts_of(self.everything.cardinalities[self.reported]).tolist()
        states = map(self.everything.states, self.reported.tolist())
        return dict(zip(self.names, zip(firsts, states, strict=False), strict=True))

    @cached_property
    def columns(self) -> tuple[tuple[str, str], ...]:
        return tuple((name, state) for name, (_, states) in self.places.items() for state in states)

    def marginals(self, row: Floats) -> Marginals:
        values = row.tolist()
        # Most variables have two states, and their dicts are made several times faster when written out.
        return {
            name: {states[0]: values[first], states[1]: values[first + 1]}
            if len(states) == 2
            else dict(zip(states, values[first : first + len(states)], strict=True))
            for name, (first, states) in self.places.items()
        }


def probabilities(mantissas: Floats, exponents: Ints) -> Floats:
    """A row of the numbers as doubles, and a row of their natural logs."""
    results = np.empty((2, len(mantissas)))
    _core.fill_probabilities(mantissas, exponents, results)
    return results


class Batch:
    """The answers to many evidence sets, as arrays with a row for each. `batch[i]` is one set's Answer.

    `marginals` has a column for each (atom, state) of `columns`. A row in `errors` holds NaN, except that an
    impossible set has probability 0. The other fields are None unless they were asked for or the model has them. They
    are shaped as in an Answer, with an array of sets in place of each number, table or assignment. The columns of an
    assignment are the atoms in `assigned["mpe"]` or `assigned["map"]`.
    """

    def __init__(self, report: Report, value: tuple[Floats, Ints], marginals: Floats, errors: Errors) -> None:
        self._report = report
        self._mantissas, self._exponents = value
        self.marginals = marginals
        self.errors = errors
        self.log_partition: Floats | None = None
        self.expected_utility: Floats | None = None
        self.families: Record | None = None
        self.joint: Record | None = None
        self.gradient: Record | None = None
        self.mpe: Record | None = None
        self.map: Record | None = None
        self.assigned: dict[str, tuple[str, ...]] = {}

    @cached_property
    def _probabilities(self) -> Floats:
        return probabilities(self._mantissas, self._exponents)

    @property
    def probability(self) -> Floats:
        """P(e), or NaN where pruning removed what it needs."""
        return self._probabilities[0]

    @property
    def log_probability(self) -> Floats:
        return self._probabilities[1]

    @property
    def impossible(self) -> Bools:
        """Which sets have probability exactly zero."""
        return self._mantissas == 0

    @property
    def variables(self) -> tuple[str, ...]:
        return self._report.names

    @property
    def columns(self) -> tuple[tuple[str, str], ...]:
        return self._report.columns

    def __len__(self) -> int:
        return len(self.marginals)

    def __getitem__(self, row: int) -> Answer:
        return Answer(self, range(len(self))[operator.index(row)])

    def __iter__(self) -> Iterator[Answer]:
        return (Answer(self, row) for row in range(len(self)))

    def __repr__(self) -> str:
        return f"<Batch of {len(self):,} sets, {len(self.variables):,} variables, {len(self.errors):,} errors>"


class Answer:
    """The answer to one evidence set. A field is None if it was not asked for, or cannot be known."""

    def __init__(self, batch: Batch, row: int) -> None:
        self._batch = batch
        self._row = row

    @property
    def error(self) -> str | None:
        """Why a set of a batch has no answer."""
        return self._batch.errors.get(self._row)

    @property
    def probability(self) -> float | None:
        """P(e), compiled-in evidence included."""
        return _plain(self._batch.probability[self._row])

    @property
    def log_probability(self) -> float | None:
        """The natural log of P(e). It stays right when `probability` underflows to 0."""
        return _plain(self._batch.log_probability[self._row])

    @property
    def log_partition(self) -> float | None:
        """For an undirected model, the natural log of Z(e): the total weight of the assignments that agree with e."""
        return self._number(self._batch.log_partition)

    @property
    def expected_utility(self) -> float | None:
        """For a model with utilities, their expected sum given the evidence and the decisions."""
        return self._number(self._batch.expected_utility)

    @cached_property
    def marginals(self) -> Marginals | None:
        """P(state | e), by atom and state. It is built when it is first read."""
        return None if self.error else self._batch._report.marginals(self._batch.marginals[self._row])

    @cached_property
    def families(self) -> Record | None:
        """{child: {"parents", "table"}}, each table holding P(parents, child | e) with the child last."""
        return self._pick(self._batch.families)

    @cached_property
    def joint(self) -> Record | None:
        """{"variables", "table"}, the table holding their joint distribution given the evidence."""
        return self._pick(self._batch.joint)

    @cached_property
    def gradient(self) -> Record | None:
        """The derivatives of log P(e): {"parameters": {name: number}, "tables": {child: {"parents", "table"}}}."""
        return self._pick(self._batch.gradient)

    @cached_property
    def mpe(self) -> Record | None:
        """The most probable explanation: {"assignment", "probability", "log_probability", "over_auxiliaries"}."""
        return self._explanation(self._batch.mpe, "mpe")

    @cached_property
    def map(self) -> Record | None:
        """The best state of some atoms, with all others summed out: {"assignment", "probability", "log_probability"}.

        Here and in `mpe`, `top` adds "next": a list of the next best, as long as they are possible.
        """
        return self._explanation(self._batch.map, "map")

    def to_dict(self) -> Record:
        """Plain data, ready for `json.dumps`."""
        record = {key: getattr(self, key) for key in ("probability", "log_probability", "marginals")}
        extras = {key: getattr(self, key) for key in (*EXTRAS, "error")}
        return record | {key: value for key, value in extras.items() if value is not None}

    def _number(self, column: Floats | None) -> float | None:
        return None if column is None else _plain(column[self._row])

    def _explanation(self, part: Record | None, key: str) -> Record | None:
        best: Record | None = self._pick(part)
        if best is None or part is None:
            return None
        if "next" in best:
            best["next"] = [self._pick(each) for each in part["next"] if (each["assignment"][self._row] >= 0).any()]
        variables, atoms = self._batch._report.everything, self._batch.assigned[key]
        states = [variables.states(variables.index.exact[atom]) for atom in atoms]
        for each in (best, *best.get("next", ())):
            each["assignment"] = dict(zip(atoms, map(operator.getitem, states, each["assignment"]), strict=True))
        return best

    def _pick(self, part: Any) -> Any:
        if self.error:
            return None
        if isinstance(part, dict):
            return {key: self._pick(value) for key, value in part.items()}
        return _plain(part[self._row]) if isinstance(part, np.ndarray) else part

    def __eq__(self, other: object) -> bool:
        return self.to_dict() == other.to_dict() if isinstance(other, Answer) else NotImplemented

    def __repr__(self) -> str:
        return f"Answer({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"

    def _repr_html_(self) -> str:
        from relac.circuits.queries.notebook import answer_html

        return answer_html(self)


def _plain(numbers: Any) -> Any:
    """Python numbers or nested lists, with None for what JSON cannot hold."""
    if isinstance(numbers, float):
        return float(numbers) if math.isfinite(numbers) else None
    finite = np.isfinite(numbers)
    return (numbers if finite.all() else np.where(finite, numbers.astype(object), np.array(None))).tolist()
