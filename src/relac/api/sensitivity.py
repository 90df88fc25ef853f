"""How a posterior moves with one parameter, from a single compilation.

A table's entry is made a named parameter t before compiling. The rest of its row is scaled by (1 - t) / (1 - entry),
so the row still sums to 1 and keeps its proportions. Each point of the plot then only reweights the circuit.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from relac.api.circuit import Circuit, circuit_of
from relac.drawing.chart import MOST_LINES
from relac.drawing.picture import Chart, given_caption, label
from relac.languages.labels import Labels
from relac.languages.model import Model
from relac.languages.tabulate import full_table
from relac.models.atoms import BOOLEAN, canonical, find_state
from relac.models.distributions import Noisy, Table, with_entries
from relac.models.expressions import Number, parameter
from relac.models.request import Grounding, Request
from relac.support.bounds import MAX_JOINT_ENTRIES
from relac.support.errors import InputError, did_you_mean
from relac.support.monitor import Monitor, polled

_POINTS = 101
# How far a parameter that is not a probability goes to each side by default.
_REACH = 3.0
_ENTRY = "#varied entry"


def chart_of(
    subject: Model | Circuit,
    request: Request,
    varied: str,
    between: tuple[float, float] | None,
    backend: str,
    monitor: Monitor,
) -> Chart:
    from relac.api.route import compile_request

    is_entry, is_compiled = "=" in varied, isinstance(subject, Circuit)
    if isinstance(subject, Circuit):
        if is_entry:
            raise InputError("a circuit's tables are compiled in, so vary an entry of the model instead")
        circuit = subject
    elif is_entry:
        circuit = _with_free_entry(subject, request, varied, backend, monitor)
    else:
        circuit = compile_request(subject, request, monitor, backend=backend)
    if not (request.query or circuit._compiled.roles.queried):
        raise InputError("a plot needs --query, the atom whose posterior is wanted")
    name = _ENTRY if is_entry else _parameter_called(varied, circuit)
    now = circuit.parameters[name]
    values = np.linspace(*_range(between, (0, 1) if name.startswith("#") else (now - _REACH, now + _REACH)), _POINTS)
    evidence, do = (dict(request.given), request.do or None) if is_compiled else ({}, None)
    circuit.encode([evidence])
    monitor.stage("evaluating the points of the plot", advice="raise the limit")
    batches = [
        circuit.with_parameters({name: value}).evaluate_batch([evidence], query=request.query or None, do=do)
        for value in polled(values.tolist())
    ]
    if all(batch.errors for batch in batches):
        raise InputError(batches[0].errors[0])
    table = np.concatenate([batch.marginals for batch in batches])
    columns, labels = batches[0].columns, circuit._compiled.roles.labels
    # One line says all about an atom that is true or false.
    lines = [
        (label(f"{labels.get(atom, atom)} = {state}"), tuple(table[:, column].tolist()))
        for column, (atom, state) in enumerate(columns)
        if state != BOOLEAN[0] or (atom, BOOLEAN[1]) not in columns[max(0, column - 1) : column + 2]
    ]
    caption = given_caption({atom: str(state) for atom, state in request.given.items()})
    if len(lines) > MOST_LINES:
        caption += (f"Of {len(lines):,} lines, the {MOST_LINES} that move most are shown.",)
        lines = sorted(lines, key=lambda line: np.nanmin(line[1]) - np.nanmax(line[1]))[:MOST_LINES]
    return Chart(label(f"P({varied})" if is_entry else name, 80), tuple(values.tolist()), tuple(lines), now, caption)


def _parameter_called(word: str, circuit: Circuit) -> str:
    known = circuit.parameters
    found = [word] if word in known else [name for name in (f"#{word}", f"${word}") if name in known]
    if len(found) != 1:
        advice = did_you_mean(word, known) or "; an entry of a table is written as 'rain=yes|season=wet'"
        raise InputError(f"there is no named parameter {word!r}{advice}")
    return found[0]


def _range(between: tuple[float, float] | None, default: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, default if between is None else between)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < high - low < math.inf:
        raise InputError("a range is two finite numbers, the lower one first")
    return low, high


def _with_free_entry(model: Model, request: Request, entry: str, backend: str, monitor: Monitor) -> Circuit:
    from relac.api.route import lift_or_ground
    from relac.compile.route import compile_grounding

    if backend == "lifted":
        raise InputError("an entry of a table is varied on the ground network, so choose a back end that grounds")
    child, _, parents = entry.partition("|")
    tests = [_test(text) for text in [child, *_split(parents)]]
    # A zero that pruning relies on may stop being one, so all the ancestors are kept.
    request = replace(request, optional=(*request.optional, tests[0][0]), likelihood=True)
    grounding = lift_or_ground(model, request, monitor, backend, may_lift=False)
    assert isinstance(grounding, Grounding)
    return circuit_of(compile_grounding(_freed(grounding, tests), backend, "auto", False, monitor), monitor)


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets, and are followed by another test."""
    parts, depth = [""], 0
    for piece in text.split(",") if text.strip() else ():
        if "=" in parts[-1] and depth <= 0:
            parts, depth = [*parts, piece], 0
        else:
            parts[-1] += f",{piece}" if parts[-1] else piece
        depth += sum(map(piece.count, "([")) - sum(map(piece.count, ")]"))
    return list(filter(None, parts))


def _test(text: str) -> tuple[str, str]:
    atom, sign, state = text.partition("=")
    if not (sign and atom.strip() and state.strip()):
        raise InputError(f"expected ATOM=STATE, as in 'rain=yes|season=wet', not {text.strip()!r}")
    return atom.strip(), state.strip()


def _freed(grounding: Grounding, tests: list[tuple[str, str]]) -> Grounding:
    """`tests` has the child's state, then its parents'."""
    network, variables = grounding.network, grounding.network.variables
    labels = Labels(variables, grounding.roles.labels)
    stated = {variables.index.find(labels.name_of(atom)): state for atom, state in tests}
    child = next(iter(stated))
    if child is None or (factor := int(network.family_of[child])) < 0:
        raise InputError(f"{canonical(tests[0][0])} has no table to vary")
    name, scope, distribution = variables.names[child], network.scope_lists[factor], network.distribution(factor)
    shape = variables.cardinalities[scope].tolist()
    plain = variables.named[scope].all() and (isinstance(distribution, Noisy) or not distribution.expressions)
    if not plain or math.prod(shape) > MAX_JOINT_ENTRIES:
        raise InputError(f"the distribution of {name} is not a small plain table; vary a named parameter instead")
    if stated.keys() != set(scope) or len(tests) != len(scope):
        given = ", ".join(f"{variables.names[parent]}=..." for parent in scope[:-1])
        raise InputError(f"an entry of this table is written as '{name}=...{given and '|'}{given}'")
    *row, state = (find_state(variables.names[v], variables.states(v), stated[v]) for v in scope)
    values = full_table(network, factor)
    old = values[tuple(row)].tolist()
    if len(old) == 1:
        raise InputError(f"{name} has only one state, so its probability cannot vary")
    rest, free = math.fsum(old[:state] + old[state + 1 :]), parameter(_ENTRY, old[state])
    new: list[Number] = [(1.0 - free) * (each / rest if rest else 1 / (len(old) - 1)) for each in old]
    new[state] = free
    first = int(np.ravel_multi_index((*row, 0), shape))
    numbers = network.distribution_of.copy()
    numbers[factor] = len(network.distributions)
    table = with_entries(Table(values), dict(enumerate(new, first)))
    network = replace(network, distribution_of=numbers, distributions=(*network.distributions, table))
    return replace(grounding, network=network, parameters={**grounding.parameters, _ENTRY: old[state]})
