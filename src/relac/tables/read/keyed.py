"""The id and the kept columns of formats in which each set names its own atoms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from relac.support.errors import did_you_mean, warn
from relac.tables.read.blocks import Block, EvidenceFile, Part, Reading, with_kept


def keyed_file(parts: Iterator[Part], reading: Reading) -> EvidenceFile:
    """The first part shows how the keys are spelled, and the types of their values."""
    first = next(parts, None)
    if first is None:
        return EvidenceFile(parts)
    block = first.read()
    keys = list(dict.fromkeys(block.atoms))
    id_name = reading.id_name or reading.id_among(keys)
    names = dict.fromkeys(filter(None, [id_name]))
    for wanted, found in reading.kept_among(keys).items():
        names[found or wanted] = None
        if found is None:
            warn(f"its first sets have no {wanted!r} to keep{did_you_mean(wanted, keys)}", block.file)
    kept = {name: _type_of(cells, name == id_name) for name, cells in with_kept(block, list(names)).kept.items()}
    parts = chain([first], parts)
    parts = (_Keeping(part, list(kept)) for part in parts) if kept else parts
    return EvidenceFile(parts, id_name, kept, keys=[key for key in keys if key not in kept])


def _type_of(values: list[Any], is_id: bool) -> str:
    kinds = {str if type(value) is int and abs(value) >= 2**63 else type(value) for value in values} - {type(None)}
    if kinds == {int}:
        return "int64"
    if is_id or not kinds:
        return "string"
    return "bool" if kinds == {bool} else "double" if kinds <= {int, float} else "string"


class _Keeping(NamedTuple):
    part: Part
    names: Sequence[str]

    @property
    def rows(self) -> int:
        return self.part.rows

    def read(self) -> Block:
        return with_kept(self.part.read(), self.names)

    def portable(self) -> Part:
        return self._replace(part=self.part.portable())
