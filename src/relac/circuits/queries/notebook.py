"""How an answer looks in a notebook."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

from relac.support.markup import html_bar, html_table, html_text

if TYPE_CHECKING:
    from relac.circuits.queries.answers import Answer

_MAX_ROWS = 100


def answer_html(answer: Answer) -> str:
    marginals = answer.marginals
    if marginals is None:
        return f"<p><b>No answer:</b> {html_text(answer.error)}</p>"
    rows = (
        (f"<b>{html_text(atom)}</b>" if at == 0 else "", html_text(state), f"{probability:.6g}", html_bar(probability))
        for atom, states in marginals.items()
        for at, (state, probability) in enumerate(states.items())
    )
    known = answer.log_probability is not None
    heading = f"<p>P(e) = {answer.probability:.6g}, log P(e) = {answer.log_probability:.6g}</p>" if known else ""
    if answer.expected_utility is not None:
        heading += f"<p>Expected utility = {answer.expected_utility:.6g}</p>"
    table = html_table(islice(rows, _MAX_ROWS))
    notes = [f"{len(marginals):,} variables in <code>.marginals</code>"] if next(rows, None) else []
    extras = ("log_partition", "families", "joint", "gradient", "mpe", "map")
    notes += [f"<code>.{name}</code>" for name in extras if getattr(answer, name) is not None]
    return f"<div>{heading}{table}{'<p>More: ' + ', '.join(notes) + '</p>' if notes else ''}</div>"
