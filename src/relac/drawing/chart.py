"""A plot of probabilities against a parameter, as a scene."""

from __future__ import annotations

import math
from itertools import groupby, pairwise

from relac.drawing.layout import XY
from relac.drawing.picture import Chart
from relac.drawing.scene import DETAIL_SIZE, LINE, MARGIN, NAME_SIZE, Curve, Scene, Text, width_of

_LEFT, _TOP, _WIDTH, _HEIGHT = 66.0, 38.0, 440.0, 280.0
_SAMPLE = 28.0
_GRID, _AXIS = "#e4e7eb", "#4a535e"
# Lines differ in their dashes as well as their colour, for grey print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#14181d", "#8c6d31")
_DASHES = ((), (7.0, 3.0), (2.0, 3.0), (9.0, 3.0, 2.0, 3.0))
MOST_LINES = len(_COLOURS)


def chart_scene(chart: Chart) -> Scene:
    low, high = chart.values[0], chart.values[-1]
    highest = max((p for _, line in chart.lines for p in line if p > 0), default=1.0)
    step = _step(highest)
    top = math.ceil(highest / step - 1e-9) * step

    def at(value: float, probability: float) -> XY:
        return _LEFT + _WIDTH * (value - low) / (high - low), _TOP + _HEIGHT * (1 - probability / top)

    scene = Scene(_LEFT + _WIDTH + 2 * MARGIN, _TOP + _HEIGHT + 4 * LINE)
    for tick in _ticks(0, top):
        scene.curves.append(_polyline([at(low, tick), at(high, tick)], _GRID if tick else _AXIS))
        scene.texts.append(Text(_LEFT - 6, at(low, tick)[1] + 4, f"{tick:.4g}", DETAIL_SIZE, anchor="end"))
    for tick in _ticks(low, high):
        x, y = at(tick, 0)
        scene.curves.append(_polyline([(x, y), (x, y + 4)], _AXIS))
        scene.texts.append(Text(x, y + LINE + 2, f"{tick:.6g}", DETAIL_SIZE))
    scene.texts.append(Text(_LEFT + _WIDTH / 2, _TOP + _HEIGHT + 2.6 * LINE, chart.parameter, NAME_SIZE))
    scene.width = max(scene.width, _LEFT + (_WIDTH + width_of(chart.parameter, NAME_SIZE)) / 2)
    scene.texts.append(Text(MARGIN, MARGIN + 4, "posterior probability", NAME_SIZE, anchor="start"))
    if low <= chart.marked <= high:
        scene.curves.append(_polyline([at(chart.marked, 0), at(chart.marked, top)], _AXIS, dashes=(2.0, 3.0)))
        scene.texts.append(Text(at(chart.marked, 0)[0], _TOP - 4, f"now {chart.marked:.4g}", DETAIL_SIZE, _AXIS))
    for number, (name, line) in enumerate(chart.lines):
        look = (_COLOURS[number], 2.0, _DASHES[number % len(_DASHES)])
        for is_gap, run in groupby(zip(chart.values, line, strict=True), key=lambda point: math.isnan(point[1])):
            if not is_gap and len(points := [at(*point) for point in run]) > 1:
                scene.curves.append(_polyline(points, *look))
        x, y = _LEFT + _WIDTH + 2 * MARGIN, _TOP + 1.3 * LINE * (number + 0.5)
        scene.curves.append(_polyline([(x, y), (x + _SAMPLE, y)], *look))
        scene.texts.append(Text(x + _SAMPLE + 6, y + 4, name, DETAIL_SIZE + 1, anchor="start"))
        scene.width = max(scene.width, x + _SAMPLE + 6 + width_of(name, DETAIL_SIZE + 1) + MARGIN)
    scene.add_caption(chart.caption)
    return scene


def _step(span: float) -> float:
    """1, 2 or 5 times a power of ten, such that there are about five."""
    power = 10.0 ** math.floor(math.log10(max(span / 6, 1e-300)))
    return next(factor * power for factor in (1, 2, 5, 10) if span / (factor * power) <= 6.001)


def _ticks(low: float, high: float) -> list[float]:
    step = _step(high - low)
    return [step * count for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _polyline(points: list[XY], colour: str, thickness: float = 1.0, dashes: tuple[float, ...] = ()) -> Curve:
    pieces = (point for start, end in pairwise(points) for point in (start, end, end))
    return Curve([points[0], *pieces], [], colour, thickness, dashes)
