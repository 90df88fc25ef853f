"""Grounds ProbLog programs: proves what the balls reach, and makes an acyclic network of it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from relac.languages.grounder import Grounder, Pruned, refuse_parameters
from relac.languages.problog.model import Program
from relac.languages.problog.proving.prover import Atom
from relac.languages.problog.relevance.outline import outline_of
from relac.languages.problog.relevance.requisite import RequisiteAtoms
from relac.languages.problog.relevance.selection import Literal, Vocabulary
from relac.languages.problog.terms import Compound, is_ground
from relac.languages.problog.translation.network import network_of
from relac.languages.problog.translation.translate import Translation
from relac.languages.problog.translation.well_founded import UndefinedAtomError
from relac.models.atoms import BOOLEAN
from relac.models.outline import Outline
from relac.models.request import Grounding, Request
from relac.support.errors import RelacError
from relac.support.monitor import Monitor, polled

# An undeclared atom with a larger term stays unnamed: printing all the tails of a list takes the square of its length.
_MAX_NAMED_TERM = 64


class ProgramGrounder(Grounder):
    def __init__(self, program: Program) -> None:
        self._program = program

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self._program)

    def prune(self, request: Request, monitor: Monitor) -> Pruned:
        refuse_parameters(request, self._program.file)
        return _Pruned(self._program, request, monitor)

    def states(self, atom: str) -> tuple[str, ...]:
        self._vocabulary.find(atom)
        return BOOLEAN


class _Pruned(Pruned):
    def __init__(self, program: Program, request: Request, monitor: Monitor) -> None:
        self._program, self._request, self._monitor = program, request, monitor
        self._requisite = RequisiteAtoms(program, request, monitor)

    def ground(self) -> Grounding:
        requisite, monitor = self._requisite, self._monitor
        try:
            return _ground(requisite, monitor)
        except UndefinedAtomError:
            if not (requisite.assume and (requisite.selection.evidence or requisite.cut)):
                raise
        # Evidence that is cut from its causes can take values that no world has, and the fault may lie only in those.
        with_causes = replace(self._request, likelihood=True)
        return _ground(RequisiteAtoms(self._program, with_causes, monitor, assume=False), monitor)

    def outline(self) -> Outline:
        self._monitor.stage("describing the requisite network")
        return outline_of(self._requisite)


def _ground(requisite: RequisiteAtoms, monitor: Monitor) -> Grounding:
    monitor.stage("grounding")
    try:
        translation = Translation(requisite, monitor)
    except RelacError as error:
        raise type(error)(error.cause, requisite.theory.program.file) from None
    names = _names(requisite, translation)
    return Grounding(network_of(translation.gates, names), requisite.roles(names.keys()))


def _names(requisite: RequisiteAtoms, translation: Translation) -> dict[str, int]:
    """Observed inputs come first, so that another atom with the same value is their child and not the reverse."""
    signals = translation.signals
    names = {atom.name: signals[atom] for atom in requisite.cut}
    for atom, negated in requisite.queries:
        names[Literal(atom.procedure, atom.arguments, negated).name] = -signals[atom] if negated else signals[atom]
    names.update((atom.name, signals[atom]) for atom in requisite.declared)
    taken = {abs(signal) for signal in names.values()}
    for atom in polled(signals):
        if abs(signals[atom]) not in taken and translation.is_free(atom) and _is_nameable(atom):
            names[atom.name] = signals[atom]
            taken.add(abs(signals[atom]))
    return names


def _is_nameable(atom: Atom) -> bool:
    sizes = (term.size for term in atom.arguments if isinstance(term, Compound))
    return not atom.procedure.auxiliary and is_ground(atom.arguments) and max(sizes, default=0) <= _MAX_NAMED_TERM


GROUNDER = ProgramGrounder
