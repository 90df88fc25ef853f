"""How a circuit looks in a notebook."""

from __future__ import annotations

from relac.circuits.online import OnlineCircuit
from relac.drawing.render import to_svg
from relac.drawing.subjects import circuit_picture
from relac.support.markup import html_table, html_text

_MAX_INLINE_NODES = 80


def circuit_html(circuit: OnlineCircuit) -> str:
    info = circuit.info()
    rows = [
        (html_text(key), html_text(f"{value:,}" if type(value) is int else value))
        for key, value in info.items()
        if value
    ]
    picture = to_svg(circuit_picture(circuit._compiled)) if info["nodes"] <= _MAX_INLINE_NODES else ""
    return f"<div><b>Arithmetic circuit</b>{html_table(rows)}{picture}</div>"
