"""Evidence sets as every reader delivers them: in blocks, with each distinct cell kept once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from relac.circuits.evidence import UNOBSERVED
from relac.models.atoms import canonical, find_state
from relac.support.arrays import Ints, starts_of
from relac.support.errors import EvidenceError, RelacError, did_you_mean, without_suggestions

DEFAULT_ID = "id"
# How people, R, pandas, spreadsheets and databases write a missing value.
_MISSING = frozenset({"", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "None", "null", "NULL", "\\N"})

Pairs = Sequence[tuple[str, object]]


@dataclass(frozen=True, eq=False)
class Block:
    """Set r holds the cells `codes[starts[r]:starts[r + 1]]`, and cell c says that `atoms[c]` is `values[c]`."""

    file: str | None
    atoms: Sequence[str]
    values: Sequence[Any]
    codes: Ints  # int32
    starts: Ints  # int64
    # The line of each set, or its row if the file has no lines.
    places: Ints
    has_lines: bool = True
    # Why a set could not be read.
    faults: dict[int, str] = field(default_factory=dict)
    # An Arrow array with the id of each set. In text files ids are cells like any other.
    ids: Any = None
    # Warnings about how it was read.
    notes: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.places)

    def pairs(self, row: int) -> Pairs:
        codes = self.codes[self.starts[row] : self.starts[row + 1]].tolist()
        return [(self.atoms[code], self.values[code]) for code in codes]

    def rows_with(self, chosen: Ints) -> tuple[Ints, Ints]:
        """The row and code of each occurrence of the cells that `chosen` marks."""
        found = np.flatnonzero(chosen[self.codes])
        return np.searchsorted(self.starts, found, side="right") - 1, self.codes[found]

    def place(self, row: int) -> str:
        number = int(self.places[row])
        if not number:
            return self.file or ""
        return f"{self.file}:{number}" if self.has_lines else f"{self.file}, row {number}"

    def located(self, cause: str, row: int) -> str:
        return str(RelacError(cause, self.place(row)))


class Part(Protocol):
    """A run of sets that any thread can turn into a block."""

    @property
    def rows(self) -> int:
        """No fewer than it has."""

    def read(self) -> Block: ...

    def portable(self) -> Part:
        """The same for another machine, which reads it from the file if it can."""


class ReadPart(NamedTuple):
    """A part that is a block already."""

    block: Block

    @property
    def rows(self) -> int:
        return len(self.block)

    def read(self) -> Block:
        return self.block

    def portable(self) -> Part:
        return self


class Reading(NamedTuple):
    """How evidence files are to be read."""

    # The states of an atom. Raises RelacError for one that takes no evidence.
    states_of: Callable[[str], Sequence[str]]
    # The most sets in one part.
    rows: int
    id_name: str | None = None
    text_encoding: str | None = None
    evid_layout: str | None = None

    def is_atom(self, name: str) -> bool:
        try:
            with without_suggestions():
                self.states_of(name)
        except RelacError:
            return False
        return True

    def id_among(self, names: Iterable[str]) -> str | None:
        """Which of these columns or keys is the id."""
        if self.id_name is not None:
            return self.id_name if self.id_name in names else None
        return next((name for name in names if name.lower() == DEFAULT_ID and not self.is_atom(name)), None)

    def id_column(self, names: Sequence[str], file: str | None, line: int | None) -> str | None:
        """The id of a table, which must have the one that was asked for."""
        if self.id_name is not None and self.id_name not in names:
            cause = f"there is no id column {self.id_name!r}{did_you_mean(self.id_name, names)}"
            raise EvidenceError(cause, file, line)
        return self.id_among(names)

    def check_columns(self, names: Sequence[str], id_name: str | None, file: str | None, line: int | None) -> None:
        """Raise unless every column is the id or an atom, and none is repeated."""
        seen = set()
        for name in names:
            if canonical(name) in seen:
                raise EvidenceError(f"column {name!r} is repeated", file, line)
            seen.add(canonical(name))
            try:
                if name != id_name:
                    self.states_of(name)
            except RelacError as error:
                advice = (
                    ""
                    if id_name or not file or error.cause.endswith("?")
                    else " (to carry a column through, name it with --id)"
                )
                raise EvidenceError(f"column {name!r}: {error.cause}{advice}", file, line) from None


class EvidenceFile(NamedTuple):
    parts: Iterator[Part]
    id_name: str | None = None
    # An Arrow type, or the name of one.
    id_type: Any = "string"
    # The header of a table.
    columns: Sequence[str] = ()


def block_of(file: str | None, sets: Sequence[Pairs | str], places: Iterable[int], has_lines: bool = True) -> Block:
    """Each set is its (atom, value) pairs, or the reason why it could not be read."""
    pairs = [pair for each in sets if not isinstance(each, str) for pair in each]
    return Block(
        file,
        [atom for atom, _ in pairs],
        [value for _, value in pairs],
        np.arange(len(pairs), dtype=np.int32),
        starts_of([0 if isinstance(each, str) else len(each) for each in sets]),
        np.fromiter(places, np.int64),
        has_lines,
        {row: each for row, each in enumerate(sets) if isinstance(each, str)},
    )


def state_in_cell(atom: str, states: Sequence[str], value: object) -> int:
    """The position of the state that a cell names, or UNOBSERVED. A state that is really called NA stays that state."""
    if value is None:
        return UNOBSERVED
    text = str(value)
    if text.strip() in _MISSING and text not in states and text.strip() not in states:
        return UNOBSERVED
    # CSV that relac writes has an apostrophe before anything that a spreadsheet would run as a formula.
    if text.startswith("'") and text not in states and text[1:] in states:
        return states.index(text[1:])
    return find_state(atom, states, text)
