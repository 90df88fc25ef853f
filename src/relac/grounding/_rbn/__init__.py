"""Grounds the part of a relational Bayesian network that first-order Bayes-ball marks."""

from __future__ import annotations

import math
from collections.abc import Mapping

from relac._errors import InputError, LimitError, did_you_mean
from relac._monitor import Monitor
from relac.grounding._outline import outline_schema
from relac.grounding._rbn._decompose import Decomposer
from relac.grounding._rbn._formulas import Instantiator
from relac.grounding._rbn._guards import Guards
from relac.grounding._rbn._schema import schema_of
from relac.grounding._rbn._terms import Algebra
from relac.grounding._requisite import Requisite, find_requisite
from relac.grounding._selection import TypedVocabulary
from relac.models._formulas import RbnModel, RbnWithoutDomain
from relac.models._network import GroundNetworkBuilder
from relac.models._outline import Outline
from relac.models._relational import Schema
from relac.models._request import Grounding, Request

DEFAULT_PARAMETER = 0.5
_ATOMS_PER_POLL = 1024


def vocabulary(model: RbnModel | RbnWithoutDomain) -> TypedVocabulary:
    return TypedVocabulary(tuple(definition.predicate for definition in _with_domain(model).definitions))


def schema(model: RbnModel | RbnWithoutDomain) -> Schema:
    return schema_of(_with_domain(model))


def outline(model: RbnModel | RbnWithoutDomain, request: Request, monitor: Monitor) -> Outline:
    model, requisite = prune(model, request, monitor)
    return outline_schema(schema_of(model), requisite)


def prune(model: RbnModel | RbnWithoutDomain, request: Request, monitor: Monitor) -> tuple[RbnModel, Requisite]:
    model = _with_domain(model)
    parameter_values(model, request.parameters)
    return model, find_requisite(schema_of(model), request, monitor)


def ground(
    model: RbnModel | RbnWithoutDomain, request: Request, monitor: Monitor, found: Requisite | None = None
) -> Grounding:
    model = _with_domain(model)
    parameters = parameter_values(model, request.parameters)
    guards = Guards(len(model.objects))
    requisite = found or find_requisite(schema_of(model, guards), request, monitor)
    monitor.stage("grounding", "atoms")
    requisite.reserve(monitor)
    network, algebra = GroundNetworkBuilder(), Algebra()
    variables = {
        predicate: {
            point: network.variable(predicate.atom_name(point), predicate.states)
            for point in requisite.atoms(predicate)
        }
        for predicate in (definition.predicate for definition in model.definitions)
    }
    instantiator = Instantiator(model, algebra, guards, variables, parameters)
    decomposer = Decomposer(algebra, network)
    for definition in model.definitions:
        formulas = [instantiator.prepare(formula, len(definition.variables)) for formula in definition.formulas]
        for point in requisite.top(definition.predicate):
            variable = variables[definition.predicate][point]
            if variable % _ATOMS_PER_POLL == 0:
                monitor.poll(variable)
            binding = dict(zip(definition.variables, point, strict=True))
            try:
                if definition.softmax:
                    decomposer.define_softmax(variable, [formula(binding) for formula in formulas])
                else:
                    decomposer.define(variable, formulas[0](binding))
            except (InputError, LimitError) as error:
                raise type(error)(f"{network.names[variable]}: {error.cause}", model.file, definition.line) from None
    return Grounding(network.build(), requisite.roles(), parameters)


def parameter_values(model: RbnModel, given: Mapping[str, float]) -> dict[str, float]:
    """The value of every named parameter. `given` may leave out the # or $."""
    values = dict.fromkeys(model.parameters, DEFAULT_PARAMETER)
    for spelled, number in given.items():
        names = [name for name in (spelled, f"#{spelled}", f"${spelled}") if name in values]
        if not names:
            raise InputError(f"the model has no named parameter {spelled!r}{did_you_mean(spelled, values)}", model.file)
        if len(names) > 1:
            raise InputError(f"{spelled!r} could be {names[0]} or {names[1]}; say which", model.file)
        if not math.isfinite(number):
            raise InputError(f"{names[0]} must be a finite number, not {number}", model.file)
        if names[0].startswith("#") and not 0 <= number <= 1:
            raise InputError(f"{names[0]} must be in [0, 1], not {number}; a $ parameter can be any number", model.file)
        values[names[0]] = float(number)
    return values


def _with_domain(model: RbnModel | RbnWithoutDomain) -> RbnModel:
    if isinstance(model, RbnWithoutDomain):
        raise InputError("an .rbn model needs a domain: name its .rdef or .rst file after it", model.file)
    return model
