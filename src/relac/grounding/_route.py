"""Hands each kind of model to its own grounder."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from types import ModuleType

from relac._errors import InputError
from relac._monitor import Monitor
from relac.grounding._cycles import check_acyclic
from relac.grounding._requisite import Requisite
from relac.grounding._selection import Vocabulary
from relac.models._model import Model, NetworkModel
from relac.models._outline import Outline
from relac.models._request import Grounding, Request

# By the name of the model's class. Each module has `ground`, `outline` and `vocabulary`, called as below.
# Those of models with explicit domains also have `schema` and `prune`.
_GROUNDERS = {
    "NetworkModel": "relac.grounding._networks",
    "RbnModel": "relac.grounding._rbn",
    "RbnWithoutDomain": "relac.grounding._rbn",
    "Program": "relac.grounding._problog",
    "ParametrizedModel": "relac.grounding._pbn",
}


def ground(model: Model, request: Request, monitor: Monitor, found: Requisite | None = None) -> Grounding:
    """The requisite network, ground. Pass both results of `prune` as `model` and `found`, if it has been called."""
    # With no query, a parametrized model still leaves out the unnamed individuals that nothing named depends on.
    if request.prunes or type(model).__name__ == "ParametrizedModel":
        check_whole_model(model, request, monitor)
    grounder = _grounder(model).ground
    grounding: Grounding = grounder(model, request, monitor, found) if found else grounder(model, request, monitor)
    # A written network is checked whole, before it is pruned.
    if not isinstance(model, NetworkModel):
        check_acyclic(grounding.network, getattr(model, "file", None))
    return grounding


def prune(model: Model, request: Request, monitor: Monitor) -> tuple[Model, Requisite]:
    """A model with explicit domains once it has been checked, and what Bayes-ball marks in it."""
    pruned: tuple[Model, Requisite] = _grounder(model).prune(model, request, monitor)
    return pruned


def outline(model: Model, request: Request, monitor: Monitor) -> Outline:
    """The requisite network at the first-order level."""
    check_whole_model(model, request, monitor)
    return _grounder(model).outline(model, request, monitor)


def check_whole_model(model: Model, request: Request, monitor: Monitor) -> None:
    """Looks for a cycle in the parts of a model that will not be grounded, if it has explicit domains."""
    grounder = _grounder(model)
    if hasattr(grounder, "schema"):
        from relac.grounding._recursion import check_recursion

        monitor.stage("looking for cycles")
        file = getattr(model, "file", None)
        check_recursion(grounder.schema(model), request, lambda part: grounder.ground(model, part, monitor), file)


def atom_states(model: Model) -> Callable[[str], tuple[str, ...]]:
    """A function that gives the states of an atom, or raises InputError if the model has no such atom."""
    vocabulary: Vocabulary = _grounder(model).vocabulary(model)
    return lambda atom: vocabulary.states(*vocabulary.find(atom))


def _grounder(model: Model) -> ModuleType:
    if type(model).__name__ not in _GROUNDERS:
        raise InputError(f"expected a model, such as read_model returns, not {type(model).__name__}")
    return import_module(_GROUNDERS[type(model).__name__])
