"""What every language's grounder does: prune a model for a request, then ground or describe what is left."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from relac._errors import InputError
from relac._monitor import Monitor
from relac.models._model import Model
from relac.models._outline import Outline
from relac.models._request import Grounding, Request

if TYPE_CHECKING:
    from relac.grounding._requisite import Requisite


class Pruned(ABC):
    """The requisite network of one request, not yet ground."""

    @abstractmethod
    def ground(self) -> Grounding: ...

    @abstractmethod
    def outline(self) -> Outline: ...

    def first_order(self) -> tuple[Model, Requisite]:
        """The model once it has been checked, and its marks, for the lifted back end. It needs explicit domains."""
        raise NotImplementedError


class Grounder(ABC):
    """Made from one model."""

    @abstractmethod
    def prune(self, request: Request, monitor: Monitor) -> Pruned:
        """Check the model, and run the balls."""

    @abstractmethod
    def states(self, atom: str) -> tuple[str, ...]:
        """Raises InputError if the model has no such atom."""

    def could_lift(self, request: Request) -> bool:
        """Whether the requisite network may have whole populations that no answer reports."""
        return False


def refuse_parameters(request: Request, file: str | None) -> None:
    """For the languages that have no named parameters."""
    if request.parameters:
        raise InputError(f"the model has no named parameter {next(iter(request.parameters))!r}", file)
