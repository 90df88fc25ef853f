"""Asks goatd for a tree decomposition. It is also a script, which tree_decomposition.py runs as a child process.

Both ways it takes and gives 32-bit integers. The question is the number of vertices, whether to use FlowCutter, a
seed, and the edges. The answer is the number of bags, their sizes, their members, and the links between them.
"""

import sys
from array import array
from itertools import chain

import goatd


def decompose(question: bytes) -> bytes:
    vertices, flowcutter, seed, *ends = array("i", question)
    graph = goatd.Graph(vertices, list(zip(ends[::2], ends[1::2], strict=True)))
    # FlowCutter runs for a count of steps, never by the clock, so that plans repeat.
    if flowcutter:
        found = goatd.decompose(graph, order="flowcutter", steps=1)
    else:
        found = goatd.decompose(graph, order="minfill", seed=seed)
    bags = found.bags
    return array("i", chain([len(bags)], map(len, bags), *bags, *found.edges)).tobytes()


if __name__ == "__main__":
    sys.stdout.buffer.write(decompose(sys.stdin.buffer.read()))
