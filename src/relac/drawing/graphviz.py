"""Has Graphviz's `dot` place the boxes and edges. It is told only their sizes, never any text."""

from __future__ import annotations

import shutil
import subprocess
import time
from collections import defaultdict
from collections.abc import Sequence

from relac.support.monitor import check_limits

XY = tuple[float, float]

_POINTS_PER_INCH = 72
_MOST_SECONDS = 20.0
_POLL_SECONDS = 0.1


def placed(sizes: Sequence[XY], edges: Sequence[tuple[int, int]]) -> tuple[list[XY], list[list[XY]]] | None:
    """The fields of a Layout, or None if `dot` is missing, fails or is slow."""
    lines = ['digraph { nodesep=0.22; ranksep=0.5; node [shape=box, fixedsize=true, label=""]; edge [dir=none];']
    for box, (width, height) in enumerate(sizes):
        lines.append(f"{box} [width={width / _POINTS_PER_INCH:.4f}, height={height / _POINTS_PER_INCH:.4f}];")
    output = _run("\n".join([*lines, *(f"{upper} -> {lower};" for upper, lower in edges), "}"]))
    try:
        return _parsed(output, len(sizes), edges)
    except (ValueError, LookupError):
        return None


def _run(graph: str) -> str:
    if not (program := shutil.which("dot")):
        return ""
    deadline, pipe = time.monotonic() + _MOST_SECONDS, subprocess.PIPE
    try:
        process = subprocess.Popen([program, "-Tplain"], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    except OSError:
        return ""
    with process:
        unsent: bytes | None = graph.encode()
        try:
            while time.monotonic() < deadline:
                try:
                    return process.communicate(unsent, _POLL_SECONDS)[0].decode(errors="replace")
                except subprocess.TimeoutExpired:
                    unsent = None
                    check_limits()
        finally:
            process.kill()
    return ""


def _parsed(output: str, count: int, edges: Sequence[tuple[int, int]]) -> tuple[list[XY], list[list[XY]]]:
    rows = [line.split() for line in output.replace("\\\n", "").splitlines()]
    height = float(rows[0][3])

    def points(words: list[str]) -> list[XY]:
        pairs = zip(map(float, words[::2]), map(float, words[1::2]), strict=True)
        return [(x * _POINTS_PER_INCH, (height - y) * _POINTS_PER_INCH) for x, y in pairs]

    centres = {int(row[1]): points(row[2:4])[0] for row in rows if row[0] == "node"}
    curves: dict[tuple[int, int], list[list[XY]]] = defaultdict(list)
    for row in rows:
        if row[0] == "edge":
            curves[int(row[1]), int(row[2])].append(points(row[4 : 4 + 2 * int(row[3])]))
    return [centres[box] for box in range(count)], [curves[edge].pop() for edge in edges]
