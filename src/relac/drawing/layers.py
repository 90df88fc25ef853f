"""Layered placement of a graph, for where Graphviz is not installed.

Each vertex gets a layer below its parents'. An edge that skips layers gets a vertex of no width in each one that it
crosses, so a -> b -> c with a -> c has three layers, and a -> c bends beside b. Sweeps down and up then sort each
layer by the mean position of its neighbours, which removes most crossings, and move each vertex as near to that mean
as it can go without touching the next.

Within a layer, boxes never overlap. A sweep is about linear in the vertices and bends. Sugiyama, Tagawa and Toda,
Methods for visual understanding of hierarchical system structures, 1981.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from statistics import fmean

from relac.support.monitor import check_limits, polled

_SWEEPS = 8
_GAP = 18.0


def place(widths: Sequence[float], edges: Sequence[tuple[int, int]]) -> tuple[list[int], list[float], list[list[int]]]:
    """Each vertex's layer and centre, and each edge's path. Paths bend at new vertices, one in each layer crossed."""
    layers = _layers(len(widths), edges)
    paths = []
    for start, end in polled(edges):
        step = 1 if layers[end] > layers[start] else -1
        crossed = range(layers[start] + step, layers[end], step)
        paths.append([start, *range(len(layers), len(layers) + len(crossed)), end])
        layers += crossed
    steps = (sorted(pair, key=layers.__getitem__) for path in paths for pair in pairwise(path) if pair[0] != pair[1])
    above, below = _neighbours(len(layers), steps)
    rows: list[list[int]] = [[] for _ in range(max(layers, default=-1) + 1)]
    for vertex, layer in enumerate(layers):
        rows[layer].append(vertex)
    return layers, _centres(rows, [*widths, *[0.0] * (len(layers) - len(widths))], above, below), paths


def _layers(count: int, edges: Sequence[tuple[int, int]]) -> list[int]:
    """Longest paths in an order that breaks any cycles; then each vertex sinks if that shortens its edges."""
    pairs = {(upper, lower) for upper, lower in edges if upper != lower}
    rank = _ranks(count, pairs)
    above, below = _neighbours(count, {(a, b) if rank[a] < rank[b] else (b, a) for a, b in pairs})
    layers = [0] * count
    for vertex in rank:
        layers[vertex] = max((layers[upper] + 1 for upper in above[vertex]), default=0)
    for vertex in reversed(rank):
        if below[vertex] and len(below[vertex]) >= len(above[vertex]):
            layers[vertex] = min(layers[lower] for lower in below[vertex]) - 1
    return layers


def _ranks(count: int, pairs: set[tuple[int, int]]) -> dict[int, int]:
    """Always takes next the vertex with the fewest parents still to come."""
    parents, children = _neighbours(count, pairs)
    waiting = dict(enumerate(map(len, parents)))
    rank: dict[int, int] = {}
    while waiting:
        check_limits()
        vertex = min(waiting, key=waiting.__getitem__)
        rank[vertex] = len(rank)
        del waiting[vertex]
        for child in waiting.keys() & children[vertex]:
            waiting[child] -= 1
    return rank


def _neighbours(count: int, pairs: Iterable[Sequence[int]]) -> tuple[list[list[int]], list[list[int]]]:
    """Those above and those below each vertex."""
    above: list[list[int]] = [[] for _ in range(count)]
    below: list[list[int]] = [[] for _ in range(count)]
    for upper, lower in pairs:
        above[lower].append(upper)
        below[upper].append(lower)
    return above, below


def _centres(rows: list[list[int]], widths: list[float], above: list[list[int]], below: list[list[int]]) -> list[float]:
    """Sweeps down and up, moving each vertex towards its neighbours; the later sweeps keep the order."""
    centres = [0.0] * len(widths)
    both = [upper + lower for upper, lower in zip(above, below, strict=True)]
    for sweep, neighbours in enumerate([above, below] * _SWEEPS + [both] * _SWEEPS):
        for row in polled(reversed(rows) if sweep % 2 else rows):
            wanted = {v: fmean([centres[n] for n in neighbours[v]]) if neighbours[v] else centres[v] for v in row}
            if neighbours is not both:
                row.sort(key=wanted.__getitem__)
            offsets = list(accumulate(((widths[a] + widths[b]) / 2 + _GAP for a, b in pairwise(row)), initial=0.0))
            shifts = _rising([wanted[vertex] - offset for vertex, offset in zip(row, offsets, strict=False)])
            for vertex, shift, offset in zip(row, shifts, offsets, strict=False):
                centres[vertex] = shift + offset
    left = min((centre - width / 2 for centre, width in zip(centres, widths, strict=True)), default=0.0)
    return [centre - left for centre in centres]


def _rising(values: list[float]) -> list[float]:
    """The nearest sequence that never falls, by pooling adjacent violators."""
    pools: list[list[float]] = []
    for value in polled(values):
        pools.append([value])
        while len(pools) > 1 and fmean(pools[-2]) > fmean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return [mean for pool in pools for mean in [fmean(pool)] * len(pool)]
