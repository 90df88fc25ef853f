"""Applies a request to a program: runs the balls, and says what that makes of each atom."""

from __future__ import annotations

from collections.abc import Iterator, Set

from relac.languages.problog.model import Procedure, Program
from relac.languages.problog.proving.prover import Atom, Prover
from relac.languages.problog.proving.theory import Theory
from relac.languages.problog.relevance.narrowing import Narrower
from relac.languages.problog.relevance.selection import Literal, Selection, instances
from relac.languages.problog.relevance.structure import ATOM, EVIDENCE, ProofStructure
from relac.languages.problog.terms import Terms, Var, is_ground, is_open, show_atom
from relac.models.atoms import BOOLEAN
from relac.models.request import Request
from relac.models.roles import Pattern, Roles
from relac.support.errors import ImpossibleEvidenceError, InputError, warn
from relac.support.monitor import Monitor, polled

# How hard to look for evidence that facts alone rule out, such as a misspelled name.
_REFUTING_STEPS = 10_000


class RequisiteAtoms:
    """The atoms in `top` need their ground rules, and of those in `cut` only the observed value matters."""

    def __init__(self, program: Program, request: Request, monitor: Monitor, assume: bool = True) -> None:
        """Without `assume`, no atom's given value stands in for its proofs."""
        monitor.stage("proving", "atoms")
        self.theory = Theory(program)
        self.selection = selection = Selection(self.theory, request, monitor)
        self.assume = assume and not selection.whole
        assumed = {
            each: self.theory.assumable(each, atoms) for each, atoms in selection.evidence.items() if self.assume
        }
        self.structure = structure = ProofStructure(self.theory, selection, Prover(self.theory, assumed, monitor))
        # Each queried atom, with whether the query is its negation.
        self.queries = list(dict.fromkeys(self._queried() if selection.has_queries else self._everything()))
        if not self.queries and selection.has_queries:
            warn("no query matches an atom that has a proof", program.file)
        starts = [atom for atom, _ in self.queries] + [structure.reach(*atom) for atom in selection.optional]
        if selection.whole and selection.has_queries:
            starts += [atom for atom, _ in self._everything()]
        marks = structure.marks(starts)
        self.top = structure.atoms(marks.top[ATOM])
        self.cut = structure.atoms(marks.evidence[EVIDENCE] - marks.top[ATOM])
        known = [atom for atom in self.top if structure.is_evidence(atom) or structure.is_optional(atom)]
        # Those that the user named, one by one or by a pattern.
        self.declared = list(dict.fromkeys([*starts, *known, *self.cut]))
        self._check_evidence()

    def given(self, atom: Atom) -> bool | None:
        return self.selection.evidence.get(atom.procedure, {}).get(atom.arguments)

    def _queried(self) -> Iterator[tuple[Atom, bool]]:
        prover = self.structure.prover
        for procedure, arguments, negated in self.selection.queries:
            found = instances(prover, procedure, arguments)
            if prover.refuted and not is_ground(arguments):
                # An atom that the evidence rules out is reported as false, as it would be if that came later.
                found = [*(self.selection.few_instances(procedure, arguments) or ()), *found]
            for each in found:
                yield self.structure.reach(procedure, each), negated

    def _everything(self) -> Iterator[tuple[Atom, bool]]:
        for procedure in self.theory.program.named.values():
            if procedure in self.theory.random:
                try:
                    found = instances(self.structure.prover, procedure, tuple(Var() for _ in range(procedure.arity)))
                    atoms = [self.structure.prove(procedure, each) for each in found]
                except InputError as error:
                    cause = f"{error.cause} (with no query or with --mpe, all of {procedure.signature} is wanted)"
                    raise InputError(cause, self.theory.program.file, error.line) from None
                yield from ((atom, False) for atom in atoms if atom.bodies)

    def _check_evidence(self) -> None:
        """Refuse given values that are seen to be impossible, without proving any more evidence."""
        prover, narrower = self.structure.prover, Narrower(self.theory, _REFUTING_STEPS, refuting=True)
        for procedure, atoms in self.selection.evidence.items():
            for arguments in polled(each for each, value in atoms.items() if value):
                if procedure.rules and narrower.steps_left <= 0:
                    break
                if not narrower.answers(procedure, arguments):
                    raise self._impossible(procedure, arguments, True)
            for fact in procedure.facts:
                if fact.probability in (None, 1) and atoms.get(fact.head) is False:
                    raise self._impossible(procedure, fact.head, False)
        for atom in polled(prover.atoms):
            value = self.given(atom)
            if (value is False and atom.certain) or (value and not atom.bodies and (atom.complete or not atom.assumed)):
                raise self._impossible(atom.procedure, atom.arguments, value)

    def _impossible(self, procedure: Procedure, arguments: Terms, value: bool) -> ImpossibleEvidenceError:
        reason = "true but has no proof" if value else "false but always holds"
        cause = f"the evidence is impossible: {show_atom(procedure.name, arguments)} is given as {reason}"
        return ImpossibleEvidenceError(cause, self.theory.program.file)

    def roles(self, variables: Set[str]) -> Roles:
        selection = self.selection
        evidence = {
            show_atom(procedure.name, arguments): value
            for procedure, atoms in selection.evidence.items()
            for arguments, value in polled(atoms.items())
        }
        observed = (atom for atom in self.declared if self.structure.is_evidence(atom) and self.given(atom) is None)
        queried = (Literal(atom.procedure, atom.arguments, negated).name for atom, negated in self.queries)
        patterns = (
            Pattern(procedure.name, tuple(None if is_open(term) else (str(term),) for term in arguments), BOOLEAN)
            for procedure, arguments in (*selection.wide_observed, *selection.wide_optional)
        )
        return Roles(
            queried=frozenset(queried) if selection.has_queries else None,
            observed=frozenset(atom.name for atom in observed),
            given={name: int(value) for name, value in evidence.items() if value is not None},
            ignored={name: BOOLEAN for name in evidence if name not in variables},
            ignored_patterns=tuple(patterns),
            pruned=not selection.whole,
            has_likelihood=selection.likelihood,
        )
