"""Finds a directed cycle, to show it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from relac.models.network import GroundNetwork
from relac.support.errors import InputError
from relac.support.monitor import check_limits, polled

Vertex = TypeVar("Vertex", bound=Hashable)

_SHOWN = 12


def find_cycle(starts: Iterable[Vertex], parents: Callable[[Vertex], Iterable[Vertex]]) -> list[Vertex] | None:
    """The vertices of one cycle among the ancestors of `starts`, each a parent of the next."""
    finished: set[Vertex] = set()
    for start in polled(starts):
        if start in finished:
            continue
        path, on_path = [(start, iter(parents(start)))], {start}
        while path:
            check_limits()
            for parent in path[-1][1]:
                if parent in on_path:
                    vertices = [vertex for vertex, _ in path]
                    return [parent, *vertices[: vertices.index(parent) : -1]]
                if parent not in finished:
                    path.append((parent, iter(parents(parent))))
                    on_path.add(parent)
                    break
            else:
                vertex, _ = path.pop()
                on_path.remove(vertex)
                finished.add(vertex)
    return None


def check_acyclic(network: GroundNetwork, file: str | None = None) -> None:
    scopes, families = network.scope_lists, network.family_of.tolist()
    cycle = find_cycle(range(len(families)), lambda v: scopes[families[v]][:-1] if families[v] >= 0 else ())
    if cycle:
        raise cycle_error((network.variables.names[v] for v in cycle), file)


def cycle_error(cycle: Iterable[str], file: str | None) -> InputError:
    """An empty name is that of an auxiliary node, which is left out."""
    names = list(filter(None, cycle)) or ["an unnamed atom"]
    shown = names if len(names) <= _SHOWN else [*names[:_SHOWN], f"({len(names) - _SHOWN:,} more)"]
    return InputError(f"the model has a cycle: {' -> '.join([*shown, names[0]])}", file)
