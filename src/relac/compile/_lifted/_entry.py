"""Decides whether to lift, and what must stay ground for the request."""

from __future__ import annotations

from collections.abc import Mapping

from relac._errors import InputError
from relac._monitor import Monitor
from relac.grounding._requisite import find_requisite
from relac.models._compiled import Compiled
from relac.models._formulas import RbnModel
from relac.models._model import Model
from relac.models._parametrized import ParametrizedModel
from relac.models._request import Request

# Below this many ground atoms for each symbolic piece of the requisite network, there is little to lift.
_MIN_ATOMS_PER_PIECE = 2


def try_lifted(model: Model, request: Request, monitor: Monitor, required: bool) -> Compiled | None:
    """None if grounding is the better way, which is never the answer when `required`."""
    parameters: Mapping[str, float] = {}
    if isinstance(model, ParametrizedModel):
        from relac.grounding._pbn import checked_requisite

        model, requisite = checked_requisite(model, request, monitor)
    elif isinstance(model, RbnModel):
        from relac.grounding._rbn import parameter_values
        from relac.grounding._rbn_schema import schema_of

        parameters = parameter_values(model, request.parameters)
        requisite = find_requisite(schema_of(model), request, monitor)
    else:
        raise InputError("the lifted back end takes a .pbn model, or an .rbn model with its domain")
    marks = requisite.marks.top.values()
    pieces = sum(len(atoms.points) + len(atoms.cells) for atoms in marks)
    if not required and sum(atoms.count() for atoms in marks) <= _MIN_ATOMS_PER_PIECE * pieces:
        return None
    from relac.compile._lifted._lift import lift

    return lift(model, requisite, parameters, monitor, required)
