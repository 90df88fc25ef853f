"""A picture as shapes with coordinates, in points from the top left, which SVG and PNG both draw."""

from __future__ import annotations

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from relac.drawing.layers import place
from relac.drawing.picture import Box, Picture, Style
from relac.support.monitor import polled

NAME_SIZE = 13.0
DETAIL_SIZE = 10.5
_LINE = 15.0
_PADDING = 7.0
_MARGIN = 14.0
_BETWEEN_LAYERS = 40.0
_ARROW = 7.0
_LOOP = 26.0
_EDGE_COLOURS = {False: "#4a535e", True: "#c3c8ce"}

XY = tuple[float, float]


@dataclass(frozen=True)
class Frame:
    x: float
    y: float
    width: float
    height: float
    style: Style


@dataclass(frozen=True)
class Text:
    """Centred on x, with its baseline at y."""

    x: float
    y: float
    text: str
    size: float
    colour: str


@dataclass(frozen=True)
class Curve:
    """A start, then three points for each cubic Bezier piece. `head` is the triangle of its arrow, if it has one."""

    points: list[XY]
    head: list[XY]
    colour: str


@dataclass
class Scene:
    width: float
    height: float
    curves: list[Curve] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def add_box(self, box: Box, x: float, y: float) -> None:
        width, height = _size(box)
        self.frames.append(Frame(x - width / 2, y - height / 2, width, height, box.style))
        for at, line in enumerate(box.lines):
            baseline = y - height / 2 + _PADDING + _LINE * (at + 0.78)
            self.texts.append(Text(x, baseline, line, DETAIL_SIZE if at else NAME_SIZE, box.style.text))
        self.width = max(self.width, x + width / 2 + _MARGIN)
        self.height = max(self.height, y + height / 2 + _MARGIN)


def _size(box: Box) -> XY:
    def width(text: str, size: float) -> float:
        return size * sum(
            1.05 if unicodedata.east_asian_width(c) in "WF" else 0.74 if c.isupper() else 0.61 for c in text
        )

    height = len(box.lines) * _LINE + 2 * _PADDING
    widest = max(width(line, DETAIL_SIZE if at else NAME_SIZE) for at, line in enumerate(box.lines))
    return max(widest + 3 * _PADDING, _LINE + 2 * _PADDING), height


def scene_of(picture: Picture) -> Scene:
    sizes = [_size(box) for box in picture.boxes]
    looped = {edge.upper for edge in picture.edges if edge.upper == edge.lower}
    widths = [width + 2 * _LOOP * (box in looped) for box, (width, _) in enumerate(sizes)]
    layers, centres, paths = place(widths, [(edge.upper, edge.lower) for edge in picture.edges])
    tallest = max((height for _, height in sizes), default=0.0)
    spots = [
        (_MARGIN + x, _MARGIN + tallest / 2 + y * (tallest + _BETWEEN_LAYERS))
        for x, y in zip(centres, layers, strict=True)
    ]
    sizes += [(0.0, tallest)] * (len(spots) - len(sizes))

    scene = Scene(2 * _MARGIN, 2 * _MARGIN)
    for box, spot in zip(picture.boxes, spots, strict=False):
        scene.add_box(box, *spot)
    seen: Counter[frozenset[int]] = Counter()
    for edge, path in polled(zip(picture.edges, paths, strict=True)):
        if edge.upper == edge.lower:
            points = _loop(spots[edge.upper], sizes[edge.upper][0])
        else:
            # Edges between the same two boxes lie side by side.
            points = _through([spots[v] for v in path], [sizes[v] for v in path], 7.0 * seen[frozenset(path)])
            seen[frozenset(path)] += 1
        scene.curves.append(Curve(points, _head(*points[-2:]) if edge.arrow else [], _EDGE_COLOURS[edge.faint]))
        scene.width = max(scene.width, *(x + _MARGIN for x, _ in points))

    left, y = _MARGIN, scene.height + _MARGIN + _LINE
    for key in (Box((style.meaning,), style) for style in picture.legend):
        scene.add_box(key, left + _size(key)[0] / 2, y)
        left += _size(key)[0] + _PADDING
    return scene


def _loop(centre: XY, width: float) -> list[XY]:
    x, y = centre[0] + width / 2, centre[1]
    return [(x, y - 7), (x + _LOOP, y - 20), (x + _LOOP, y + 20), (x, y + 7)]


def _through(centres: list[XY], sizes: list[XY], shift: float) -> list[XY]:
    """Straight down through each layer crossed, and curved between layers."""
    down = math.copysign(1, centres[-1][1] - centres[0][1])
    points: list[XY] = []
    for (start, (width, height)), (end, (end_width, end_height)) in pairwise(zip(centres, sizes, strict=True)):
        # Edges fan out along a box's side, towards where they go.
        lean = math.tanh((end[0] - start[0]) / 120) * 0.36
        x0, y0 = start[0] + lean * width + shift, start[1] + down * height / 2
        x1, y1 = end[0] - lean * end_width + shift, end[1] - down * end_height / 2
        if points:
            points += [points[-1], (x0, y0)]
        pull = (x1 - x0) / 5
        points += [
            (x0, y0),
            (x0 + pull * bool(width), (y0 + y1) / 2),
            (x1 - pull * bool(end_width), (y0 + y1) / 2),
            (x1, y1),
        ]
    return points


def _head(before: XY, tip: XY) -> list[XY]:
    angle = math.atan2(tip[1] - before[1], tip[0] - before[0])
    return [
        tip,
        *(
            (tip[0] - _ARROW * math.cos(angle + side), tip[1] - _ARROW * math.sin(angle + side))
            for side in (-0.42, 0.42)
        ),
    ]
