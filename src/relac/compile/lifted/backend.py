"""From a first-order requisite network to a circuit, if lifting is possible and worth it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from relac.compile.lifted.clauses import cycle_of, parfactors_of
from relac.compile.lifted.parfactors import Parfactor, Parvariable
from relac.compile.lifted.planner import Plan, plan
from relac.compile.lifted.remainder import compile_plan
from relac.compile.lifted.shatter import Budget
from relac.fobb.bayes_ball import Atoms
from relac.fobb.constraints import Constraint
from relac.fobb.cycles import cycle_error
from relac.fobb.first_order import Blocked, FirstOrderNetwork
from relac.fobb.requisite import Requisite
from relac.languages.explicit_domains import Liftable
from relac.models.compiled import Compiled, Families
from relac.models.relational import Point, Predicate
from relac.models.variables import AUXILIARY
from relac.support.errors import LimitError, warn
from relac.support.monitor import Monitor

# Parfactors that splitting may make: a minute or two, and about a gigabyte.
MAX_PARFACTORS = 10**6
# Atoms of named individuals that accept evidence although the request does not mention them.
MAX_UNDECLARED = 64
# Costs are in ground nodes. A grounding below this takes no time to notice, and its circuit answers every query.
_SMALL_GROUNDING = 2000
_WORK_PER_NODE = 100
_NODES_PER_PARFACTOR = 4
# A low estimate of what one term of a formula takes while it is ground.
_BYTES_PER_TERM = 100
# From this size on a grounding takes minutes, so the user is told why it was not lifted.
_SLOW_GROUNDING = 2 * 10**6


def lift(pruned: Liftable, monitor: Monitor, required: bool) -> Compiled | None:
    requisite = pruned.requisite()
    monitor.stage("planning lifted elimination")
    nodes = sum(atoms.count() for atoms in requisite.marks.top.values())
    try:
        network = pruned.first_order()
        if network.translated:
            nodes += sum(substitutions.count() for substitutions in network.substitutions.values())
        needed = required or not _fits(requisite, nodes, monitor)
        worthwhile = max(_SMALL_GROUNDING, nodes // _NODES_PER_PARFACTOR)
        budget = Budget(MAX_PARFACTORS if needed else min(MAX_PARFACTORS, worthwhile))
        parfactors = parfactors_of(network, _exposed(requisite), budget)
        _require_acyclic(network, parfactors, pruned.file)
        chosen = plan(parfactors, budget)
    except Blocked as blocked:
        cause = f"cannot lift the model, because {blocked}, and its grounding has {nodes:,} nodes"
        fits = _fits(requisite, nodes, monitor)
        if required or not fits:
            advice = "use another back end" if fits else "make the domain smaller, or narrow the job with --query"
            raise LimitError(f"{cause}; {advice}", pruned.file) from None
        if nodes > _SLOW_GROUNDING:
            warn(cause, pruned.file)
        return None
    if not needed and not _is_cheaper(chosen, nodes):
        return None
    reason = "it was asked for" if required else f"the grounding has {nodes:,} nodes"
    used = ", ".join(chosen.operators()) or "no lifted operator"
    return _compiled(chosen, requisite, network.parameters, network.undirected, f"{reason}; it used {used}", monitor)


def _require_acyclic(network: FirstOrderNetwork, parfactors: list[Parfactor], file: str) -> None:
    """The clauses of a formula also have the parents that a known zero cancels, so their cycle may not be real."""
    if not (cycle := cycle_of(parfactors)):
        return
    if not network.translated:
        raise cycle_error(cycle, file)
    raise Blocked(f"the formula of {next(filter(None, cycle))} refers to that atom, directly or through others")


def _fits(requisite: Requisite, nodes: int, monitor: Monitor) -> bool:
    """The marks of an .rbn model count its atoms, but not the terms of their formulas."""
    try:
        requisite.reserve(monitor)
        monitor.reserve(nodes * _BYTES_PER_TERM, "the terms")
    except LimitError:
        return False
    return True


def _is_cheaper(chosen: Plan, nodes: int) -> bool:
    """Where a population had to be counted, the ground network has a table over all its members."""
    ground = nodes + 2 ** min(chosen.largest_counted, 64) // _WORK_PER_NODE
    return ground > max(_SMALL_GROUNDING, _NODES_PER_PARFACTOR * len(chosen.parfactors) + chosen.work // _WORK_PER_NODE)


def _exposed(requisite: Requisite) -> Atoms:
    """The requisite atoms that get indicators: those the request needs, and a few that the model singles out."""
    given: dict[Predicate, list[Point]] = defaultdict(list)
    for predicate, point in requisite.given:
        given[predicate].append(point)
    declared, singled_out = {}, {}
    for predicate in dict.fromkeys([*requisite.marks.top, *requisite.marks.evidence]):
        if not predicate.auxiliary:
            atoms = requisite.atoms(predicate) & Constraint.product([each.named for each in predicate.domains])
            wanted = [
                each[predicate]
                for each in (requisite.query, requisite.observed, requisite.optional)
                if predicate in each
            ]
            wanted = [*wanted, Constraint(given[predicate])] if requisite.request.query else [atoms]
            declared[predicate] = atoms & Constraint.unite(wanted)
            if all(domain.named != domain.members for domain in predicate.domains):
                singled_out[predicate] = atoms
    undeclared = sum(atoms.count() - declared[predicate].count() for predicate, atoms in singled_out.items())
    return {**declared, **singled_out} if undeclared <= MAX_UNDECLARED else declared


def _name(requisite: Requisite, atom: Parvariable) -> str:
    """Any requisite atom that ends up ground may as well accept evidence."""
    predicate, point = atom.symbol.predicate, tuple(map(int, atom.arguments))
    if predicate is None or predicate.auxiliary:
        return AUXILIARY
    named = all(each in domain.named for each, domain in zip(point, predicate.domains, strict=True))
    marked = point in requisite.top(predicate) or point in requisite.evidence(predicate)
    return predicate.atom_name(point) if named and marked else AUXILIARY


def _compiled(
    chosen: Plan, requisite: Requisite, parameters: Mapping[str, float], undirected: bool, reason: str, monitor: Monitor
) -> Compiled:
    roles = requisite.roles()
    # Dividing by Z cancels the rounding that all terms share, and Z needs the evidence to be applied online.
    given = {} if roles.has_likelihood else roles.given
    graph, variables, leaves = compile_plan(chosen, partial(_name, requisite), given, monitor)
    none, starts = np.zeros(0, dtype=np.int32), np.zeros(len(variables) + 1, dtype=np.int64)
    return Compiled(
        graph=graph,
        variables=variables,
        parameters=replace(leaves, named=parameters),
        families=Families(np.zeros(len(variables), dtype=bool), starts, none, starts, none),
        roles=roles,
        backend="lifted",
        reason=reason,
        ground_atoms=len(variables),
        undirected=undirected,
        random_auxiliaries=True,
    )
