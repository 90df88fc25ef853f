"""Makes the memory limit hold while a file is read."""

from __future__ import annotations

import resource
from collections.abc import Iterator
from contextlib import contextmanager

from relac.support.memory import usage
from relac.support.monitor import current_monitor, format_size

# The system counts memory that is mapped and the limit what is in use, so the cap leaves a margin.
_MARGIN = 1.25
_SPARE_BYTES = 2**26


@contextmanager
def capped_memory() -> Iterator[None]:
    """Has the system refuse memory well past the limit.

    One `split` or `findall` can take thirty times the size of its text, and the monitor sees nothing until it returns.
    The cap binds the whole process, so it is for the command alone.
    """
    monitor, before = current_monitor(), resource.getrlimit(resource.RLIMIT_DATA)
    mapped = usage().data
    cap = mapped + int(monitor.free_memory() * _MARGIN) + _SPARE_BYTES
    if not mapped or cap >= 2**63 or 0 <= before[0] <= cap:
        yield
        return
    try:
        try:
            resource.setrlimit(resource.RLIMIT_DATA, (cap, before[1]))
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_DATA, before)
    except MemoryError:
        limit = format_size(monitor.memory_limit)
        raise monitor.error(f"memory limit of {limit} reached (the next step would pass it)") from None
