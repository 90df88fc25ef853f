"""Decides, as early and cheaply as it can, whether a model is worth lifting."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from relac._errors import InputError
from relac._monitor import Monitor
from relac.grounding._requisite import Requisite
from relac.models._compiled import Compiled
from relac.models._conditions import all_of
from relac.models._formulas import Combination, Formula, RbnModel, subformulas
from relac.models._model import Model
from relac.models._parametrized import ParametrizedModel
from relac.models._relational import And, Condition, Holds

# Up to this many ground atoms for each symbolic piece of the requisite network, there is little to lift.
_FEW_ATOMS_PER_PIECE = 2


def may_lift(model: Model, required: bool) -> bool:
    """Whether `try_lifted` is worth the call, as far as the model alone tells."""
    if not isinstance(model, ParametrizedModel | RbnModel):
        raise InputError("the lifted back end takes a .pbn model, or an .rbn model with its domain")
    return required or any(_is_open(*each) for each in _aggregations(model))


def try_lifted(model: Model, requisite: Requisite, monitor: Monitor, required: bool) -> Compiled | None:
    """None if grounding is the better way, which is never the answer when `required`."""
    assert isinstance(model, ParametrizedModel | RbnModel)
    marks = requisite.marks.top.values()
    pieces = sum(len(atoms.points) + len(atoms.cells) for atoms in marks)
    if not required and sum(atoms.count() for atoms in marks) <= _FEW_ATOMS_PER_PIECE * pieces:
        return None
    from relac.compile._lifted._lift import lift

    parameters: Mapping[str, float] = {}
    if isinstance(model, RbnModel):
        from relac.grounding._rbn import parameter_values

        parameters = parameter_values(model, requisite.request.parameters)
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
