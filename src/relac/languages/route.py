"""Hands each kind of model to its own grounder, which is imported only then."""

from __future__ import annotations

from importlib import import_module

from relac._errors import InputError
from relac._monitor import Monitor
from relac.grounding._grounder import Grounder
from relac.models._model import Model
from relac.models._outline import Outline
from relac.models._request import Grounding, Request

# The module and class for each `Model._language`.
_GROUNDERS = {
    "network": ("_networks", "NetworkGrounder"),
    "rbn": ("_rbn", "RbnGrounder"),
    "problog": ("_problog", "ProgramGrounder"),
    "pbn": ("_pbn", "PbnGrounder"),
}


def grounder_of(model: Model) -> Grounder:
    if not (isinstance(model, Model) and model._language):
        raise InputError(f"expected a model, such as read_model returns, not {type(model).__name__}")
    module, name = _GROUNDERS[model._language]
    grounder: Grounder = getattr(import_module(f"relac.grounding.{module}"), name)(model)
    return grounder


def ground(model: Model, request: Request, monitor: Monitor) -> Grounding:
    """The requisite network, ground."""
    return grounder_of(model).prune(request, monitor).ground()


def outline(model: Model, request: Request, monitor: Monitor) -> Outline:
    """The requisite network at the first-order level."""
    return grounder_of(model).prune(request, monitor).outline()
