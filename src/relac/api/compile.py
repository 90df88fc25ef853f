"""`compile_model`, and the checks of its arguments."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from numbers import Real

from relac.api.circuit import Circuit
from relac.api.route import compile_request
from relac.languages.model import Model
from relac.models.request import Request
from relac.support.errors import InputError
from relac.support.monitor import Monitor, parse_size


def compile_model(
    model: Model,
    *,
    query: str | Iterable[str] = (),
    observe: str | Iterable[str] = (),
    optional: str | Iterable[str] = (),
    evidence: Mapping[str, object] | None = None,
    likelihood: bool = False,
    families: bool = False,
    mpe: bool = False,
    backend: str = "auto",
    encoding: str = "auto",
    parameters: Mapping[str, float] | None = None,
    normalize: bool = False,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    map: str | Iterable[str] = (),
    do: Mapping[str, object] | None = None,
    intervene: str | Iterable[str] = (),
) -> Circuit:
    """Compile the part of `model` that `query` needs, or all of it. In an atom, `_` matches any object.

    Args:
        query: Atoms whose marginals are wanted.
        observe: Atoms that every evidence set will give. They block paths, so they shrink the circuit.
        optional: Atoms that an evidence set may or may not give.
        evidence: Values known now, which are compiled in.
        likelihood: With a query, also keep what P(e) needs.
        families: Keep a leaf for each table entry, for quick family marginals and for gradients by entry.
        mpe: Prune and lift nothing, as the most probable explanation needs. Queries then only choose what is reported.
        backend: "auto", "ddnnf", "sdd", "eliminate", "dense" or "lifted".
        encoding: The CNF of "ddnnf" and "sdd": "auto", "primula" or "general".
        parameters: Values of named parameters.
        normalize: Rescale every row, however far its sum is from 1.
        time_limit: Seconds, after which LimitError is raised.
        memory_limit: Bytes, or a size such as "4GB", for the whole process. The default is below the machine's.
        map: Atoms whose most probable joint state will be wanted, with all others summed out.
        do: Atoms to cut from their parents, and the values to set them to.
        intervene: Atoms that `evaluate` may then set with `do`, or leave alone.
    """
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}")
    request = Request(
        query=_atoms("query", query),
        observe=_atoms("observe", observe),
        optional=_atoms("optional", optional),
        given=_by_name("evidence", evidence),
        likelihood=likelihood,
        parameters={name: _finite(name, value) for name, value in _by_name("parameters", parameters).items()},
        normalize=normalize,
        whole=mpe,
        map=_atoms("map", map),
        do=_by_name("do", do),
        intervene=_atoms("intervene", intervene),
    )
    monitor = Monitor(time_limit, None if memory_limit is None else parse_size(str(memory_limit)))
    job = partial(compile_request, model, request, monitor, backend=backend, encoding=encoding, families=families)
    return monitor.run(job)


def _atoms(option: str, atoms: object) -> tuple[str, ...]:
    if atoms is None:
        return ()
    if isinstance(atoms, str):
        return (atoms,)
    if isinstance(atoms, Iterable):
        listed = tuple(atoms)
        if all(isinstance(atom, str) for atom in listed):
            return listed
    raise InputError(f"{option} takes atoms as text, such as 'alarm(holmes)'")


def _by_name(option: str, values: Mapping[str, object] | None) -> dict[str, object]:
    if values is not None and not isinstance(values, Mapping):
        raise InputError(f"{option} takes a mapping from names to values, not {type(values).__name__}")
    return {str(name): value for name, value in (values or {}).items()}


def _finite(name: str, value: object) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"parameter {name} must be a finite number, not {value!r}")
    return float(value)
