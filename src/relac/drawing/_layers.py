"""Layered placement of a graph (Sugiyama's method), so that drawing needs no Graphviz."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from statistics import fmean

_SWEEPS = 8
_GAP = 18.0


def place(widths: Sequence[float], edges: Sequence[tuple[int, int]]) -> tuple[list[int], list[float], list[list[int]]]:
    """Each vertex's layer and centre, and each edge's path. Paths bend at new vertices, one in each layer crossed."""
    layers = _layers(len(widths), edges)
    paths = []
    for start, end in edges:
        step = 1 if layers[end] > layers[start] else -1
        crossed = range(layers[start] + step, layers[end], step)
        paths.append([start, *range(len(layers), len(layers) + len(crossed)), end])
        layers += crossed
    above: list[list[int]] = [[] for _ in layers]
    below: list[list[int]] = [[] for _ in layers]
    for pair in (pair for path in paths for pair in pairwise(path) if pair[0] != pair[1]):
        upper, lower = sorted(pair, key=layers.__getitem__)
        above[lower].append(upper)
        below[upper].append(lower)
    rows: list[list[int]] = [[] for _ in range(max(layers, default=-1) + 1)]
    for vertex, layer in enumerate(layers):
        rows[layer].append(vertex)
    return layers, _centres(rows, [*widths, *[0.0] * (len(layers) - len(widths))], above, below), paths


def _layers(count: int, edges: Sequence[tuple[int, int]]) -> list[int]:
    """Longest paths in an order that breaks any cycles; then each vertex sinks if that shortens its edges."""
    parents: list[set[int]] = [set() for _ in range(count)]
    for upper, lower in edges:
        parents[lower] |= {upper} - {lower}
    rank: dict[int, int] = {}
    while len(rank) < count:
        waiting = (vertex for vertex in range(count) if vertex not in rank)
        rank[min(waiting, key=lambda vertex: sum(parent not in rank for parent in parents[vertex]))] = len(rank)
    forward = {(a, b) if rank[a] < rank[b] else (b, a) for a, b in edges if a != b}
    layers = [0] * count
    for vertex in rank:
        layers[vertex] = max((layers[a] + 1 for a, b in forward if b == vertex), default=0)
    for vertex in reversed(rank):
        below = [layers[b] for a, b in forward if a == vertex]
        if below and len(below) >= sum(b == vertex for _, b in forward):
            layers[vertex] = min(below) - 1
    return layers


def _centres(rows: list[list[int]], widths: list[float], above: list[list[int]], below: list[list[int]]) -> list[float]:
    """Sweeps down and up, moving each vertex towards its neighbours; the later sweeps keep the order."""
    centres = [0.0] * len(widths)
    both = [upper + lower for upper, lower in zip(above, below, strict=True)]
    for sweep, neighbours in enumerate([above, below] * _SWEEPS + [both] * _SWEEPS):
        for row in reversed(rows) if sweep % 2 else rows:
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
    for value in values:
        pools.append([value])
        while len(pools) > 1 and fmean(pools[-2]) > fmean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return [mean for pool in pools for mean in [fmean(pool)] * len(pool)]
