"""How a circuit looks in a notebook."""

from __future__ import annotations

from relac.circuits.online import OnlineCircuit
from relac.drawing.draw import circuit_drawing
from relac.support.markup import html_table, html_text

_MAX_INLINE_NODES = 80


def circuit_html(circuit: OnlineCircuit) -> str:
    info = circuit.info()
    rows = [
        (html_text(key), html_text(f"{value:,}" if type(value) is int else value))
        for key, value in info.items()
        if value
    ]
    picture = circuit_drawing(circuit._compiled)._repr_svg_() if info["nodes"] <= _MAX_INLINE_NODES else ""
    return f"<div><b>Arithmetic circuit</b>{html_table(rows)}{picture}</div>"
