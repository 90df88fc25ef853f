"""Decides, as early and cheaply as it can, whether a model is worth lifting."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from relac._errors import InputError
from relac._monitor import Monitor
from relac.grounding._requisite import find_requisite
from relac.models._compiled import Compiled
from relac.models._conditions import all_of
from relac.models._formulas import Combination, Formula, RbnModel, subformulas
from relac.models._model import Model
from relac.models._parametrized import ParametrizedModel
from relac.models._relational import And, Condition, Holds
from relac.models._request import Request

# Up to this many ground atoms for each symbolic piece of the requisite network, there is little to lift.
_FEW_ATOMS_PER_PIECE = 2


def try_lifted(model: Model, request: Request, monitor: Monitor, required: bool) -> Compiled | None:
    """None if grounding is the better way, which is never the answer when `required`."""
    if not isinstance(model, ParametrizedModel | RbnModel):
        raise InputError("the lifted back end takes a .pbn model, or an .rbn model with its domain")
    if not required and not any(_is_open(*each) for each in _aggregations(model)):
        return None
    parameters: Mapping[str, float] = {}
    if isinstance(model, ParametrizedModel):
        from relac.grounding._pbn import checked_requisite

        model, requisite = checked_requisite(model, request, monitor)
    else:
        from relac.grounding._rbn import parameter_values
        from relac.grounding._rbn_schema import schema_of

        parameters = parameter_values(model, request.parameters)
        requisite = find_requisite(schema_of(model), request, monitor)
    marks = requisite.marks.top.values()
    pieces = sum(len(atoms.points) + len(atoms.cells) for atoms in marks)
    if not required and sum(atoms.count() for atoms in marks) <= _FEW_ATOMS_PER_PIECE * pieces:
        return None
    from relac.compile._lifted._lift import lift

    return lift(model, requisite, parameters, monitor, required)


def _aggregations(model: ParametrizedModel | RbnModel) -> Iterator[tuple[Iterable[str], Condition]]:
    """The logical variables over which each clause or formula gathers, and its condition."""
    if isinstance(model, ParametrizedModel):
        for clause in model.clauses:
            yield clause.variables.keys() - (clause.head.arguments if clause.head else ()), clause.condition
        return
    pending = [formula for definition in model.definitions for formula in definition.formulas]
    seen: set[Formula] = set()
    while pending:
        formula = pending.pop()
        if formula not in seen:
            seen.add(formula)
            pending += subformulas(formula)
            if isinstance(formula, Combination) and formula.function in ("n-or", "prod"):
                yield formula.variables, formula.condition


def _is_open(variables: Iterable[str], condition: Condition) -> bool:
    """A variable that a relation ties to another has no more values than the file lists, so it grounds cheaply."""
    flat = all_of([condition])
    relations = [each for each in (flat.operands if isinstance(flat, And) else [flat]) if isinstance(each, Holds)]
    return bool(set(variables).difference(*(each.arguments for each in relations if len(each.arguments) > 1)))
