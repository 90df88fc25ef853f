"""Whole-process time and peak memory under limits, and the tables that every benchmark prints."""

from __future__ import annotations

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

RELAC = (sys.executable, "-m", "relac")
DATA = Path(__file__).resolve().parent.parent / "data"
MB = 2**20
GB = 2**30


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    # "timeout", "memory" or "status N", or None when it succeeded.
    failure: str | None
    stdout: str
    stderr: str

    def checked(self) -> Run:
        if self.failure:
            raise SystemExit(f"a measured command failed ({self.failure}): {self.stderr[-500:]}")
        return self


def run(
    command: Iterable[object], time_limit: float = 300, memory_limit: int = 12 * GB, cwd: Path | None = None
) -> Run:
    """Peak memory is that of the process and its descendants together."""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err, cwd=cwd, start_new_session=True)
        done = threading.Event()
        peak, failure = 0, None

        def watch() -> None:
            nonlocal peak, failure
            while not failure and not done.wait(0.05):
                peak = max(peak, _memory_of_tree(process.pid))
                late = time.perf_counter() - start > time_limit
                failure = "timeout" if late else "memory" if peak > memory_limit else None
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            status = process.wait()
            seconds = time.perf_counter() - start
        finally:
            done.set()
            watcher.join()
        out.seek(0)
        err.seek(0)
        texts = (file.read().decode(errors="replace") for file in (out, err))
        return Run(seconds, peak, failure or (f"status {status}" if status else None), *texts)


def _memory_of_tree(pid: int) -> int:
    """The sum of the live processes' high-water marks, which sampling cannot miss as it could a brief peak."""
    total = 0
    # Only this tree is read: a scan of all processes would take a share of the cores that are being measured.
    with suppress(OSError, IndexError):
        total += int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            total += sum(_memory_of_tree(int(child)) for child in children.read_text().split())
    return total


def median_seconds(action: Callable[[], object], budget: float = 0.5, at_least: int = 3) -> float:
    """Repeats `action` for about `budget` seconds."""
    times: list[float] = []
    spent = 0.0
    while len(times) < at_least or spent < budget:
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
        spent += times[-1]
    return statistics.median(times)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)

    lines = [header, ["---", *["--:"] * (len(header) - 1)], *([cell(value) for value in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
