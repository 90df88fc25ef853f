"""The free numbers of a .pbn model: the rows of its clauses, and the weights of its factors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from relac.languages.learnable import Edit, FreeTable, Numbers, TextLearnable, distinct_names, number_text
from relac.languages.pbn.checks import with_rescaled_rows
from relac.languages.pbn.model import ParametrizedModel
from relac.models.atoms import BOOLEAN, spell
from relac.models.clauses import Clause
from relac.models.distributions import Table
from relac.models.relational import Atom
from relac.models.request import Request
from relac.support.monitor import polled


class PbnLearnable(TextLearnable):
    _model: ParametrizedModel

    def __init__(self, model: ParametrizedModel, request: Request, ground: object) -> None:
        self._model, self._source = model, model.source
        self._normalize, self._rescaled = request.normalize, with_rescaled_rows(model, request.normalize)
        self._clauses = [clause for clause in self._rescaled.clauses if clause.spans]
        names = distinct_names((_spelled(each.head) if each.head else "factor", each.line) for each in self._clauses)
        self.tables = list(map(self._table, polled(self._clauses), names))

    def _table(self, clause: Clause, name: str) -> FreeTable:
        values = clause.rules.values
        if clause.head is None:
            return FreeTable(name, tuple(atom.predicate.name for atom in clause.body), "weight", values, shown=0)
        predicate, fixed = clause.head.predicate, np.zeros(values.shape, dtype=bool)
        if operator := self._model.operators.get(predicate):
            # A context in which a cause has no effect is structure, and not a number.
            fixed[values[:, operator.neutral] == 1] = True
        owners = predicate.name, _spelled(clause.head)
        return FreeTable(name, owners, "distribution", values, fixed, row_name=partial(_row_name, clause, name))

    def symbolic(self, numbers: Sequence[Table]) -> ParametrizedModel:
        rules = {
            clause: replace(clause.rules, values=table.values, expressions=table.expressions)
            for clause, table in zip(self._clauses, numbers, strict=True)
        }
        clauses = tuple(replace(each, rules=rules.get(each, each.rules)) for each in self._rescaled.clauses)
        return replace(self._rescaled, clauses=clauses)

    def edits(self, numbers: Numbers) -> Iterator[Edit]:
        """A row that is not learned stays as it was written, unless only --normalize makes it valid."""
        for clause, learned in polled(zip(self._clauses, numbers, strict=True)):
            own = clause.rules.values
            for spans, old, row in zip(clause.spans, own, own if learned is None else learned, strict=True):
                if (row != old).any() or (self._normalize and len(spans) > 1):
                    written = row
                    if clause.head and len(spans) < len(row):
                        written = [row[clause.head.predicate.states.index(BOOLEAN[1])]]
                    yield from ((*span, number_text(number)) for span, number in zip(spans, written, strict=True))


def _spelled(atom: Atom) -> str:
    pairs = zip(atom.predicate.domains, atom.arguments, strict=True)
    words = [term.partition("#")[0] if isinstance(term, str) else domain.label(term) for domain, term in pairs]
    return spell(atom.predicate.name, words) if words else atom.predicate.name


def _row_name(clause: Clause, name: str, row: int) -> str:
    contexts = [context for context, own in zip(clause.rules.contexts, clause.rules.rows, strict=True) if own == row]
    if len(contexts) != 1:
        return f"{name} for `else`"
    tests = (f"{_spelled(clause.body[at])}={clause.body[at].predicate.states[state]}" for at, state in contexts[0])
    return f"{name} for {', '.join(tests)}" if contexts[0] else name


LEARNABLE = PbnLearnable
