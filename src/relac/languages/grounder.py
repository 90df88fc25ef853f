"""What every language's grounder does: prune a model for a request, then ground or describe what is left."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from relac.models.outline import Outline
from relac.models.request import Grounding, Request
from relac.support.errors import InputError
from relac.support.monitor import Monitor

if TYPE_CHECKING:
    from relac.models.relational import Condition

# The logical variables over which a clause or formula gathers, and its condition.
Aggregation = tuple[Iterable[str], "Condition"]


class Pruned(ABC):
    """The requisite network of one request, not yet ground."""

    @abstractmethod
    def ground(self) -> Grounding: ...

    @abstractmethod
    def outline(self) -> Outline: ...

    def left_out(self) -> Grounding | None:
        """What pruning left out that could make the given evidence impossible, or None if nothing can.

        An atom that can take any state whatever its parents are needs no family there. Past a budget, it raises
        TooLargeToCheck.
        """
        return None


class Grounder(ABC):
    """Made from one model."""

    @abstractmethod
    def prune(self, request: Request, monitor: Monitor) -> Pruned:
        """Check the model, and run the balls."""

    @abstractmethod
    def states(self, atom: str) -> tuple[str, ...]:
        """Raises InputError if the model has no such atom."""

    def utilities(self) -> Mapping[str, tuple[float, ...]]:
        """For each atom that has a utility, that of each of its states."""
        return {}

    def decisions(self) -> tuple[str, ...]:
        """The atoms that have no distribution, because they are chosen."""
        return ()

    def could_lift(self, request: Request) -> bool:
        """Whether the requisite network may have whole populations that no answer reports."""
        return False

    def aggregations(self) -> Iterable[Aggregation] | None:
        """None for a language without a way into lifting."""
        return None


def refuse_parameters(request: Request, file: str | None) -> None:
    """For the languages that have no named parameters."""
    if request.parameters:
        raise InputError(f"the model has no named parameter {next(iter(request.parameters))!r}", file)
