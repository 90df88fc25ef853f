"""Writes results for people to read: answers with a bar beside each probability, and samples in columns."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any, BinaryIO

import numpy as np

from relac.circuits.queries.answers import Answer, Record
from relac.support.monitor import polled
from relac.support.printable import printable
from relac.tables.kept import as_list, text_of
from relac.tables.write.sheets import Layout, Sheet, write_below

_BAR_CELLS = 20
_EIGHTHS = " ▏▎▍▌▋▊▉"
# One very long name should not push every other row's numbers off the screen.
_WIDEST_COLUMN = 48

Row = Sequence[str]


class AnswerTableWriter:
    def __init__(self, layout: Layout, states: dict[str, tuple[str, ...]]) -> None:
        self.layout = layout
        self._states = states

    def render(self, sheet: Sheet) -> bytes:
        assert sheet.batch is not None
        kept = list(zip(self.layout.kept, map(as_list, sheet.kept), strict=True))
        lines = []
        for row, (answer, place) in enumerate(zip(polled(sheet.batch), sheet.places(), strict=True)):
            labels = ", ".join(f"{name} {text_of(cells[row])}" for name, cells in kept if cells[row] is not None)
            title = f"{labels} ({place})" if labels else place
            body = [f"error: {printable(answer.error)}"] if answer.error else self._sections(answer)
            lines += ["", *([f"== {printable(title)}"] if title else []), *body]
        return "".join(f"{line}\n" for line in lines).encode()

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None:
        for number, text in enumerate(filter(None, rendered)):
            stream.write(text if number else text[1:])

    def _sections(self, answer: Answer) -> Iterator[str]:
        if answer.log_probability is not None:
            yield _likelihood("P(e)", answer.probability, answer.log_probability)
        if answer.log_partition is not None:
            yield f"log Z(e) = {answer.log_partition:.10g}"
        if answer.expected_utility is not None:
            yield f"expected utility = {answer.expected_utility:.10g}"
        yield from _aligned(
            ["" if position else atom, state, *_probability(value)]
            for atom, states in (answer.marginals or {}).items()
            for position, (state, value) in enumerate(states.items())
        )
        for child, family in (answer.families or {}).items():
            yield from self._table("family of", child, [*family["parents"], child], family["table"])
        if joint := answer.joint:
            yield from self._table("joint of", ", ".join(joint["variables"]), joint["variables"], joint["table"])
        if answer.gradient:
            yield from self._gradient(answer.gradient)
        if mpe := answer.mpe:
            flag = ", auxiliary choices included" if mpe["over_auxiliaries"] else ""
            yield from _explanations("mpe", f"most probable explanation{flag}", mpe)
        if answer.map:
            yield from _explanations("map", "most probable joint state, with the rest summed out", answer.map)
        if self.layout.predictions and answer.marginals:
            yield ""
            yield from _aligned(
                [f"best:{atom}", max(each, key=each.__getitem__)] for atom, each in answer.marginals.items()
            )

    def _gradient(self, gradient: Record) -> Iterator[str]:
        if gradient["parameters"]:
            yield from ("", "gradient of log P(e) by parameter")
            yield from _aligned([name, _number(value)] for name, value in gradient["parameters"].items())
        for child, family in gradient["tables"].items():
            scope = [*family["parents"], child]
            yield from self._table("gradient of log P(e) by the table of", child, scope, family["table"], bars=False)

    def _table(self, kind: str, name: str, scope: list[str], table: object, bars: bool = True) -> list[str]:
        entries = zip(product(*(self._states[atom] for atom in scope)), np.ravel(np.array(table)).tolist(), strict=True)
        rows = ([*states, *(_probability(value) if bars else [_number(value)])] for states, value in entries)
        return ["", f"{kind} {printable(name)}", *_aligned([scope, *rows])]


class SampleTableWriter:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        columns = [[printable(text) for text in (name, *layout.states[i])] for i, name in enumerate(layout.names)]
        self._cells = [np.array([_padded(text, _widest(texts)) for text in texts], dtype=object) for texts in columns]

    def render(self, sheet: Sheet) -> bytes:
        return self._lines(sheet.groups[0].astype(np.int64) + 1)

    def _lines(self, positions: Any) -> bytes:
        columns = (cells[column].tolist() for cells, column in zip(self._cells, positions.T, strict=True))
        return "".join(f"{'  '.join(row).rstrip()}\n" for row in zip(*columns, strict=True)).encode()

    def write(self, stream: BinaryIO, rendered: Iterable[Any]) -> None:
        write_below(self._lines(np.zeros((1, len(self._cells)), dtype=np.int64)), stream, rendered)


def _explanations(kind: str, title: str, best: Record) -> Iterator[str]:
    for rank, each in enumerate([best, *best.get("next", ())], 1):
        yield from ("", title if rank == 1 else f"number {rank}")
        yield _likelihood(f"P({kind}, e)", each["probability"], each["log_probability"])
        yield from _aligned(each["assignment"].items())


def _likelihood(name: str, probability: float | None, log: float | None) -> str:
    shown = _number(probability)
    if log is not None and not (probability and probability > 1e-300):
        exponent = math.floor(log / math.log(10))
        shown = f"{10 ** (log / math.log(10) - exponent):.3g}e{exponent}"
    return f"{name} = {shown}   log {name} = {_number(None if log is None else round(log, 12) + 0.0)}"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def _probability(value: float) -> list[str]:
    """A probability that is not zero never reads as zero."""
    whole, eighths = divmod(round(value * _BAR_CELLS * 8), 8)
    return [f"{value:.2e}" if 0 < value < 1e-4 else f"{value:.6f}", "█" * whole + _EIGHTHS[eighths]]


def _aligned(rows: Iterable[Row]) -> list[str]:
    cells = [[printable(text) for text in row] for row in rows]
    count = max(map(len, cells), default=0)
    widths = [_widest(row[column] for row in cells if column < len(row)) for column in range(count)]
    return ["  ".join(map(_padded, row, widths)).rstrip() for row in cells]


def _widest(texts: Iterable[str]) -> int:
    return min(_WIDEST_COLUMN, max(map(_width, texts)))


def _padded(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
