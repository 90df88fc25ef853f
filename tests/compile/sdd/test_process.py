"""PySDD runs in a child process, which limits stop and which is never left behind."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from relac import LimitError
from relac.compile.sdd import process as process_module
from relac.compile.sdd.backend import compile_sdd
from relac.support.monitor import Monitor
from tests.compile.helpers import grid, polynomial


@pytest.fixture
def children(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *words, **how: started.append(popen(*words, **how)) or started[-1])
    return started


def expire(monitor, child):
    monitor.time_limit = 1e-3


def interrupt(monitor, child):
    raise KeyboardInterrupt


def crash(monitor, child):
    child.kill()


@pytest.mark.parametrize(
    ("event", "error", "message"),
    [
        (expire, LimitError, "time limit .* while compiling the SDD"),
        (interrupt, KeyboardInterrupt, None),
        (crash, LimitError, "PySDD stopped with status -9"),
    ],
)
def test_the_child_ends_with_the_job(children, monkeypatch, event, error, message):
    monitor = Monitor()
    monkeypatch.setattr(process_module, "resident_memory", lambda _: event(monitor, children[-1]) or 0)
    with pytest.raises(error, match=message):
        compile_sdd(polynomial(grid(16)), "auto", monitor)
    assert [child.returncode for child in children if child.returncode != 0] == [-signal.SIGKILL]


def test_the_childs_memory_counts_towards_the_limit(children, monkeypatch):
    monitor = Monitor()
    monkeypatch.setattr(monitor, "free_memory", lambda: 2**23 if children else 2**40)
    with pytest.raises(LimitError, match=r"memory limit .*the SDD would take"):
        compile_sdd(polynomial(grid(16)), "auto", monitor)
    assert [child.returncode for child in children if child.returncode != 0] == [-signal.SIGKILL]


def state_of(process):
    """Whether it runs, and the seconds of CPU that it has used."""
    try:
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return False, 0
    return fields[0] != "Z", int(fields[11]) / os.sysconf("SC_CLK_TCK")


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


PARENT = """
from relac.support.monitor import Monitor
from relac.compile.sdd import backend
from relac.compile.sdd import process as process_module
from tests.compile.helpers import grid, polynomial

process_module.resident_memory = lambda child: print(child, flush=True) or 0
backend.compile_sdd(polynomial(grid(16)), "auto", Monitor())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can tie a child to its parent")
def test_a_killed_parent_leaves_no_child():
    with subprocess.Popen(
        [sys.executable, "-c", PARENT], stdout=subprocess.PIPE, cwd=Path(__file__).parents[3]
    ) as parent:
        try:
            child = int(parent.stdout.readline())
            assert eventually(lambda: state_of(child)[1] > 0.3)
        finally:
            parent.kill()
    ended = eventually(lambda: not state_of(child)[0])
    if not ended:
        os.kill(child, signal.SIGKILL)
    assert ended
