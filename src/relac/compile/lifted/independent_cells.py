"""Takes cells that do not interact out of the sum over the sizes of cells.

Suppose that every pair within a set of cells has the same weight. Once the other cells have their sizes, the k
individuals of a group that are left for the set choose their cells independently. So the sum over their choices is
the k-th power of one individual's sum, and the whole set counts as one cell: a pool. With heard(X) and repeats(X), only
those who repeat and those who have not heard affect each other, and n^2 terms become n.

Van Bremen and Kuželka, Faster Lifting for Two-Variable Logic Using Cell Graphs.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relac.compile.lifted.cell_sums import CellGraph, Group, Pool
from relac.support.monitor import polled

# A sum over more cells than this is too long with a pool or without, unless the population is tiny.
_MAX_CELLS = 64


def with_pools(graph: CellGraph) -> Iterator[CellGraph]:
    """The same sum, for each independent set that grows greedily from one cell."""
    pairs, found = graph.pairs, set()
    cells = range(pairs.shape[1])
    for start in polled(cells if len(cells) <= _MAX_CELLS and not graph.runs else ()):
        alike = (pairs == pairs[:, start, start, None, None]).all(axis=0)
        chosen = [start]
        for cell in cells:
            if cell != start and alike[cell, [cell, *chosen]].all():
                chosen.append(cell)
        if frozenset(chosen) not in found and (pooled := _pooled(graph, chosen)).pools:
            found.add(frozenset(chosen))
            yield pooled


def _pooled(graph: CellGraph, chosen: list[int]) -> CellGraph:
    """Each pool is a new cell of weight 1, whose pairs with the old cells weigh 1 too."""
    count = graph.pairs.shape[1]
    groups = list(graph.groups)
    pools: list[Pool] = []
    for at, group in enumerate(groups):
        inside = np.isin(group.cells, chosen)
        if group.weights is not None and len(set(group.cells[inside].tolist())) > 1:
            weights = np.column_stack([group.weights[:, ~inside], np.ones_like(group.weights[:, 0])])
            groups[at] = Group(group.size, np.append(group.cells[~inside], count + len(pools)), weights)
            pools.append(Pool(count + len(pools), group.cells[inside], group.weights[:, inside]))
    pairs = np.pad(graph.pairs, ((0, 0), (0, len(pools)), (0, len(pools))), constant_values=1)
    pairs[:, count:, count:] = pairs[:, chosen[0], chosen[0], None, None]
    return replace(graph, groups=tuple(groups), pairs=pairs, pools=tuple(pools))
