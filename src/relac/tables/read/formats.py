"""Tells the evidence formats apart, and hands each file to its reader. A reader is imported only when it is needed."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack

from relac.support.compressed import split_compression, unpacked
from relac.support.errors import EvidenceError, InputError
from relac.support.files import open_to_read, read_rest
from relac.support.text import decode, marked_encoding
from relac.tables.read.blocks import EvidenceFile, Pairs, Reading, ReadPart, block_of
from relac.tables.read.keyed import keyed_file
from relac.tables.read.lines import Lines

STANDARD_INPUT = "-"

_BY_EXTENSION = {
    **dict.fromkeys((".jsonl", ".ndjson"), "jsonl"),
    **dict.fromkeys((".csv", ".tsv", ".tab"), "csv"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    ".xlsx": "csv",
    ".db": "db",
    ".json": "json",
    ".inst": "inst",
    ".evid": "evid",
    ".rdef": "rdef",
}
_OPENINGS = {
    "json": r"\s*\[\s*[{\]]",
    "jsonl": r"\s*(?:\{|$)",
    "inst": r"(?s)\s*<.*<instantiation\b",
    "rdef": r"\s*<",
    "evid": r"\s*\d+\s+\d+ +\d[\d\s]*$",
}
_MODELS = (".net", ".bif", ".xmlbif", ".xdsl", ".uai", ".rbn", ".rst", ".pl", ".pbn", ".mln", ".ac", ".lmap")
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_HEAD = 4096


def is_named_as_evidence(file: str) -> bool:
    """An .rdef or .db file is a domain first."""
    return _BY_EXTENSION.get(_extension(file)) not in (None, "rdef", "db")


def _extension(file: str) -> str:
    return os.path.splitext(split_compression(file)[0])[1].lower()


class Input:
    """An evidence file, a folder of Parquet files, or standard input. Only a `kept` pipe can be opened twice."""

    def __init__(self, file: str, kept: bool = False) -> None:
        self._piped = file == STANDARD_INPUT
        self.name = "standard input" if self._piped else file
        self._path = os.path.abspath(file) if not self._piped and os.path.isfile(file) else None
        self._copy = None
        self._is_folder = not self._piped and os.path.isdir(file)
        if kept and not self._path and not self._is_folder:
            import shutil
            import tempfile

            copy = tempfile.TemporaryFile()  # noqa: SIM115
            with self._stream() as stream:
                shutil.copyfileobj(stream, copy)
            self._copy = copy

    def _stream(self) -> io.BufferedReader:
        if self._copy:
            self._copy.seek(0)
        if self._copy or self._piped:
            try:
                return open(self._copy.fileno() if self._copy else 0, "rb", closefd=False)
            except OSError as error:
                raise InputError(f"cannot read: {error.strerror}", self.name) from None
        stream = open_to_read(self.name)
        assert isinstance(stream, io.BufferedReader)
        return stream

    def open(self, reading: Reading) -> EvidenceFile:
        if self._is_folder:
            from relac.tables.read.parquet_rows import read_parquet_folder

            return read_parquet_folder(self.name, reading)
        with ExitStack() as on_failure:
            stored = on_failure.enter_context(self._stream())
            stream = unpacked(stored, self.name)
            # Other processes can read a run of the file by themselves only if it is stored as it is read.
            path = self._path if stream is stored else None
            format = self._format(stream.peek(_HEAD)[:_HEAD])
            if reading.keeps_all and format not in ("csv", "xlsx", "parquet"):
                raise InputError("facts are read from a table with a header: CSV, TSV, .xlsx or Parquet", self.name)
            file = self._read(stream, format, path, reading)
            on_failure.pop_all()
        return file

    def _format(self, head: bytes) -> str:
        extension = _extension(self.name)
        if extension in _MODELS:
            raise EvidenceError("this is a model, domain or circuit, not evidence", self.name)
        if head.startswith(_OLD_WORKBOOK) or (head.startswith(_ZIP) and extension in (".zip", ".ods")):
            raise EvidenceError(
                "this is an archive or a kind of workbook that is not read; use CSV or .xlsx", self.name
            )
        if head.startswith(_ZIP):
            return "xlsx"
        if head.startswith(b"PAR1\x15"):
            return "parquet"
        if extension in _BY_EXTENSION:
            return _BY_EXTENSION[extension]
        wide = marked_encoding(head) or ""
        text = head.decode(wide if wide.startswith("utf") else "utf-8", errors="replace")
        return next((format for format, opening in _OPENINGS.items() if re.match(opening, text)), "csv")

    def _read(self, stream: io.BufferedReader, format: str, path: str | None, reading: Reading) -> EvidenceFile:
        if format == "xlsx":
            from relac.tables.read.workbook import sheet_as_csv

            with stream:
                text = io.BytesIO(sheet_as_csv(read_rest(stream), self.name))
            return self._read(io.BufferedReader(text), "csv", None, reading._replace(text_encoding="utf-8"))
        if format == "parquet":
            from relac.tables.read.parquet_rows import read_parquet

            return read_parquet(stream, self.name, path, reading)
        if format == "csv":
            from relac.tables.read.csv_rows import read_csv

            return read_csv(Lines(stream, self.name, path, reading.text_encoding), reading)
        if format in ("json", "jsonl"):
            from relac.tables.read.json_rows import read_json, read_json_lines

            read = read_json if format == "json" else read_json_lines
            return read(Lines(stream, self.name, path, reading.text_encoding, format == "jsonl"), reading)
        with stream:
            sets, places = _read_whole(read_rest(stream), self.name, format, reading)
        spans = (slice(first, first + reading.rows) for first in range(0, len(sets), reading.rows))
        parts = (ReadPart(block_of(self.name, sets[at], places[at], format != "evid")) for at in spans)
        return keyed_file(parts, reading) if reading.keep else EvidenceFile(parts)


def _read_whole(data: bytes, file: str, format: str, reading: Reading) -> tuple[list[Pairs], Sequence[int]]:
    source = decode(data, file, reading.text_encoding)
    if format == "inst":
        from relac.tables.read.inst import read_inst

        return [read_inst(source, reading)], [0]
    if format == "evid":
        from relac.tables.read.evid import read_evid

        sets = read_evid(source, reading.evid_layout)
        return sets, range(1, len(sets) + 1) if len(sets) > 1 else [0]
    if format == "db":
        from relac.languages.mln.database import read_databases

        databases = [each.literals for each in read_databases(source)]
        sets = [list(dict.fromkeys((each.atom, each.value) for each in literals)) for literals in databases]
        return sets, [literals[0].line if literals else 0 for literals in databases]
    from relac.tables.read.rdef_cases import read_rdef_sets

    return read_rdef_sets(source)
