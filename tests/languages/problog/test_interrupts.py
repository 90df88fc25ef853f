"""The SAT calls of the well-founded check leave Ctrl-C to the host, and still stop at a limit."""

import subprocess
import sys

import pytest

from relac import LimitError
from relac.languages.problog.translation.gates import Gates
from relac.languages.problog.translation.well_founded import _Worlds
from relac.support.monitor import Monitor

HOST = """
import os, signal, subprocess
from relac import LimitError
from tests.languages.problog.test_interrupts import hard_search

seen, search = [], hard_search(0.5)
signal.signal(signal.SIGINT, lambda *_: seen.append(1))
sender = subprocess.Popen(["sh", "-c", f"while kill -INT {os.getpid()}; do sleep 0.02; done"])
try:
    search()
except LimitError:
    print("stopped", len(seen) > 1)
finally:
    sender.kill()
"""


def hard_search(seconds, holes=14):
    """For a world with one pigeon more than there are holes, which no solver can rule out in hours."""
    import pysat.solvers  # noqa: F401 (not within the limit)

    gates = Gates()
    pigeons = [gates.choose([1 / holes] * holes) for _ in range(holes + 1)]
    pairs = [(one, other) for at, one in enumerate(pigeons) for other in pigeons[:at]]
    apart = gates.all_of(-gates.both(one[hole], other[hole]) for one, other in pairs for hole in range(holes))
    return lambda: _Worlds(gates, Monitor(time_limit=seconds)).find(apart)


def test_a_limit_stops_the_solver():
    with pytest.raises(LimitError, match="time limit"):
        hard_search(0.05)()


def test_every_ctrl_c_reaches_the_handler_of_the_host(pytestconfig):
    done = subprocess.run([sys.executable, "-c", HOST], capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert (done.returncode, done.stdout) == (0, "stopped True\n"), done.stderr
