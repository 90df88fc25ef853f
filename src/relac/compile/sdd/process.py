"""Runs PySDD in a child process, since it holds the GIL, cannot be interrupted, and exits when memory runs out."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np

from relac.compile.sdd.vtree import Vtree
from relac.support.arrays import Ints, starts_of
from relac.support.monitor import Monitor, resident_memory

_POLL_SECONDS = 0.02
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
    job = {"parent": os.getpid(), "path": sys.path, "vtree": vtree.text(), "steps": steps, "clauses": clauses}
    try:
        # These files have no names, so nothing is left on the disk however either process ends.
        with TemporaryFile() as question, TemporaryFile() as answer, TemporaryFile() as messages:
            question.write(json.dumps(job, default=str).encode())
            question.seek(0)
            if status := _run(question, answer, messages, monitor):
                messages.seek(0)
                said = messages.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise monitor.error(f"PySDD stopped with status {status}" + f" ({said})" * bool(said))
            answer.seek(0)
            numbers = np.frombuffer(answer.read(), dtype=np.int64)
    except OSError as error:
        raise monitor.error(f"PySDD could not be run ({error.strerror})") from None
    end = 2 + 3 * numbers[1]
    places, literals, sizes = numbers[2:end].reshape(-1, 3).T
    return Sdd(int(numbers[0]), places, literals, starts_of(sizes), numbers[end:].reshape(-1, 2))


def _run(question: IO[bytes], answer: IO[bytes], messages: IO[bytes], monitor: Monitor) -> int:
    child = subprocess.Popen([sys.executable, "-P", _WORKER], stdin=question, stdout=answer, stderr=messages)
    try:
        while child.poll() is None:
            monitor.poll()
            monitor.reserve(resident_memory(child.pid), "the SDD")
            with suppress(subprocess.TimeoutExpired):
                child.wait(_POLL_SECONDS)
    finally:
        child.kill()
        child.wait()
    return child.returncode
