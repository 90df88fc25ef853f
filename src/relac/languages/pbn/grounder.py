"""Prunes a parametrized model, and grounds the requisite part."""

from __future__ import annotations

from relac._monitor import Monitor
from relac.grounding._bayes_ball import SchemaStructure
from relac.grounding._constraints import Constraint
from relac.grounding._grounder import Grounder, refuse_parameters
from relac.grounding._pbn._checks import all_substitutions, check_one_clause_each, with_rescaled_rows
from relac.grounding._pbn._network import network_of
from relac.grounding._requisite import Requisite, run_request
from relac.grounding._selection import TypedVocabulary
from relac.grounding._typed import TypedPruned
from relac.models._parametrized import ParametrizedModel
from relac.models._request import Grounding, Request


class PbnGrounder(Grounder):
    def __init__(self, model: ParametrizedModel) -> None:
        self._model = model
        self._vocabulary = TypedVocabulary(model.predicates)

    def prune(self, request: Request, monitor: Monitor) -> TypedPruned:
        refuse_parameters(request, self._model.file)
        monitor.stage("checking the clauses", advice="raise the limit")
        model = with_rescaled_rows(self._model, request.normalize)
        check_one_clause_each(model)
        return _Pruned(model, self._vocabulary, request, monitor)

    def states(self, atom: str) -> tuple[str, ...]:
        return self._vocabulary.find(atom)[0].states

    def could_lift(self, request: Request) -> bool:
        return not request.whole


class _Pruned(TypedPruned):
    def __init__(
        self, model: ParametrizedModel, vocabulary: TypedVocabulary, request: Request, monitor: Monitor
    ) -> None:
        self._model, self._vocabulary = model, vocabulary
        super().__init__(model, model.file, model.schema, request, monitor)

    def _mark(self, request: Request) -> Requisite:
        """With no query, every named atom is wanted."""
        model = self._model
        named = [(each, Constraint.product([domain.named for domain in each.domains])) for each in model.predicates]
        factors = [(clause.node, all_substitutions(clause)) for clause in model.clauses if clause.head is None]
        return run_request(SchemaStructure(self._schema), self._vocabulary, named, factors, request, self._monitor)

    def _leaves_atoms_out(self) -> bool:
        """Even with no query: those of unnamed individuals on which nothing named depends."""
        return True

    def _instantiate(self, requisite: Requisite) -> Grounding:
        self._monitor.stage("grounding", advice="try --backend lifted, or narrow the job with --query")
        requisite.reserve(self._monitor)
        return Grounding(network_of(self._model, requisite), requisite.roles())
