"""A list of arrays that moves to a temporary file once it is large, so that memory does not grow with the rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO, Self

import numpy as np

from relac.support.arrays import Array
from relac.support.errors import LimitError

_MEMORY_BYTES = 2**26


class Spool:
    """Each item is a few arrays. Append them all first, and then read them in order as often as needed."""

    def __init__(self) -> None:
        self._held: list[tuple[Array, ...]] = []
        self._bytes = 0
        self._file: IO[bytes] | None = None
        # How many arrays each item in the file has.
        self._filed: list[int] = []

    def append(self, *arrays: Array) -> None:
        self._bytes += sum(array.nbytes for array in arrays)
        if self._bytes <= _MEMORY_BYTES:
            self._held.append(arrays)
            return
        import tempfile

        try:
            self._file = self._file or tempfile.TemporaryFile(prefix="relac-")  # noqa: SIM115
            for array in arrays:
                np.save(self._file, array, allow_pickle=False)
            self._file.flush()
        except OSError as error:
            cause = f"cannot keep the rows in a temporary file ({error.strerror or error})"
            raise LimitError(f"{cause}; set TMPDIR to a folder with room") from None
        self._filed.append(len(arrays))

    def __iter__(self) -> Iterator[tuple[Array, ...]]:
        yield from self._held
        if self._file:
            self._file.seek(0)
            for count in self._filed:
                yield tuple(np.load(self._file, allow_pickle=False) for _ in range(count))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._held, self._file, self._filed = [], None, []
