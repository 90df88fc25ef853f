"""Prunes a parametrized model, and grounds the requisite part."""

from __future__ import annotations

from collections.abc import Iterator

from relac.fobb.bayes_ball import SchemaStructure
from relac.fobb.constraints import Constraint
from relac.fobb.first_order import FirstOrderNetwork, all_substitutions
from relac.fobb.requisite import Requisite, run_request
from relac.fobb.selection import TypedVocabulary
from relac.languages.explicit_domains import Liftable
from relac.languages.grounder import Aggregation, Grounder, refuse_parameters
from relac.languages.pbn.checks import check_one_clause_each, with_rescaled_rows
from relac.languages.pbn.model import ParametrizedModel
from relac.languages.clause_network import network_of
from relac.languages.pbn.zeros import always_possible
from relac.models.relational import Predicate
from relac.models.request import Grounding, Request
from relac.support.monitor import Monitor


class PbnGrounder(Grounder):
    def __init__(self, model: ParametrizedModel) -> None:
        self._model = model
        self._vocabulary = TypedVocabulary(model.predicates)

    def prune(self, request: Request, monitor: Monitor) -> Liftable:
        refuse_parameters(request, self._model.file)
        monitor.stage("checking the clauses", advice="raise the limit")
        model = with_rescaled_rows(self._model, request.normalize)
        check_one_clause_each(model)
        return _Pruned(model, self._vocabulary, request, monitor)

    def states(self, atom: str) -> tuple[str, ...]:
        return self._vocabulary.find(atom)[0].states

    def could_lift(self, request: Request) -> bool:
        return not request.whole

    def aggregations(self) -> Iterator[Aggregation]:
        for clause in self._model.clauses:
            yield clause.variables.keys() - (clause.head.arguments if clause.head else ()), clause.condition


class _Pruned(Liftable):
    def __init__(
        self, model: ParametrizedModel, vocabulary: TypedVocabulary, request: Request, monitor: Monitor
    ) -> None:
        self._model, self._vocabulary = model, vocabulary
        super().__init__(model.file, model.schema, request, monitor)

    def _mark(self, request: Request) -> Requisite:
        """With no query, every named atom is wanted."""
        model = self._model
        named = [(each, Constraint.product([domain.named for domain in each.domains])) for each in model.predicates]
        factors = [(clause.node, all_substitutions(clause)) for clause in model.clauses if clause.head is None]
        return run_request(SchemaStructure(self._schema), self._vocabulary, named, factors, request, self._monitor)

    def _leaves_atoms_out(self) -> bool:
        """Even with no query: those of unnamed individuals on which nothing named depends."""
        return True

    def first_order(self) -> FirstOrderNetwork:
        from relac.languages.clause_models import first_order_network

        return first_order_network(self._model, self.requisite())

    def _always_possible(self, predicate: Predicate) -> set[int]:
        return always_possible(self._model.clauses, self._model.operators.get(predicate), predicate)

    def _instantiate(self, requisite: Requisite) -> Grounding:
        self._monitor.stage("grounding", advice="try --backend lifted, or narrow the job with --query")
        requisite.reserve(self._monitor)
        return Grounding(network_of(self._model, requisite), requisite.roles())


GROUNDER = PbnGrounder
