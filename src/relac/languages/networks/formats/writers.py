"""The lines of a .net, .bif or .uai file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import product

from relac.languages.networks.tabulate import Tabulated, rows_as_text
from relac.models.distributions import rows_sum_to_one
from relac.support.errors import InputError
from relac.support.spelling import EXACT_NAME, EXACT_STATES, IDENTIFIER, escaped, stand_ins

_NET_STATE = re.compile(r'[^"\\\x00-\x1f\x7f\ud800-\udfff]+')
# What the readers of bnlearn, pgmpy and pyAgrum all take. None of them takes every quoted name.
_BIF_NAME = re.compile(r"(?!(?:network|variable|probability|property|type|discrete|table|default)\Z)[A-Za-z_]\w*", re.A)
_BIF_STATE = re.compile(rf"{_BIF_NAME.pattern}|\d+", re.A)


def net_lines(network: Tabulated) -> Iterator[str]:
    _check_directed(network, ".net")
    names = stand_ins(network.names, IDENTIFIER)
    yield "net\n{\n}"
    for name, exact, states in zip(names, network.names, network.states, strict=True):
        legal = stand_ins(states, _NET_STATE)
        yield f"\nnode {name}\n{{"
        yield '    states = ("' + '" "'.join(legal) + '");'
        if name != exact:
            yield f"    label = {escaped(exact)};\n    {EXACT_NAME} = {escaped(exact)};"
        if tuple(legal) != states:
            yield f"    {EXACT_STATES} = {escaped(*states)};"
        yield "}"
    for (*parents, child), table in network.tables:
        given = "".join(f" {names[parent]}" for parent in parents)
        yield f"\npotential ({names[child]}{given and ' |' + given})\n{{\n    data ="
        yield from _nested(rows_as_text(table), table.shape[:-1])
        yield "}"


def _nested(rows: Iterator[str], sizes: tuple[int, ...]) -> Iterator[str]:
    """Rows in one level of parentheses for each parent."""
    spans = [1]
    for size in reversed(sizes):
        spans.append(spans[-1] * size)
    for number, row in enumerate(rows):
        opened, closed = (sum(at % span == 0 for span in spans) for at in (number, number + 1))
        yield f"{'(' * opened:>{len(spans) + 8}}{row}{')' * closed}{';' if number + 1 == spans[-1] else ''}"


def bif_lines(network: Tabulated) -> Iterator[str]:
    _check_directed(network, ".bif")
    names = stand_ins(network.names, _BIF_NAME)
    labels = [stand_ins(states, _BIF_STATE) for states in network.states]
    yield "network unknown {\n}"
    for name, exact, legal, states in zip(names, network.names, labels, network.states, strict=True):
        yield f"variable {name} {{\n  type discrete [ {len(legal)} ] {{ {', '.join(legal)} }};"
        if name != exact:
            yield f"  property {EXACT_NAME} = {escaped(exact)};"
        if tuple(legal) != states:
            yield f"  property {EXACT_STATES} = {escaped(*states)};"
        yield "}"
    for (*parents, child), table in network.tables:
        given = ", ".join(names[parent] for parent in parents)
        yield f"probability ( {names[child]}{given and ' | ' + given} ) {{"
        for case, row in zip(product(*(labels[parent] for parent in parents)), rows_as_text(table, ", "), strict=True):
            yield f"  ({', '.join(case)}) {row};" if parents else f"  table {row};"
        yield "}"


def uai_lines(network: Tabulated) -> Iterator[str]:
    yield "BAYES" if network.directed else "MARKOV"
    yield f"{len(network.names)}\n{' '.join(str(len(states)) for states in network.states)}\n{len(network.tables)}"
    for scope, _ in network.tables:
        yield " ".join(map(str, [len(scope), *scope]))
    for scope, table in network.tables:
        if network.directed and not rows_sum_to_one(table):
            name = network.names[scope[-1]]
            raise InputError(f"the rows of {name} do not sum to 1, and in .uai that would make the network undirected")
        yield f"\n{table.size}"
        yield from rows_as_text(table)


def _check_directed(network: Tabulated, format: str) -> None:
    if not network.directed:
        raise InputError(f"{format} cannot hold undirected factors; write .uai instead")


WRITERS = {"net": net_lines, "bif": bif_lines, "uai": uai_lines}
