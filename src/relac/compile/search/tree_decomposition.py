"""Tree decompositions of a graph: from goatd where it is installed, and otherwise from our own greedy orders.

goatd cannot be interrupted, and a budget by the clock would make its result differ from run to run. So it runs in a
child process, unless the graph is so small that it ends within half a second whatever the edges are.
"""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relac import _core
from relac.support.arrays import Ints, starts_of

_WORKER = Path(__file__).with_name("goatd_worker.py")
# Below this product of vertices and edges, FlowCutter's rounds count as no step at all and it runs for long.
_MIN_FLOWCUTTER_SIZE = 10_000
# The largest jobs that are done in this process.
_QUICK_FLOWCUTTER_SIZE = 100_000
_QUICK_MINFILL_VERTICES = 1000

# It may raise. It gets the id of the child process, while there is one.
Poll = Callable[[int | None], None]


class Bags(NamedTuple):
    starts: Ints
    members: Ints
    # The tree, as pairs of bags.
    links: Ints


def tree_decomposition(variables: int, edges: Ints, flowcutter: bool, seed: int, poll: Poll) -> Bags:
    """Of the vertices 0 to `variables`. Without `flowcutter` it is by min-fill, whose ties the seed breaks."""
    size = variables * len(edges)
    flowcutter = flowcutter and size >= _MIN_FLOWCUTTER_SIZE
    if find_spec("goatd"):
        question = np.concatenate([[variables + 1, flowcutter, seed], edges.ravel()]).astype(np.int32).tobytes()
        quick = size <= _QUICK_FLOWCUTTER_SIZE if flowcutter else variables <= _QUICK_MINFILL_VERTICES
        if answer := _in_this_process(question) if quick else _in_a_child(question, poll):
            numbers = np.frombuffer(answer, dtype=np.int32)
            sizes, rest = np.split(numbers[1:], numbers[:1])
            return Bags(starts_of(sizes), *np.split(rest, [sizes.sum()]))
    # Min-degree stands in for FlowCutter, as a plan that differs from min-fill's.
    return Bags(*_core.greedy_bags(variables, edges.astype(np.int32).ravel(), flowcutter, seed, lambda _: poll(None)))


def _in_this_process(question: bytes) -> bytes:
    from relac.compile.search.goatd_worker import decompose

    return decompose(question)


def _in_a_child(question: bytes, poll: Poll) -> bytes | None:
    """None where the host allows no child process, or it fails."""
    from relac.support.child import ChildError, run_child

    try:
        return run_child(_WORKER, question, poll)
    except ChildError:
        return None
