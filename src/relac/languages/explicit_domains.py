"""The requisite network of a model with explicit domains, which is the only kind that can be lifted."""

from __future__ import annotations

from abc import abstractmethod

from relac._monitor import Monitor
from relac.grounding._cycles import check_acyclic
from relac.grounding._grounder import Pruned
from relac.grounding._outline import outline_schema
from relac.grounding._recursion import check_recursion
from relac.grounding._requisite import Requisite
from relac.models._model import Model
from relac.models._outline import Outline
from relac.models._relational import Schema
from relac.models._request import Grounding, Request


class TypedPruned(Pruned):
    """Whatever is made of it, a cycle anywhere in the model is an error."""

    def __init__(self, model: Model, file: str, schema: Schema, request: Request, monitor: Monitor) -> None:
        self._checked_model, self._file, self._schema, self._monitor = model, file, schema, monitor
        self._searched = False
        self._requisite = self._mark(request)

    @abstractmethod
    def _mark(self, request: Request) -> Requisite:
        """Run the balls."""

    @abstractmethod
    def _instantiate(self, requisite: Requisite) -> Grounding:
        """Ground what they marked."""

    def _leaves_atoms_out(self) -> bool:
        return self._requisite.request.prunes

    def ground(self) -> Grounding:
        if self._leaves_atoms_out():
            self._search_for_cycles()
        grounding = self._instantiate(self._requisite)
        check_acyclic(grounding.network, self._file)
        return grounding

    def outline(self) -> Outline:
        _, requisite = self.first_order()
        self._monitor.stage("describing the requisite network")
        return outline_schema(self._schema, requisite)

    def first_order(self) -> tuple[Model, Requisite]:
        self._search_for_cycles()
        return self._checked_model, self._requisite

    def _search_for_cycles(self) -> None:
        if not self._searched:
            self._monitor.stage("looking for cycles", advice="raise the limit")
            check_recursion(self._schema, self._ground_ancestors, self._file)
            self._searched = True

    def _ground_ancestors(self, atom: str) -> Grounding:
        return self._instantiate(self._mark(Request((atom,), likelihood=True)))
