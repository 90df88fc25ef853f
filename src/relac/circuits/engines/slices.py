"""Lets a caller run the slices of a long evaluation elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from relac.models.compiled import PRICE_PER_SECOND, Compiled

# Like `map`. The function can be pickled, and gives the same result however often it is called.
Mapper = Callable[[Callable[[int], Any], Iterable[int]], Iterator[Any]]

_LONG_SECONDS = 1

mapper: ContextVar[Mapper | None] = ContextVar("mapper", default=None)


def is_long(compiled: Compiled) -> bool:
    """Whether one evidence set is worth sharing among workers."""
    return compiled.blocks is not None and compiled.blocks.price > _LONG_SECONDS * PRICE_PER_SECOND


@contextmanager
def run_slices_with(chosen: Mapper) -> Iterator[None]:
    token = mapper.set(chosen)
    try:
        yield
    finally:
        mapper.reset(token)
