"""Applies a selection to a program: runs the balls, and says what that makes of each atom."""

from __future__ import annotations

from collections.abc import Iterator, Set

from relac.languages.problog.proving.atoms import Atom, FirstOrder
from relac.languages.problog.proving.prover import Prover
from relac.languages.problog.proving.theory import Theory
from relac.languages.problog.relevance.evidence import check_evidence
from relac.languages.problog.relevance.selection import Selection, few_instances
from relac.languages.problog.relevance.structure import ATOM, EVIDENCE, ProofStructure
from relac.languages.problog.relevance.vocabulary import Literal, instances
from relac.languages.problog.terms import Var, is_ground, is_open, show_atom
from relac.models.atoms import BOOLEAN
from relac.models.roles import Pattern, Roles
from relac.support.bounds import MAX_PROOF_STEPS
from relac.support.errors import InputError
from relac.support.monitor import Monitor, polled


class RequisiteAtoms:
    """Once `find` has run, the atoms in `top` need their ground rules, and of those in `cut` only the value matters."""

    def __init__(
        self, theory: Theory, selection: Selection, monitor: Monitor, assume: bool = True, steps: int = MAX_PROOF_STEPS
    ) -> None:
        """Without `assume`, no atom's given value stands in for its proofs."""
        self.theory, self.selection, self._monitor = theory, selection, monitor
        self.assume = assume and not selection.whole
        assumed = {each: theory.assumable(each, atoms) for each, atoms in selection.evidence.items() if self.assume}
        if selection.explained:
            # The values stay out of the network, so that a conflict among them can be named.
            assumed, self.assume = {each: dict.fromkeys(atoms) for each, atoms in assumed.items()}, False
        self.structure = ProofStructure(theory, selection, Prover(theory, assumed, monitor, steps))
        # Each queried atom, with whether the query is its negation.
        self.queries: list[tuple[Atom, bool]] = []
        self.unmatched: list[Literal] = []
        self.top: list[Atom] = []
        self.cut: list[Atom] = []
        # Those that the user named, one by one or by a pattern.
        self.declared: list[Atom] = []

    def find(self) -> RequisiteAtoms:
        selection, structure = self.selection, self.structure
        self.queries = list(dict.fromkeys(self._queried() if selection.has_queries else self._everything()))
        starts = [atom for atom, _ in self.queries] + [structure.reach(*atom) for atom in selection.optional]
        if selection.whole and selection.has_queries:
            named = {(atom.procedure, atom.arguments) for atom in starts}
            starts += [atom for atom, _ in self._everything() if (atom.procedure, atom.arguments) not in named]
        marks = structure.marks(starts)
        self.top = structure.atoms(marks.top[ATOM])
        self.cut = structure.atoms((marks.evidence[EVIDENCE] | marks.top[EVIDENCE]) - marks.top[ATOM])
        known = [atom for atom in polled(self.top) if structure.is_evidence(atom) or structure.is_optional(atom)]
        self.declared = list(dict.fromkeys([*starts, *known, *self.cut]))
        check_evidence(self.theory, selection.evidence, structure.prover)
        return self

    def given(self, atom: Atom) -> bool | None:
        return None if atom.private else self.selection.evidence.get(atom.procedure, {}).get(atom.arguments)

    def _queried(self) -> Iterator[tuple[Atom, bool]]:
        selection, structure, prover = self.selection, self.structure, self.structure.prover
        # A name stands for one atom, and that is the ground goal if the request names it.
        in_full = {*selection.optional, *(query[:2] for query in selection.queries if is_ground(query.arguments))}
        private: dict[FirstOrder, Atom] = {}
        for query in selection.queries:
            procedure, arguments, negated = query
            if is_ground(arguments):
                yield structure.reach(procedure, arguments), negated
                continue
            found = prover.solve(procedure, arguments)
            if prover.refuted and not self.theory.is_sensitive(procedure, arguments):
                # An atom that the evidence rules out is reported as false, as it would be if that came later.
                ruled_out = few_instances(self.theory, procedure, arguments, self._monitor) or ()
                found = [*(prover.atom(procedure, each) for each in ruled_out), *found]
            self.unmatched += [] if found else [query]
            for atom in polled(found):
                key = procedure, atom.arguments
                if not (atom.value or is_ground(atom.arguments)):
                    cause = f"{atom.name[:80]} is uncertain for any term, so its atoms cannot be listed"
                    raise InputError(f"{cause}; name them in full", self.theory.program.file)
                if atom.private and key not in in_full and not structure.blocks(*key):
                    yield private.setdefault(key, structure.settle(atom)), negated
                else:
                    in_full.add(key)
                    yield private.get(key) or structure.reach(*key), negated

    def _everything(self) -> Iterator[tuple[Atom, bool]]:
        for procedure in self.theory.program.named.values():
            if procedure in self.theory.random:
                try:
                    found = instances(self.structure.prover, procedure, tuple(Var() for _ in range(procedure.arity)))
                    atoms = [self.structure.prove(procedure, each) for each in found]
                except InputError as error:
                    cause = f"{error.cause} (with no query or with --mpe, all of {procedure.signature} is wanted)"
                    raise InputError(cause, error.file or self.theory.program.file, error.line) from None
                yield from ((atom, False) for atom in atoms if atom.bodies)

    def roles(self, variables: Set[str]) -> Roles:
        selection, settings = self.selection, self.theory.settings
        evidence = {
            show_atom(procedure.name, arguments): value
            for values in (selection.evidence, settings)
            for procedure, atoms in values.items()
            for arguments, value in polled(atoms.items())
        }
        switched = (show_atom(p.name, each) for p, atoms in settings.items() for each in atoms if atoms[each] is None)
        selectors = {name: f"do({name})" for name in switched if f"do({name})" in variables}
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
            selectors=selectors,
        )
