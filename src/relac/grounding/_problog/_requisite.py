"""Applies a request to a program: runs the balls, and says what that makes of each atom."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from contextlib import suppress

from relac._errors import ImpossibleEvidenceError, InputError, LimitError, warn
from relac._monitor import Monitor
from relac.grounding._problog._prover import Atom, Prover
from relac.grounding._problog._selection import LISTING_STEPS, Literal, Selection, instances
from relac.grounding._problog._structure import ATOM, EVIDENCE, ProofStructure
from relac.grounding._problog._theory import Theory
from relac.grounding._problog._unify import unify
from relac.models._atoms import BOOLEAN
from relac.models._program import Procedure, Program
from relac.models._request import Pattern, Request, Roles
from relac.models._terms import Terms, Var, is_open, show_atom, variables_of


class RequisiteAtoms:
    """The atoms in `top` need their ground rules, and of those in `cut` only the observed value matters."""

    def __init__(self, program: Program, request: Request, monitor: Monitor) -> None:
        if request.parameters:
            raise InputError(f"the model has no named parameter {next(iter(request.parameters))!r}", program.file)
        monitor.stage("proving", "atoms")
        self.theory = Theory(program)
        self.selection = selection = Selection(self.theory, request, monitor)
        self.structure = structure = ProofStructure(self.theory, selection, monitor)
        # Each queried atom, with whether the query is its negation.
        self.queries = list(dict.fromkeys(self._everything() if selection.whole else self._queried()))
        if not self.queries and not selection.whole:
            warn("no query matches an atom that has a proof", program.file)
        starts = [atom for atom, _ in self.queries] + [structure.reach(*atom) for atom in selection.optional]
        marks = structure.marks(starts)
        self.top = structure.atoms(marks.top[ATOM])
        self.cut = structure.atoms(marks.evidence[EVIDENCE] - marks.top[ATOM])
        known = [atom for atom in self.top if structure.is_evidence(atom) or structure.is_optional(atom)]
        # Those that the user named, one by one or by a pattern.
        self.declared = list(dict.fromkeys([*starts, *known, *self.cut]))
        self._check_evidence(monitor)

    def given(self, atom: Atom) -> bool | None:
        return self.selection.evidence.get(atom.procedure, {}).get(atom.arguments)

    def _queried(self) -> Iterator[tuple[Atom, bool]]:
        for procedure, arguments, negated in self.selection.queries:
            for each in instances(self.structure.prover, procedure, arguments):
                yield self.structure.reach(procedure, each), negated

    def _everything(self) -> Iterator[tuple[Atom, bool]]:
        for procedure in self.theory.program.named.values():
            if procedure in self.theory.random:
                try:
                    found = instances(self.structure.prover, procedure, tuple(Var() for _ in range(procedure.arity)))
                    atoms = [self.structure.prove(procedure, each) for each in found]
                except InputError as error:
                    cause = f"{error.cause} (with no query, every atom of {procedure.signature} is wanted)"
                    raise InputError(cause, self.theory.program.file, error.line) from None
                yield from ((atom, False) for atom in atoms if atom.bodies)

    def _check_evidence(self, monitor: Monitor) -> None:
        """Refuse given values that are seen to be impossible, without proving the evidence that is d-separated."""
        for procedure, atoms in self.selection.evidence.items():
            for arguments in self._contradicting_heads(procedure, atoms):
                raise self._impossible(procedure, arguments, bool(atoms[arguments]))
        used = [atom for atom in self.structure.prover.atoms if self.given(atom) is not None]
        checked = [atom for atom in used if atom.complete]
        # Evidence that blocks a ball needs no proof, so the search for one stops early, and its faults do not count.
        prover = Prover(self.theory, self.structure.assumed, monitor, LISTING_STEPS)
        with suppress(InputError, LimitError):
            for atom in (prover.atom(each.procedure, each.arguments) for each in used if not each.complete):
                prover.solve(atom.procedure, atom.arguments)
                prover.complete(atom)
                checked.append(atom)
        for atom in checked:
            value = bool(self.given(atom))
            if not atom.bodies if value else atom.certain:
                raise self._impossible(atom.procedure, atom.arguments, value)

    def _contradicting_heads(self, procedure: Procedure, atoms: Mapping[Terms, bool | None]) -> Iterator[Terms]:
        """The atoms given as false that are facts, and those given as true that no clause has as its head."""
        yield from (f.head for f in procedure.facts if f.probability in (None, 1) and atoms.get(f.head) is False)
        if any(rule.head == tuple(variables_of(rule.head)) for rule in procedure.rules):
            return
        facts = {fact.head for fact in procedure.facts}
        for arguments in (each for each, value in atoms.items() if value and each not in facts):
            if all(unify(rule.head, arguments, {}) is None for rule in self.theory.rules(procedure, arguments)):
                yield arguments

    def _impossible(self, procedure: Procedure, arguments: Terms, value: bool) -> ImpossibleEvidenceError:
        reason = "true but has no proof" if value else "false but always holds"
        cause = f"the evidence is impossible: {show_atom(procedure.name, arguments)} is given as {reason}"
        return ImpossibleEvidenceError(cause, self.theory.program.file)

    def roles(self, variables: Set[str]) -> Roles:
        selection = self.selection
        evidence = {
            show_atom(procedure.name, arguments): value
            for procedure, atoms in selection.evidence.items()
            for arguments, value in atoms.items()
        }
        observed = (atom for atom in self.declared if self.structure.is_evidence(atom) and self.given(atom) is None)
        queried = (Literal(atom.procedure, atom.arguments, negated).name for atom, negated in self.queries)
        patterns = (
            Pattern(procedure.name, tuple(None if is_open(term) else (str(term),) for term in arguments), BOOLEAN)
            for procedure, arguments in (*selection.wide_observed, *selection.wide_optional)
        )
        return Roles(
            queried=None if selection.whole else frozenset(queried),
            observed=frozenset(atom.name for atom in observed),
            given={name: int(value) for name, value in evidence.items() if value is not None},
            ignored={name: BOOLEAN for name in evidence if name not in variables},
            ignored_patterns=tuple(patterns),
            pruned=not selection.whole,
            has_likelihood=selection.likelihood,
        )
