"""Runs PySDD in a child process, since it holds the GIL, cannot be interrupted, and exits when memory runs out."""

from __future__ import annotations

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relac.compile.sdd.vtree import Vtree
from relac.support.arrays import Ints, starts_of
from relac.support.child import ChildError, run_child
from relac.support.monitor import Monitor, resident_memory

_WORKER = Path(__file__).with_name("worker.py")

TRUE = 1


class Sdd(NamedTuple):
    """Node 0 is false and node 1 is true. Any other is a literal or a decision."""

    root: int
    # By node, its place in the vtree, or -1 for a constant.
    places: Ints
    # By node, its literal, or 0.
    literals: Ints
    # The rows of `elements`, each a prime and a sub, that each node has.
    starts: Ints
    elements: Ints


def conjoin(clauses: list[list[int]], vtree: Vtree, monitor: Monitor) -> Sdd:
    steps = [(place, vtree.children.get(place, ())) for place in vtree.postorder]
    job = {"vtree": vtree.text(), "steps": steps, "clauses": clauses}

    def poll(child: int) -> None:
        monitor.poll()
        monitor.reserve(resident_memory(child), "the SDD")

    try:
        numbers = np.frombuffer(run_child(_WORKER, json.dumps(job).encode(), poll), dtype=np.int64)
    except ChildError as error:
        raise monitor.error(f"PySDD {error}") from None
    end = 2 + 3 * numbers[1]
    places, literals, sizes = numbers[2:end].reshape(-1, 3).T
    return Sdd(int(numbers[0]), places, literals, starts_of(sizes), numbers[end:].reshape(-1, 2))
