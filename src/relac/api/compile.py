"""`compile_model`: the offline route as one call."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial

from relac.api.circuit import Circuit
from relac.api.options import atoms_of, by_name, monitor_of, parameters_of
from relac.api.route import compile_request
from relac.languages.model import Model
from relac.models.request import Request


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
    closed: str | Iterable[str] = (),
    open: str | Iterable[str] = (),
    divide_weights: bool = False,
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
        closed, open: In Markov logic, predicates whose unlisted atoms are false, or are unknown.
        divide_weights: In Markov logic, share each formula's weight among its clauses.
    """
    request = Request(
        query=atoms_of("query", query),
        observe=atoms_of("observe", observe),
        optional=atoms_of("optional", optional),
        given=by_name("evidence", evidence),
        likelihood=likelihood,
        parameters=parameters_of(parameters),
        normalize=normalize,
        whole=mpe,
        map=atoms_of("map", map),
        do=by_name("do", do),
        intervene=atoms_of("intervene", intervene),
        closed=atoms_of("closed", closed),
        open=atoms_of("open", open),
        divide_weights=divide_weights,
    )
    monitor = monitor_of(time_limit, memory_limit)
    job = partial(compile_request, model, request, monitor, backend=backend, encoding=encoding, families=families)
    return monitor.run(job)
