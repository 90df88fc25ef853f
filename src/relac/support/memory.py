"""How much memory a process uses, and how much the system lets it have.

On Linux the figures come from /proc, since importing psutil would add a tenth to a small job.
"""

from __future__ import annotations

import errno
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

_PROC = "/proc"
# By the type of the mounted file system. Past memory.high a process is not killed, but slowed to a crawl.
_LIMIT_FILES = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}
# What Python, the dynamic loader and native libraries say in place of raising MemoryError.
_SHORTAGES = ("can't start new thread", "failed to map segment", "cannot map zero-fill", "cannot allocate memory")


class Usage(NamedTuple):
    """In bytes. `ulimit -v` bounds what is mapped, and `ulimit -d` the data, which is 0 where it is not known."""

    resident: int
    mapped: int
    data: int


def usage(process: int | None = None) -> Usage:
    """Of this process or another. One that has ended uses nothing."""
    try:
        with open(f"{_PROC}/{process or 'self'}/statm", "rb") as file:
            pages = file.read().split()
        return Usage(*(int(pages[field]) * resource.getpagesize() for field in (1, 0, 5)))
    except OSError:
        import psutil

        try:
            info = psutil.Process(process).memory_info()
        except psutil.Error:
            return Usage(0, 0, 0)
        return Usage(info.rss, info.vms, 0)


def resident_memory(process: int | None = None) -> int:
    return usage(process).resident


def ulimits() -> dict[str, int]:
    """The shell's limits on memory that are set, in bytes, by their option of `ulimit`."""
    limits = {"-v": resource.getrlimit(resource.RLIMIT_AS)[0], "-d": resource.getrlimit(resource.RLIMIT_DATA)[0]}
    return {option: size for option, size in limits.items() if size != resource.RLIM_INFINITY}


def mappable_memory() -> int:
    """How much more the system lets this process map, whether or not it is used."""
    limits = ulimits()
    if not limits:
        return sys.maxsize
    now = usage()
    return min(size - (now.mapped if option == "-v" else now.data) for option, size in limits.items())


@cache
def machine_memory() -> int:
    """The least of the machine's memory and the limits of this process's control group and of those above it."""
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_control_group_limits()])


def _control_group_limits() -> Iterator[int]:
    groups = {}
    for line in _lines(f"{_PROC}/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = group
    for fields in map(str.split, _lines(f"{_PROC}/self/mountinfo")):
        root, mount, kind, options = fields[3], fields[4], fields[-3], fields[-1].split(",")
        if kind in groups and (kind == "cgroup2" or "memory" in options):
            # A container mounts only its own part of the tree.
            steps = os.path.relpath(groups[kind], root).split(os.sep)
            for depth in range(1 if os.pardir in steps else len(steps) + 1):
                for name in _LIMIT_FILES[kind]:
                    yield from map(int, filter(str.isdecimal, _lines(os.path.join(mount, *steps[:depth], name))))


def _lines(path: str) -> list[str]:
    with suppress(OSError), open(path, "rb") as file:
        return list(map(os.fsdecode, file.read().splitlines()))
    return []


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether this error, or one that caused it, is the system refusing memory."""
    while error is not None:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
            return True
        if isinstance(error, ImportError | RuntimeError) and any(words in str(error).lower() for words in _SHORTAGES):
            return True
        error = error.__cause__
    return False
