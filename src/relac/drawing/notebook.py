"""How circuits and answers look in a notebook."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from itertools import islice

from relac._printable import printable
from relac.circuits._answers import Answer
from relac.circuits._circuit import Circuit
from relac.drawing._render import to_svg
from relac.drawing._subjects import circuit_picture

_MAX_INLINE_NODES = 80
_MAX_ROWS = 100
_BAR_PIXELS = 160


def circuit_html(circuit: Circuit) -> str:
    info = circuit.info()
    rows = [(_text(key), _text(f"{value:,}" if type(value) is int else value)) for key, value in info.items() if value]
    picture = to_svg(circuit_picture(circuit._compiled)) if info["nodes"] <= _MAX_INLINE_NODES else ""
    return f"<div><b>Arithmetic circuit</b>{_table(rows)}{picture}</div>"


def answer_html(answer: Answer) -> str:
    marginals = answer.marginals
    if marginals is None:
        return f"<p><b>No answer:</b> {_text(answer.error)}</p>"
    rows = (
        (f"<b>{_text(atom)}</b>" if at == 0 else "", _text(state), f"{probability:.6g}", _bar(probability))
        for atom, states in marginals.items()
        for at, (state, probability) in enumerate(states.items())
    )
    known = answer.log_probability is not None
    heading = f"<p>P(e) = {answer.probability:.6g}, log P(e) = {answer.log_probability:.6g}</p>" if known else ""
    table = _table(islice(rows, _MAX_ROWS))
    notes = [f"{len(marginals):,} variables in <code>.marginals</code>"] if next(rows, None) else []
    notes += [f"<code>.{name}</code>" for name in ("families", "joint", "gradient", "mpe") if getattr(answer, name)]
    return f"<div>{heading}{table}{'<p>More: ' + ', '.join(notes) + '</p>' if notes else ''}</div>"


def _text(value: object) -> str:
    # Notebooks would typeset text between dollar signs as mathematics.
    return escape(printable(str(value))).replace("$", "<span>$</span>")


def _bar(probability: float) -> str:
    bar = f'<div style="width:{probability * _BAR_PIXELS:.1f}px;height:0.9em;background:#3f6fae"></div>'
    return f'<div style="width:{_BAR_PIXELS}px;background:#8883">{bar}</div>'


def _table(rows: Iterable[Iterable[str]]) -> str:
    cells = ("".join(f'<td style="text-align:left">{cell}</td>' for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
