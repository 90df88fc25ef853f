"""A network that is given as a list of edges, with the states that its data shows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from relac.circuits.evidence import UNOBSERVED
from relac.languages.model import NetworkModel
from relac.languages.networks.assembly import Assembly
from relac.learning.sources import blocks_of, is_file, is_frame
from relac.models.atoms import BOOLEAN
from relac.support.bounds import MAX_STATES
from relac.support.errors import EvidenceError, InputError, RelacError, did_you_mean
from relac.support.monitor import polled
from relac.tables.read.blocks import Reading, state_in_cell
from relac.tables.read.columns import column_of, kind_of, names_of


def parents_in(edges: Iterable[object]) -> dict[str, list[str]]:
    """An edge is (parent, child). A name on its own is a variable that need have no edge."""
    parents: dict[str, list[str]] = {}
    for edge in polled(edges):
        if isinstance(edge, str):
            parents.setdefault(edge, [])
        elif isinstance(edge, Sequence | np.ndarray) and len(edge) == 2:
            parent, child = map(str, edge)
            parents.setdefault(parent, [])
            if parent not in parents.setdefault(child, []):
                parents[child].append(parent)
        else:
            raise InputError(f"an edge is a pair (parent, child), not {edge!r:.80}")
    return parents


def network_for(parents: dict[str, list[str]], sources: Sequence[Any], reading: Reading) -> NetworkModel:
    assembly = Assembly()
    for name, states in _states(parents, sources, reading).items():
        if not states:
            raise InputError(
                f"no row gives {name}, so its states are unknown; for a hidden variable, use NetworkBuilder or a file"
            )
        assembly.variable(name, states)
    for child, own in polled(parents.items()):
        scope = assembly.scope([*own, child])
        shape = assembly.shape(scope)
        assembly.check_room(shape, assembly.title(scope))
        assembly.table(scope, np.full(shape, 1 / shape[-1]))
    return replace(assembly.model(), unnumbered=frozenset(range(len(parents))))


def _states(names: Iterable[str], sources: Sequence[Any], reading: Reading) -> dict[str, tuple[str, ...]]:
    """The categories of a pandas column in their order, and then the other values, sorted."""
    declared: dict[str, dict[str, None]] = {name: {} for name in names}
    found: dict[str, set[str]] = {name: set() for name in names}

    def known(name: str) -> tuple[str, ...]:
        if name not in found:
            raise EvidenceError(f"no edge has the variable {name!r}{did_you_mean(name, found)}")
        return ()

    for source in sources:
        if is_frame(source) and kind_of(source) == "pandas":
            for position, name in enumerate(names_of(source)):
                categories = getattr(column_of(source, position).dtype, "categories", ())
                declared.get(name, {}).update(dict.fromkeys(map(_state_name, categories)))
        for block in blocks_of(source, reading._replace(states_of=known)):
            for name, value in polled(zip(block.atoms, block.values, strict=True)):
                if name in found and not _is_missing(value, is_file(source)):
                    found[name].add(_state_name(value))
                    if len(found[name]) > MAX_STATES:
                        raise InputError(f"{name} has over {MAX_STATES:,} values; put them in a few bins first")
    return {name: tuple(declared[name] | dict.fromkeys(_in_order(found[name]))) for name in found}


def _is_missing(value: object, in_file: bool) -> bool:
    """A frame has nulls of its own, so there a word such as None is a state."""
    if isinstance(value, str) and not in_file:
        return value.strip() in ("", "?")
    with suppress(RelacError):
        return state_in_cell("", (), value) == UNOBSERVED
    return False


def _state_name(value: object) -> str:
    """A column of whole numbers becomes one of floats as soon as a cell is missing."""
    text = str(value).strip()
    if text.lower() in BOOLEAN:
        return text.lower() if not isinstance(value, str) else text
    return text.removesuffix(".0") if text.removesuffix(".0").removeprefix("-").isdecimal() else text


def _in_order(states: set[str]) -> list[str]:
    if states and states <= set(BOOLEAN):
        return list(BOOLEAN)
    with suppress(ValueError):
        if not any(math.isnan(float(state)) for state in states):
            return sorted(sorted(states), key=float)
    return sorted(states)
