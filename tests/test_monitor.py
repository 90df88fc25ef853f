import threading

import pytest

from relac import InputError, LimitError
from relac._monitor import Monitor, parse_size, resident_memory


def spin(monitor):
    with monitor.watching():
        monitor.stage("spinning", advice="try less")
        while True:
            try:
                sum(range(100))
            except Exception:
                continue


def test_a_time_limit_stops_python_code_that_never_polls():
    with pytest.raises(LimitError, match=r"time limit of 0.05 s reached while spinning .*; try less"):
        spin(Monitor(time_limit=0.05))


def test_a_limit_stops_only_its_own_thread():
    raised = []
    thread = threading.Thread(target=lambda: raised.append(pytest.raises(LimitError, spin, Monitor(time_limit=0.05))))
    thread.start()
    thread.join()
    assert len(raised) == 1


def test_a_memory_limit_stops_gradual_growth():
    hoard = []
    with pytest.raises(LimitError, match="memory limit"), Monitor(memory_limit=resident_memory() + 2**25).watching():
        while len(hoard) < 200_000:
            hoard.append(bytes([1]) * 10_000)
            sum(range(500))


def test_a_large_allocation_is_refused_beforehand():
    with pytest.raises(LimitError, match="the table would take 1 TB"):
        Monitor().reserve(2**40, "the table")


def test_sizes():
    assert list(map(parse_size, ["4096", "500MB", "1.5g", "2 GiB"])) == [4096, 500 * 2**20, 3 * 2**29, 2**31]
    for text in ("", "0", "-1G", "lots", "1e9"):
        with pytest.raises(InputError):
            parse_size(text)
