"""Whether the clauses of shattered parfactors have a ground cycle, told without grounding them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from relac.compile.lifted.parfactors import GroundSet, Parfactor, Parvariable
from relac.fobb.components import components
from relac.fobb.cycles import find_cycle
from relac.models.relational import Term
from relac.support.monitor import polled

# A parfactor, its head, and a parent of that.
_Edge = tuple[Parfactor, Parvariable, Parvariable]


def cycle_of(shattered: Sequence[Parfactor]) -> list[str]:
    """The atoms on a cycle of clauses without an order, if there is one.

    Every atom of a ground set has parents in the same ground sets, so a cycle of those holds a ground cycle.
    """
    edges = _edges([each for each in shattered if not each.ordered])
    names = {each.ground_set(head): head for each, head, _ in reversed(edges)}
    parents = _parents(edges)
    return [names[ground_set].spelled() for ground_set in find_cycle(list(parents), parents.__getitem__) or ()]


def follows_the_order(shattered: Sequence[Parfactor]) -> bool:
    """Whether every cycle of ground sets leads to ever earlier individuals, or ever later, so that none is ground."""
    edges = _edges(shattered)
    parents = _parents(edges)
    number = {each: at for at, group in enumerate(components(list(parents), parents.__getitem__)) for each in group}
    inside: dict[int, list[_Edge]] = defaultdict(list)
    for each, head, parent in edges:
        if number[each.ground_set(head)] == number[each.ground_set(parent)]:
            inside[number[each.ground_set(head)]].append((each, head, parent))
    return all(_descends(group, 1) or _descends(group, -1) for group in inside.values())


def _edges(shattered: Sequence[Parfactor]) -> list[_Edge]:
    return [(each, head, atom) for each in polled(shattered) for head in each.heads for atom in each.atoms]


def _parents(edges: Sequence[_Edge]) -> dict[GroundSet, list[GroundSet]]:
    parents: dict[GroundSet, list[GroundSet]] = defaultdict(list)
    for each, head, parent in polled(edges):
        parents[each.ground_set(head)].append(each.ground_set(parent))
    return parents


def _descends(edges: Sequence[_Edge], direction: int) -> bool:
    """No parent has an argument past all those of its head, and the edges that may stay level have no cycle."""
    level = []
    for each, head, parent in polled(edges):
        rest = [a for a in parent.arguments if not any(_is_before(each, *(a, b)[::direction]) for b in head.arguments)]
        if any(term not in head.arguments for term in rest):
            return False
        if rest or not head.arguments:
            level.append((each, head, parent))
    parents = _parents(level)
    return not find_cycle(list(parents), parents.__getitem__)


def _is_before(parfactor: Parfactor, first: Term, second: Term) -> bool:
    last = parfactor.ranges[first].bounds[-1] - 1 if isinstance(first, str) else first
    least = parfactor.ranges[second].bounds[0] if isinstance(second, str) else second
    return last < least or parfactor.ordered == (first, second)
