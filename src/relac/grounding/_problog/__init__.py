"""Grounds ProbLog programs: proves what the balls reach, and makes an acyclic network of it."""

from __future__ import annotations

from dataclasses import replace

from relac._errors import RelacError
from relac._monitor import Monitor
from relac.grounding._problog._network import network_of
from relac.grounding._problog._outline import outline_of
from relac.grounding._problog._prover import Atom
from relac.grounding._problog._requisite import RequisiteAtoms
from relac.grounding._problog._selection import Literal, Vocabulary
from relac.grounding._problog._translate import Translation
from relac.grounding._problog._well_founded import UndefinedAtomError
from relac.models._outline import Outline
from relac.models._program import Program
from relac.models._request import Grounding, Request
from relac.models._terms import Compound, is_ground

# An undeclared atom with a larger term stays unnamed: printing all the tails of a list takes the square of its length.
_MAX_NAMED_TERM = 64


def ground(program: Program, request: Request, monitor: Monitor) -> Grounding:
    requisite = RequisiteAtoms(program, request, monitor)
    try:
        return _ground(requisite, monitor)
    except UndefinedAtomError:
        if not (requisite.assume and (requisite.selection.evidence or requisite.cut)):
            raise
    # Evidence that is cut from its causes can take values that no world has, and the fault may lie only in those.
    return _ground(RequisiteAtoms(program, replace(request, likelihood=True), monitor, assume=False), monitor)


def _ground(requisite: RequisiteAtoms, monitor: Monitor) -> Grounding:
    monitor.stage("grounding")
    try:
        translation = Translation(requisite, monitor)
    except RelacError as error:
        raise type(error)(error.cause, requisite.theory.program.file) from None
    names = _names(requisite, translation)
    return Grounding(network_of(translation.gates, names), requisite.roles(names.keys()))


def outline(program: Program, request: Request, monitor: Monitor) -> Outline:
    return outline_of(RequisiteAtoms(program, request, monitor))


def vocabulary(program: Program) -> Vocabulary:
    return Vocabulary(program)


def _names(requisite: RequisiteAtoms, translation: Translation) -> dict[str, int]:
    """Observed inputs come first, so that another atom with the same value is their child and not the reverse."""
    signals = translation.signals
    names = {atom.name: signals[atom] for atom in requisite.cut}
    for atom, negated in requisite.queries:
        names[Literal(atom.procedure, atom.arguments, negated).name] = -signals[atom] if negated else signals[atom]
    names.update((atom.name, signals[atom]) for atom in requisite.declared)
    taken = {abs(signal) for signal in names.values()}
    for atom in signals:
        if abs(signals[atom]) not in taken and translation.is_free(atom) and _is_nameable(atom):
            names[atom.name] = signals[atom]
            taken.add(abs(signals[atom]))
    return names


def _is_nameable(atom: Atom) -> bool:
    sizes = (term.size for term in atom.arguments if isinstance(term, Compound))
    return not atom.procedure.auxiliary and is_ground(atom.arguments) and max(sizes, default=0) <= _MAX_NAMED_TERM
