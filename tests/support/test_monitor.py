import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from relac import InputError, LimitError
from relac.support.memory import resident_memory
from relac.support.monitor import Monitor, check_limits, parse_size, polled


def spin(monitor):
    with monitor.watching():
        monitor.stage("spinning", advice="try less")
        for _ in polled(itertools.count()):
            pass


def test_a_time_limit_stops_a_loop_that_polls():
    with pytest.raises(LimitError, match=r"time limit of 0.05 s reached while spinning .*; try less"):
        spin(Monitor(time_limit=0.05))


def test_a_limit_stops_only_its_own_thread():
    with ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(spin, Monitor(time_limit=0.05)).exception(), LimitError)
    check_limits()


def test_nothing_is_thrown_into_code_that_does_not_poll():
    monitor, lock, cleaned = Monitor(time_limit=0.01), threading.Lock(), []
    with pytest.raises(LimitError, match="time limit"), monitor.watching():
        with lock:
            while not monitor.passed:
                time.sleep(0.01)
            cleaned += range(10**5)
        check_limits()
    assert len(cleaned) == 10**5 and not lock.locked()


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("can't start new thread"), ImportError("x.so: failed to map segment")]
)
def test_memory_that_the_system_refuses_is_a_limit(error):
    with pytest.raises(LimitError, match="out of memory"), Monitor().watching():
        raise ImportError("numpy cannot be imported") from error


def test_a_memory_limit_stops_gradual_growth():
    hoard = []

    def grow():
        while len(hoard) < 200_000:
            hoard.append(bytes([1]) * 10_000)
            sum(range(500))
            check_limits()

    with pytest.raises(LimitError, match="memory limit"):
        Monitor(memory_limit=resident_memory() + 2**25).run(grow)


def test_a_large_allocation_is_refused_beforehand():
    with pytest.raises(LimitError, match="the table would take 1 TB"):
        Monitor().reserve(2**40, "the table")


def test_sizes():
    assert list(map(parse_size, ["4096", "500MB", "1.5g", "2 GiB"])) == [4096, 500 * 2**20, 3 * 2**29, 2**31]
    for text in ("", "0", "-1G", "lots", "1e9"):
        with pytest.raises(InputError):
            parse_size(text)
