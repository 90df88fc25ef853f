import contextlib
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from relac import InputError, LimitError
from relac.support import monitor as monitor_module
from relac.support.monitor import Monitor, parse_size, resident_memory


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
    with ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(spin, Monitor(time_limit=0.05)).exception(), LimitError)


def test_a_limit_holds_even_if_its_exception_is_swallowed_or_replaced(monkeypatch):
    monkeypatch.setattr(monitor_module, "_RETHROW_SECONDS", 0.05)
    with pytest.raises(LimitError, match="time limit"), Monitor(time_limit=0.01).watching():
        for _ in range(2):
            with suppress(BaseException):
                while True:
                    sum(range(100))
        raise ImportError


def test_a_limit_that_strikes_as_the_watch_ends_is_still_a_limit_error():
    exits = []

    def dawdle_in_exit(frame, event, _):
        if event == "call" and frame.f_code.co_name == "__exit__":
            exits.append(frame.f_code)
            while len(exits) == 1:
                sum(range(100))

    try:
        with pytest.raises(LimitError, match="time limit"):
            Monitor(time_limit=0.2).run(lambda: sys.setprofile(dawdle_in_exit))
    finally:
        sys.setprofile(None)
    assert exits[0].co_filename == contextlib.__file__


def test_a_memory_limit_stops_gradual_growth():
    hoard = []

    def grow():
        while len(hoard) < 200_000:
            hoard.append(bytes([1]) * 10_000)
            sum(range(500))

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
