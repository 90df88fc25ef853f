"""First-order Bayes-ball, for every model language.

Bayes-ball finds what a query needs by bouncing a ball from it. A hidden atom passes a ball from a child to its parents
and its children, and one from a parent to its children only. An observed atom bounces a ball from a parent back to its
parents, and stops one from a child. An atom is marked on top when it has sent balls up, and just those need their
distributions. In burglary -> alarm -> calls, a query on burglary marks all three if calls is observed, and only itself
if not.

Here a ball carries a whole set of atoms of one predicate. It is split on the evidence and on earlier marks, and only
the new part travels on. So each atom leaves at most once in each direction, and the marks equal those of ground
Bayes-ball. The cost follows the number of such parts, not of atoms.

Meert, Taghipour and Blockeel, *First-Order Bayes-Ball*, algorithm 1.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from relac.fobb.constraints import Constraint
from relac.fobb.join import Join
from relac.models.relational import And, Atom, Dependency, Member, Predicate, Schema
from relac.support.monitor import check_limits

# A first-order node.
Node = tuple[Predicate, Constraint]
# A set of atoms.
Atoms = Mapping[Predicate, Constraint]


class Structure(Protocol):
    """The edges of an equivalent Bayesian network. Giving too many is safe, and only makes the result larger."""

    def parents(self, predicate: Predicate, constraint: Constraint) -> Iterable[Node]: ...

    def children(self, predicate: Predicate, constraint: Constraint) -> Iterable[Node]: ...


class SchemaStructure:
    """The edges that a schema's dependencies give."""

    def __init__(self, schema: Schema) -> None:
        self._up: dict[Predicate, list[tuple[Predicate, Join]]] = defaultdict(list)
        self._down: dict[Predicate, list[tuple[Predicate, Join]]] = defaultdict(list)
        for dependency in schema.dependencies:
            head, body = dependency.head, dependency.body
            self._up[head.predicate].append((body.predicate, _join(dependency, head, body)))
            self._down[body.predicate].append((head.predicate, _join(dependency, body, head)))

    def parents(self, predicate: Predicate, constraint: Constraint) -> Iterable[Node]:
        return [(parent, join(constraint)) for parent, join in self._up[predicate]]

    def children(self, predicate: Predicate, constraint: Constraint) -> Iterable[Node]:
        return [(child, join(constraint)) for child, join in self._down[predicate]]


class CutStructure:
    """A structure in which some atoms have lost their parents, as by an intervention."""

    def __init__(self, structure: Structure, cut: Atoms) -> None:
        self._structure, self._cut = structure, cut

    def parents(self, predicate: Predicate, constraint: Constraint) -> Iterable[Node]:
        return self._structure.parents(*self._uncut(predicate, constraint))

    def children(self, predicate: Predicate, constraint: Constraint) -> Iterable[Node]:
        return [self._uncut(*child) for child in self._structure.children(predicate, constraint)]

    def _uncut(self, predicate: Predicate, constraint: Constraint) -> Node:
        return predicate, constraint - self._cut[predicate] if predicate in self._cut else constraint


def _join(dependency: Dependency, source: Atom, target: Atom) -> Join:
    typed = [
        Member(argument, domain.members)
        for atom in (source, target)
        for argument, domain in zip(atom.arguments, atom.predicate.domains, strict=True)
    ]
    return Join(source.arguments, And((dependency.condition, *typed)), target.arguments, dependency.variables)


def _no_atoms() -> dict[Predicate, Constraint]:
    return defaultdict(Constraint)


@dataclass
class Marks:
    """The requisite network is `top`, whose distributions are needed, and the `evidence` that a ball visited."""

    top: dict[Predicate, Constraint] = field(default_factory=_no_atoms)
    bottom: dict[Predicate, Constraint] = field(default_factory=_no_atoms)
    evidence: dict[Predicate, Constraint] = field(default_factory=_no_atoms)
    # First-order visits made, as a count of work.
    visits: int = 0


class _Schedule:
    """Balls that wait at the same predicate from the same side travel together."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[Predicate, bool], list[Constraint]] = {}
        self._order: deque[tuple[Predicate, bool]] = deque()

    def __bool__(self) -> bool:
        return bool(self._order)

    def push(self, nodes: Iterable[Node], from_child: bool) -> None:
        for predicate, constraint in nodes:
            if constraint:
                key = predicate, from_child
                if key not in self._waiting:
                    self._order.append(key)
                self._waiting.setdefault(key, []).append(constraint)

    def pop(self) -> tuple[Predicate, Constraint, bool]:
        predicate, from_child = key = self._order.popleft()
        balls = self._waiting.pop(key)
        return predicate, balls[0] if len(balls) == 1 else Constraint.unite(balls), from_child


def bayes_ball(structure: Structure, query: Atoms, evidence: Atoms, optional: Atoms | None = None) -> Marks:
    """An `optional` atom starts no ball, but one that reaches it is passed on as if it were both observed and not."""
    marks, schedule = Marks(), _Schedule()
    schedule.push(query.items(), from_child=True)
    while schedule:
        predicate, hidden, from_child = schedule.pop()
        check_limits()
        marks.visits += 1
        if predicate in evidence and (observed := hidden & evidence[predicate]):
            hidden = hidden - evidence[predicate]
            marks.evidence[predicate].add(observed)
            if not from_child and (new := marks.top[predicate].add(observed)):
                schedule.push(structure.parents(predicate, new), from_child=True)
        if from_child and (new := marks.top[predicate].add(hidden)):
            schedule.push(structure.parents(predicate, new), from_child=True)
        if not (from_child and predicate.functional) and (new := marks.bottom[predicate].add(hidden)):
            schedule.push(structure.children(predicate, new), from_child=False)
            if optional and predicate in optional:
                schedule.push([(predicate, new & optional[predicate])], from_child=True)
    return marks


def ancestors(structure: Structure, starts: Iterable[Node], evidence: Atoms) -> Marks:
    """Marks the starts, the evidence and all their ancestors, which is what P(e) needs."""
    marks, schedule = Marks(), _Schedule()
    marks.evidence.update(evidence)
    schedule.push([*starts, *evidence.items()], from_child=True)
    while schedule:
        predicate, constraint, _ = schedule.pop()
        check_limits()
        marks.visits += 1
        if new := marks.top[predicate].add(constraint):
            schedule.push(structure.parents(predicate, new), from_child=True)
    return marks
