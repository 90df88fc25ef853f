"""Checks the block nodes of a file, in time and memory linear in its size. A fault is a ValueError."""

from __future__ import annotations

from collections import Counter
from itertools import chain

import numpy as np

from relac.circuits.file.records import require
from relac.circuits.layout import check_graph
from relac.models.compiled import MAX_BLOCK_SECONDS, ONE, PRICE_PER_SECOND, PRODUCT, SUM, ZERO, Blocks, Graph
from relac.models.variables import Variables
from relac.support.arrays import starts_of
from relac.support.monitor import polled

# An axis has at least two positions, so a block with more could never be computed.
_MAX_AXES = 60


def check_blocks(blocks: Blocks, graph: Graph, variables: Variables) -> None:
    _check_shapes(blocks)
    _check_steps(blocks)
    seconds = blocks.price / PRICE_PER_SECOND
    require(seconds <= MAX_BLOCK_SECONDS, f"its blocks would take {seconds / 86400:.2g} days to multiply")
    require(graph.root < graph.leaves + len(graph.operations), "the root is not a node")
    require(sum(blocks.volumes[: blocks.tables]) == len(blocks.entries), "the tables do not fit their entries")
    nodes = graph.leaves + len(graph.operations)
    require(np.all((blocks.entries >= ZERO) & (blocks.entries < nodes)), "an entry of a table is not a node")
    check_graph(_with_one_root(blocks, graph), variables)


def _check_shapes(blocks: Blocks) -> None:
    starts, lengths = blocks.axis_starts, np.diff(blocks.axis_starts)
    require(len(blocks.steps) % 2 == 0 and len(lengths) == len(blocks.steps) + 1, "the steps do not match the blocks")
    require(
        starts[0] == 0 and starts[-1] == len(blocks.axes) and np.all(starts[:-1] <= starts[1:]),
        "the blocks' starts are out of order",
    )
    require(lengths.max() <= _MAX_AXES and not lengths[-1], "a block has too many axes")
    require(np.all(blocks.sizes >= 2), "an axis has fewer than two positions")
    require(np.all((blocks.axes >= 0) & (blocks.axes < len(blocks.sizes))), "a block has an unknown axis")
    require(all(len(set(scope)) == len(scope) for scope in blocks.scopes), "a block has an axis twice")


def _check_steps(blocks: Blocks) -> None:
    made = blocks.tables + np.arange(len(blocks.steps)) // 2
    require(np.array_equal(np.sort(blocks.steps), np.arange(len(blocks.steps))), "a block is not used exactly once")
    require(np.all(blocks.steps < made), "a block comes before its operand")
    scopes = blocks.scopes
    mentions = Counter(chain.from_iterable(scopes[: blocks.tables]))
    for scope, (left, right) in polled(zip(scopes[blocks.tables :], blocks.pairs, strict=True)):
        mentions.subtract(set(scopes[left]).intersection(scopes[right]))
        kept = {axis for axis in scopes[left] + scopes[right] if mentions[axis] > 1}
        require(kept == set(scope), "a step does not sum out just the axes that no other block has")


def _with_one_root(blocks: Blocks, graph: Graph) -> Graph:
    """The product of the sum of each table. It is smooth and decomposable just when the whole circuit is."""
    one, present = graph.leaves + len(graph.operations), blocks.entries != ZERO
    lengths = np.diff(starts_of(present)[starts_of(blocks.volumes[: blocks.tables])])
    require(len(graph.starts) and graph.starts[-1] == len(graph.children), "the nodes' starts do not match the edges")
    entries = np.where(blocks.entries == ONE, one, blocks.entries.astype(np.int64))[present]
    return Graph(
        graph.leaves,
        np.concatenate([graph.operations, [PRODUCT], np.full(blocks.tables, SUM), [PRODUCT]]),
        np.concatenate([graph.starts, len(graph.children) + np.cumsum([0, *lengths, blocks.tables])]),
        np.concatenate([graph.children, entries, one + 1 + np.arange(blocks.tables)]),
        one + blocks.tables + 1,
    )
