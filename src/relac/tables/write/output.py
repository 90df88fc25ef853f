"""Where results go, and in which format."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import BinaryIO, NamedTuple

from relac.circuits.online import OnlineCircuit
from relac.support.errors import InputError
from relac.support.files import write_atomically
from relac.tables.write.sheets import Layout, Writer


class Output(NamedTuple):
    format: str
    # None for standard output.
    path: str | None
    standard: Callable[[], AbstractContextManager[BinaryIO]]
    to_terminal: bool = False

    @property
    def is_folder(self) -> bool:
        return self.path is not None and (self.path.endswith(os.sep) or os.path.isdir(self.path))

    def open(self) -> AbstractContextManager[BinaryIO]:
        return self.standard() if self.path is None else write_atomically(self.path)

    def writer(self, layout: Layout, circuit: OnlineCircuit) -> Writer:
        if self.format == "parquet":
            from relac.tables.write.parquet_writer import ParquetWriter

            return ParquetWriter(layout)
        if self.format == "table":
            from relac.tables.write.terminal import AnswerTableWriter, SampleTableWriter

            return AnswerTableWriter(layout, circuit.states) if layout.has_errors else SampleTableWriter(layout)
        from relac.tables.write.text_writers import CsvWriter, JsonWriter

        if self.format in ("json", "jsonl"):
            return JsonWriter(layout, as_array=self.format == "json")
        return CsvWriter(layout, "," if self.format == "csv" else "\t", self.to_terminal)

    def part_name(self, number: int) -> str:
        return f"part-{number:07}.{'txt' if self.format == 'table' else self.format}"

    @contextmanager
    def draft_folder(self) -> Iterator[str]:
        """A folder that takes the place of `path`, which must be missing or empty, only once it is whole."""
        import shutil

        assert self.path is not None
        target = os.path.realpath(self.path)
        draft = os.path.join(os.path.dirname(target), f".relac-{os.urandom(6).hex()}.part")
        try:
            if os.path.exists(target) and os.listdir(target):
                raise InputError("this folder is not empty; name a file, or a new folder", self.path)
            os.mkdir(draft)
            yield draft
            # A worker that was killed leaves its own draft behind.
            for name in os.listdir(draft):
                if name.startswith("."):
                    os.unlink(os.path.join(draft, name))
            os.replace(draft, target)
        except OSError as error:
            raise InputError(f"cannot write: {error.strerror or error}", self.path) from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)
