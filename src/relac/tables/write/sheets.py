"""Results as every writer takes them: numbers in blocks, and a layout that names the columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np

from relac.circuits.queries.answers import Batch
from relac.support.arrays import Floats, Ints, starts_of

ERROR = "error"


class Slot:
    """In a layout's `shape`, stands for the value of the next column."""


SLOT = Slot()


class Layout(NamedTuple):
    names: Sequence[str]
    # By column, for those whose values are positions of states.
    states: dict[int, tuple[str, ...]]
    # A row as JSON: dicts, lists and constants, with a SLOT for each column in turn.
    shape: dict[str, Any]
    # Answers may fail, and so have an error column. Samples do not.
    has_errors: bool
    id_name: str | None = None
    id_type: Any = "string"


@dataclass(frozen=True, eq=False)
class Sheet:
    """Side by side, `groups` hold the layout's columns. A value that is not finite is missing."""

    groups: Sequence[Floats]
    # A list, or an Arrow array.
    ids: Any = None
    errors: dict[int, str] = field(default_factory=dict)
    # For the readable table: the answers themselves, and what lists where each set came from.
    batch: Batch | None = None
    places: Callable[[], list[str]] = list

    def __len__(self) -> int:
        return len(self.groups[0])

    def values(self) -> Floats:
        return np.hstack(self.groups, dtype=np.float64)

    def id_list(self) -> list[Any]:
        return self.ids if isinstance(self.ids, list) else self.ids.to_pylist()


class Writer(Protocol):
    """Any thread or machine can render a sheet. One then writes them all, in order."""

    layout: Layout

    def render(self, sheet: Sheet) -> Any: ...

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None: ...


def write_below(header: bytes, stream: BinaryIO, rendered: Iterable[Any]) -> None:
    """The header waits for the first rows, so that a job that is refused prints nothing."""
    for text in rendered:
        stream.write(header)
        stream.write(text)
        header = b""
    stream.write(header)


def id_texts(ids: list[Any], missing: str | None) -> list[Any]:
    return [missing if each is None else str(each) for each in ids] if None in ids else list(map(str, ids))


def packed(texts: Sequence[str]) -> tuple[bytes, Ints]:
    """The texts in a row as UTF-8, and where each starts."""
    joined = "".join(texts)
    sized = texts if joined.isascii() else [text.encode(errors="backslashreplace") for text in texts]
    return joined.encode(errors="backslashreplace"), starts_of(np.fromiter(map(len, sized), np.int64))
