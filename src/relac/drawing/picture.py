"""What a picture shows, apart from where things go and the file format."""

from __future__ import annotations

from dataclasses import dataclass

from relac.support.printable import printable

_MAX_LABEL = 44


@dataclass(frozen=True)
class Style:
    """`meaning` is its entry in the legend. Styles differ in outline as well as colour, for grey print."""

    meaning: str
    fill: str
    stroke: str = "#3d4650"
    text: str = "#14181d"
    thickness: float = 1.2
    dashed: bool = False


@dataclass(frozen=True)
class Box:
    """The first line is the name, and any others are details."""

    lines: tuple[str, ...]
    style: Style


@dataclass(frozen=True)
class Edge:
    """`upper` is drawn above `lower`, where cycles allow."""

    upper: int
    lower: int
    arrow: bool = True
    faint: bool = False


@dataclass(frozen=True)
class Picture:
    boxes: tuple[Box, ...]
    edges: tuple[Edge, ...]
    legend: tuple[Style, ...] = ()


def label(text: str) -> str:
    return printable(text if len(text) <= _MAX_LABEL else text[: _MAX_LABEL - 1] + "…")
