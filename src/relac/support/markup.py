"""The HTML that notebooks show. Users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from relac.support.printable import printable

_BAR_PIXELS = 160


def html_text(value: object) -> str:
    # Notebooks would typeset text between dollar signs as mathematics.
    return escape(printable(str(value))).replace("$", "<span>$</span>")


def html_bar(probability: float) -> str:
    bar = f'<div style="width:{probability * _BAR_PIXELS:.1f}px;height:0.9em;background:#3f6fae"></div>'
    return f'<div style="width:{_BAR_PIXELS}px;background:#8883">{bar}</div>'


def html_table(rows: Iterable[Iterable[str]]) -> str:
    cells = ("".join(f'<td style="text-align:left">{cell}</td>' for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
