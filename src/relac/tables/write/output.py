"""Where results go, and in which format."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import BinaryIO, NamedTuple

from relac.circuits.online import OnlineCircuit
from relac.support.compressed import write_packed
from relac.support.drafts import draft_folder, replaced
from relac.support.errors import InputError
from relac.support.files import writing
from relac.tables.write.sheets import Layout, Writer


class Output(NamedTuple):
    format: str
    # None for standard output.
    path: str | None
    standard: Callable[[], AbstractContextManager[BinaryIO]]
    to_terminal: bool = False
    # An extension, such as ".gz".
    compression: str = ""
    # Takes a closing line, which is not part of the results.
    summarise: Callable[[str], None] = lambda _: None

    @property
    def is_folder(self) -> bool:
        return self.path is not None and (self.path.endswith(os.sep) or os.path.isdir(self.path))

    def open(self) -> AbstractContextManager[BinaryIO]:
        return self.standard() if self.path is None else write_packed(self.path)

    def writer(self, layout: Layout, circuit: OnlineCircuit) -> Writer:
        if self.format == "parquet":
            from relac.tables.write.parquet_writer import ParquetWriter

            return ParquetWriter(layout)
        if self.format == "xlsx":
            from relac.tables.write.xlsx_writer import XlsxWriter

            return XlsxWriter(layout)
        if self.format == "table":
            from relac.tables.write.terminal import AnswerTableWriter, SampleTableWriter

            return AnswerTableWriter(layout, circuit.states) if layout.has_errors else SampleTableWriter(layout)
        from relac.tables.write.text_writers import CsvWriter, JsonWriter

        if self.format in ("json", "jsonl"):
            return JsonWriter(layout, as_array=self.format == "json")
        return CsvWriter(layout, "," if self.format == "csv" else "\t", self.to_terminal)

    def part_name(self, number: int) -> str:
        return f"part-{number:07}.{'txt' if self.format == 'table' else self.format}{self.compression}"

    @contextmanager
    def draft_folder(self) -> Iterator[str]:
        """A folder that takes the place of `path`, which must be missing or empty, only once it is whole."""
        assert self.path is not None
        with writing(self.path), draft_folder(os.path.realpath(self.path)) as draft:
            yield draft

    def check_folder(self) -> None:
        if self.path is None or not self.is_folder or not os.path.exists(self.path):
            return
        # A shell would be left standing in the folder that was replaced.
        if os.path.samefile(self.path, os.curdir) or os.path.ismount(os.path.realpath(self.path)):
            raise InputError("this folder is in use and cannot be replaced; name a file, or a new folder", self.path)
        with writing(self.path):
            replaced(self.path)
            if os.listdir(self.path):
                raise InputError("this folder is not empty; name a file, or a new folder", self.path)
