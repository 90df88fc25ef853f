"""Turns the ground rules of the requisite atoms into gates."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from relac.fobb.components import components
from relac.languages.problog.proving.atoms import Atom, Body, Choice, Kind
from relac.languages.problog.relevance.requisite import RequisiteAtoms
from relac.languages.problog.terms import show_atom
from relac.languages.problog.translation.disjunctions import Disjunctions
from relac.languages.problog.translation.gates import FALSE, TRUE, Case, Draw, Gates, Selector
from relac.languages.problog.translation.least_model import least_model
from relac.languages.problog.translation.well_founded import Conjunction, well_founded_model
from relac.support.monitor import Monitor, polled


class Translation:
    """`signals` has each atom whose value is computed or observed."""

    def __init__(self, requisite: RequisiteAtoms, monitor: Monitor) -> None:
        self.gates = Gates()
        self.signals = {atom: self.gates.input() for atom in requisite.cut}
        # Atoms on cycles whose values nothing else needs.
        self._spare: set[Atom] = set()
        self._requisite, self._monitor = requisite, monitor
        self._outcomes: dict[Choice, list[int]] = {}
        top, component = set(requisite.top), requisite.structure.component
        wanted = set(requisite.declared)
        wanted.update(up for atom in top for up in atom.parents if component.get(up) is not component[atom])
        order = list(polled(components(requisite.top, lambda atom: [up for up in atom.parents if up in top])))
        cyclic = {atom for members in order for atom in members if len(members) > 1 or atom in atom.parents}
        acyclic = (atom for atom in requisite.top if atom not in cyclic)
        # The check of a cycle through negation knows nothing of the variables of a chain.
        self._has_variables = not any(up in cyclic for atom in cyclic for body in atom.bodies for up in body.negative)
        self._disjunctions = Disjunctions(self.gates, acyclic, cyclic, self._known_literals)
        for members in polled(order):
            if members[0] in cyclic:
                self._add_cycles(members, [at for at, atom in enumerate(members) if atom in wanted])
            elif chain := members[0].chain:
                links = [(self._value(link.atom), link.if_false, link.if_true) for link in chain.links]
                self._outcomes[chain.choice] = self.gates.chain(links, chain.merging and self._has_variables)
                self.signals[members[0]] = TRUE
            elif members[0] not in self.signals:
                self._add_atom(members[0])

    def is_free(self, atom: Atom) -> bool:
        """Whether it is random, and its value has to be computed anyway."""
        return abs(self.signals[atom]) != TRUE and atom not in self._spare

    def _value(self, atom: Atom) -> int:
        value = self._requisite.given(atom) if self._requisite.assume else None
        return self.signals[atom] if value is None else TRUE if value else FALSE

    def _known_literals(self, body: Body) -> list[int] | None:
        known = all(atom in self.signals for atom in (*body.positive, *body.negative))
        return self._literals(body, ()) if known else None

    def _literals(self, body: Body, unknowns: Collection[Atom]) -> list[int]:
        literals = [self._value(atom) for atom in body.positive if atom not in unknowns]
        return literals + [-self._value(atom) for atom in body.negative if atom not in unknowns]

    def _add_atom(self, atom: Atom) -> None:
        drawn = self._disjunctions.signals
        heads = [head for body in atom.bodies for head in self._disjunctions.draw(atom, body)]
        # Other heads are finished at once, so that the next draw finds all the outcomes of this one known.
        finished = (head for head in heads if head not in self.signals and all((head, b) in drawn for b in head.bodies))
        for head in (atom, *finished):
            self.signals[head] = self.gates.any_of(drawn.get((head, b)) or self._body(b, ()) for b in head.bodies)
            self._disjunctions.close(head)

    def _add_cycles(self, members: Sequence[Atom], wanted: Sequence[int]) -> None:
        unknowns = {atom: at for at, atom in enumerate(members)}

        def conjunction(body: Body) -> Conjunction:
            inner = (frozenset(unknowns[a] for a in atoms if a in unknowns) for atoms in (body.positive, body.negative))
            return Conjunction(self._body(body, unknowns), *inner)

        bodies = [[conjunction(body) for body in atom.bodies] for atom in members]
        if any(body.negative for own in bodies for body in own):
            values = well_founded_model(self.gates, bodies, [atom.name for atom in members], self._monitor)
        else:
            values = least_model(self.gates, [[(b.positive, b.signal) for b in own] for own in bodies], wanted)
        self.signals.update(zip(members, values, strict=True))
        self._spare.update(set(members).difference(members[at] for at in wanted))

    def _body(self, body: Body, unknowns: Collection[Atom]) -> int:
        """The signal of a body without its `unknowns`."""
        condition, choice = self.gates.all_of(self._literals(body, unknowns)), body.choice
        if choice is None or condition == FALSE:
            return condition
        if choice not in self._outcomes:
            self._outcomes[choice] = self._choose(choice, condition if len(choice.conditions) == 1 else TRUE)
        return self.gates.both(condition, self._outcomes[choice][body.outcome])

    def _choose(self, choice: Choice, guard: int) -> list[int]:
        """The signal of each outcome. It matters only where `guard` holds."""
        if choice.kind is Kind.SELECTOR and choice.head:
            return self.gates.variable(Selector(show_atom(choice.head[0].name, choice.head[1])))
        if choice.kind is Kind.DECISION and choice.event:
            return [self.gates.input() for _ in choice.event.probabilities]
        if choice.kind is Kind.LEARNED:
            # With the body as a parent, only the choices that were made are counted, and learning needs fewer rounds.
            case = Case(() if guard == TRUE else (guard,), choice.numbers[:-1], choice.numbers[-1])
            return self.gates.variable(Draw((case,), len(case.probabilities), guard))
        return self.gates.choose(choice.probabilities)
