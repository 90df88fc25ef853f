"""A network's own file with new numbers in it, and everything else as its author left it."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from relac.languages.model import NetworkModel, Place, Written
from relac.models.distributions import Distribution, Noisy, Rules
from relac.support.arrays import Floats
from relac.support.errors import warn
from relac.support.monitor import polled

_WORD = re.compile(r"[^\s(),]++")


def rewritten(model: NetworkModel) -> str | None:
    """None, with a warning, if a table has changed that the text does not spell out, such as a deterministic one."""
    written, network = model.written, model.network
    assert written is not None
    numbered = written.unnumbered - model.unnumbered
    edits: list[tuple[int, int, str]] = []
    for factor in polled(range(network.factor_count)):
        old, new = written.network.distribution(factor), network.distribution(factor)
        if (is_new := factor in numbered) or not _same(new, old):
            if type(new) is not type(old) or factor not in written.places:
                name = network.variables.names[network.scope_lists[factor][-1]]
                cause = f"the text has no place for the new table of {name}, so the file is written anew"
                warn(f"{cause}, with full tables and without its comments, positions and saved evidence", model.file)
                return None
            values = _flat(new)
            for place in polled(written.places[factor]):
                edits += _edits(written, place, values[place.entries].tolist(), is_new)
    pieces, at = [], 0
    for start, end, text in polled(sorted(edits, key=lambda edit: edit[0])):
        pieces += [written.source.text[at:start], text]
        at = end
    return "".join([*pieces, written.source.text[at:]])


def _edits(written: Written, place: Place, numbers: list[float], is_new: bool) -> Iterator[tuple[int, int, str]]:
    if is_new:
        separator = ", " if written.format in ("bif", "dsc", "dne") else " "
        yield place.start, place.start, place.opening + separator.join(map(repr, numbers)) + place.closing
        return
    for word, number in polled(zip(_WORD.finditer(written.bare.text, place.start, place.end), numbers, strict=True)):
        if word[0] == "NA" or float(word[0]) != number:
            yield word.start(), word.end(), repr(number)


def _flat(distribution: Distribution) -> Floats:
    if isinstance(distribution, Noisy):
        return np.concatenate([rows.ravel() for rows in (*distribution.effects, distribution.leak)])
    return distribution.values.ravel()


def _same(first: Distribution, second: Distribution) -> bool:
    alike = first.rows == second.rows if isinstance(first, Rules) and isinstance(second, Rules) else True
    return type(first) is type(second) and alike and np.array_equal(_flat(first), _flat(second))
