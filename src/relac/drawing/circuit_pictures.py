"""Pictures of circuits: every node, the operations with their leaves written in them, or the levels."""

from __future__ import annotations

from collections import Counter
from itertools import chain, pairwise

import numpy as np

from relac import _core
from relac.circuits.layout import fields_of
from relac.drawing.picture import Box, Edge, Picture, Style, label
from relac.models.compiled import SUM, Blocks, Compiled, Graph
from relac.support.monitor import polled

_SUM = Style("sum", "#ffd98a")
_PRODUCT = Style("product", "#cfe0f5")
_INDICATOR = Style("indicator", "#ffffff")
_PARAMETER = Style("parameter", "#eceef0", "#a2a9b1")
_BAND = Style("levels", "#ffffff")
_TABLE = Style("table", "#eceef0", "#a2a9b1")
_STEP = Style("product, then sum", "#cfe0f5")
_TIMES = "\u00d7"
_MOST_LEAVES = 4
_BANDS = 8


def circuit_picture(compiled: Compiled) -> Picture:
    """A box for each node."""
    graph, indicators = compiled.graph, compiled.graph.leaves - len(compiled.parameters.values)
    boxes = [Box((text,), _INDICATOR if at < indicators else _PARAMETER) for at, text in enumerate(_leaves(compiled))]
    boxes += [_operation(each, []) for each in graph.operations.tolist()]
    pairs = [(graph.leaves + at, child) for at, children in enumerate(_children(graph)) for child in children]
    used = {node: at for at, node in enumerate(sorted({graph.root, *chain.from_iterable(pairs)}))}
    edges = tuple(Edge(used[parent], used[child], arrow=False) for parent, child in pairs)
    return Picture(tuple(boxes[node] for node in used), edges, (_SUM, _PRODUCT, _INDICATOR, _PARAMETER))


def compact_picture(compiled: Compiled) -> Picture:
    """Leaves are most of a circuit's nodes and cause most crossings, so each is written where it is used."""
    graph, leaves = compiled.graph, _leaves(compiled)
    if not len(graph.operations):
        return circuit_picture(compiled)
    boxes, edges = [], []
    for at, (operation, children) in enumerate(zip(graph.operations.tolist(), _children(graph), strict=True)):
        boxes.append(_operation(operation, [leaves[child] for child in children if child < graph.leaves]))
        edges += [Edge(at, child - graph.leaves, arrow=False) for child in children if child >= graph.leaves]
    return Picture(tuple(boxes), tuple(edges), (_SUM, _PRODUCT), ("Each node's leaves are written inside it.",))


def levels_picture(compiled: Compiled) -> Picture:
    """A box for each band of levels, the root's first. A node's level is one more than its highest child's."""
    graph = compiled.graph
    levels, sizes = _core.node_levels(*fields_of(graph))[graph.leaves :], np.diff(graph.starts)
    bounds = np.unique(np.linspace(int(levels.min()), int(levels.max()) + 1, _BANDS + 1).astype(int)).tolist()
    boxes = []
    for low, high in polled(list(pairwise(bounds))[::-1]):
        chosen = (levels >= low) & (levels < high)
        sums = int((graph.operations[chosen] == SUM).sum())
        title = f"level {low:,}" if high == low + 1 else f"levels {low:,} to {high - 1:,}"
        bars = (("edges", int(sizes[chosen].sum()) / max(1, len(graph.children))),)
        boxes.append(Box((title, f"{sums:,} sums, {int(chosen.sum()) - sums:,} products"), _BAND, bars=bars))
    parameters = len(compiled.parameters.values)
    boxes.append(Box(("leaves", f"{graph.leaves - parameters:,} indicators, {parameters:,} parameters"), _PARAMETER))
    size = f"{len(graph.operations):,} operations and {len(graph.children):,} edges, summarised by level"
    edges = tuple(Edge(at, at + 1, arrow=False) for at in range(len(boxes) - 1))
    return Picture(tuple(boxes), edges, caption=(size,))


def blocks_picture(blocks: Blocks) -> Picture:
    """A box for each block, with its shape."""
    boxes = []
    for block, scope in polled(enumerate(blocks.scopes)):
        powers = Counter(blocks.sizes[list(scope)].tolist())
        shape = f" {_TIMES} ".join(f"{size}^{count}" if count > 1 else f"{size}" for size, count in powers.items())
        boxes.append(Box((label(shape or "1"),), _TABLE if block < blocks.tables else _STEP))
    edges = [Edge(blocks.tables + at, operand, arrow=False) for at, pair in enumerate(blocks.pairs) for operand in pair]
    size = f"Each block shows its shape. One pass takes {blocks.multiplications:,} multiplications."
    return Picture(tuple(boxes), tuple(edges), (_TABLE, _STEP), (size,))


def _leaves(compiled: Compiled) -> list[str]:
    variables = compiled.variables
    states = [label(f"{name} = {state}") for v, name in enumerate(variables.names) for state in variables.states(v)]
    return [*states, *(f"{value:.4g}" for value in compiled.parameters.values.tolist())]


def _children(graph: Graph) -> list[list[int]]:
    return [graph.children[first:last].tolist() for first, last in polled(pairwise(graph.starts.tolist()))]


def _operation(operation: int, leaves: list[str]) -> Box:
    if len(leaves) > _MOST_LEAVES:
        leaves = [*leaves[: _MOST_LEAVES - 1], f"and {len(leaves) - _MOST_LEAVES + 1:,} more"]
    return Box(("+" if operation == SUM else _TIMES, *leaves), _SUM if operation == SUM else _PRODUCT)
