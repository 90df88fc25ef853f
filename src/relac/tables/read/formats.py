"""Tells the evidence formats apart, and hands each file to its reader. A reader is imported only when it is needed."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Sequence

from relac.support.errors import EvidenceError, InputError
from relac.support.files import open_to_read, read_rest
from relac.support.text import decode, marked_encoding
from relac.tables.read.blocks import EvidenceFile, Pairs, Reading, ReadPart, block_of
from relac.tables.read.lines import Lines

STANDARD_INPUT = "-"

_BY_EXTENSION = {
    **dict.fromkeys((".jsonl", ".ndjson"), "jsonl"),
    **dict.fromkeys((".csv", ".tsv", ".tab"), "csv"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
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
_MODELS = (".net", ".bif", ".xmlbif", ".xdsl", ".uai", ".rbn", ".rst", ".pl", ".pbn", ".ac", ".lmap")
_PACKED = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive; save the table as CSV",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed; unpack it, or pipe it to standard input (-)",
}
_HEAD = 4096


def is_named_as_evidence(file: str) -> bool:
    """An .rdef file is a domain first."""
    return _BY_EXTENSION.get(os.path.splitext(file)[1].lower()) not in (None, "rdef")


class Input:
    """An evidence file, or standard input. A pipe can be opened only once, unless it is to be `kept`."""

    def __init__(self, file: str, kept: bool = False) -> None:
        self._piped = file == STANDARD_INPUT
        self.name = "standard input" if self._piped else file
        self._path = os.path.abspath(file) if not self._piped and os.path.isfile(file) else None
        self._copy = None
        if kept and not self._path:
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
        stream = self._stream()
        try:
            return self._read(stream, self._format(stream.peek(_HEAD)[:_HEAD]), reading)
        except BaseException:
            stream.close()
            raise

    def _format(self, head: bytes) -> str:
        extension = os.path.splitext(self.name)[1].lower()
        if extension in _MODELS:
            raise EvidenceError("this is a model, domain or circuit, not evidence", self.name)
        for marks, kind in _PACKED.items():
            if head.startswith(marks):
                raise EvidenceError(f"this file is {kind}", self.name)
        if head.startswith(b"PAR1\x15"):
            return "parquet"
        if extension in _BY_EXTENSION:
            return _BY_EXTENSION[extension]
        wide = marked_encoding(head) or ""
        text = head.decode(wide if wide.startswith("utf") else "utf-8", errors="replace")
        return next((format for format, opening in _OPENINGS.items() if re.match(opening, text)), "csv")

    def _read(self, stream: io.BufferedReader, format: str, reading: Reading) -> EvidenceFile:
        if format == "parquet":
            from relac.tables.read.parquet_rows import read_parquet

            return read_parquet(stream, self.name, self._path, reading)
        if format == "csv":
            from relac.tables.read.csv_rows import read_csv

            return read_csv(Lines(stream, self.name, self._path, reading.text_encoding), reading)
        if format in ("json", "jsonl"):
            from relac.tables.read.json_rows import read_json, read_json_lines

            read = read_json if format == "json" else read_json_lines
            return read(Lines(stream, self.name, self._path, reading.text_encoding, format == "jsonl"), reading)
        with stream:
            sets, places = _read_whole(read_rest(stream), self.name, format, reading)
        spans = (slice(first, first + reading.rows) for first in range(0, len(sets), reading.rows))
        return EvidenceFile(ReadPart(block_of(self.name, sets[at], places[at], format != "evid")) for at in spans)


def _read_whole(data: bytes, file: str, format: str, reading: Reading) -> tuple[list[Pairs], Sequence[int]]:
    source = decode(data, file, reading.text_encoding)
    if format == "inst":
        from relac.tables.read.inst import read_inst

        return [read_inst(source)], [0]
    if format == "evid":
        from relac.tables.read.evid import read_evid

        sets = read_evid(source, reading.evid_layout)
        return sets, range(1, len(sets) + 1) if len(sets) > 1 else [0]
    from relac.tables.read.rdef_cases import read_rdef_sets

    return read_rdef_sets(source)
