"""Strongly connected components, by Tarjan's algorithm without recursion."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from relac.fobb.cycles import Vertex
from relac.support.monitor import check_limits


def components(starts: Iterable[Vertex], parents: Callable[[Vertex], Iterable[Vertex]]) -> Iterator[list[Vertex]]:
    """Those of the ancestors of `starts`, parents first. `parents` is called once a vertex."""
    # The place of each vertex on the stack, or None once its component is out.
    places: dict[Vertex, int | None] = {}
    stack: list[Vertex] = []
    # For each vertex of the path: its place, and its parents still to try. `lows` has the lowest place it reaches.
    path: list[tuple[int, Iterator[Vertex]]] = [(-1, iter(starts))]
    lows = [-1]
    while path:
        check_limits()
        for vertex in path[-1][1]:
            if vertex not in places:
                places[vertex] = len(stack)
                path.append((len(stack), iter(parents(vertex))))
                lows.append(len(stack))
                stack.append(vertex)
                break
            if (place := places[vertex]) is not None and place < lows[-1]:
                lows[-1] = place
        else:
            (own, _), low = path.pop(), lows.pop()
            if low < own:
                lows[-1] = min(lows[-1], low)
            elif path:
                component = stack[own:]
                del stack[own:]
                places.update(dict.fromkeys(component))
                yield component
