"""Checks a parametrized model, and prunes it."""

from __future__ import annotations

from collections.abc import Iterator

from relac.fobb.selection import TypedVocabulary
from relac.languages.clause_models import PrunedClauses
from relac.languages.grounder import Aggregation, Grounder, refuse_parameters
from relac.languages.pbn.checks import check_one_clause_each, with_rescaled_rows
from relac.languages.pbn.model import ParametrizedModel
from relac.models.request import Request
from relac.support.monitor import Monitor


class PbnGrounder(Grounder):
    def __init__(self, model: ParametrizedModel) -> None:
        self._model = model
        self._vocabulary = TypedVocabulary(model.predicates)

    def prune(self, request: Request, monitor: Monitor) -> PrunedClauses:
        refuse_parameters(request, self._model.file)
        monitor.stage("checking the clauses", advice="raise the limit")
        model = with_rescaled_rows(self._model, request.normalize)
        check_one_clause_each(model)
        return PrunedClauses(model, request, monitor)

    def states(self, atom: str) -> tuple[str, ...]:
        return self._vocabulary.find(atom)[0].states

    def could_lift(self, request: Request) -> bool:
        return not request.whole

    def aggregations(self) -> Iterator[Aggregation]:
        return self._model.aggregations()


GROUNDER = PbnGrounder
