"""The lines of a network's file, in each format."""

from __future__ import annotations

import re
from collections.abc import Iterator
from html import escape
from itertools import product

from relac.languages.tabulate import Tabulated, parents_first, rows_as_text
from relac.models.distributions import rows_sum_to_one
from relac.support.errors import InputError
from relac.support.monitor import polled
from relac.support.spelling import EXACT_NAME, EXACT_STATES, IDENTIFIER, escaped, stand_ins

_NET_STATE = re.compile(r'[^"\\\x00-\x1f\x7f\ud800-\udfff]+')
# What the readers of bnlearn, pgmpy and pyAgrum all take. None of them takes every quoted name.
_BIF_NAME = re.compile(r"(?!(?:network|variable|probability|property|type|discrete|table|default)\Z)[A-Za-z_]\w*", re.A)
_BIF_STATE = re.compile(rf"{_BIF_NAME.pattern}|\d+", re.A)
_NETICA_NAME = re.compile(r"[A-Za-z]\w*", re.A)
_XML_NAME = re.compile(r"(?!\s)[^\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]+(?<!\s)")
_GENIE_STYLE = '<interior color="e5f6f7" /><outline color="000080" /><font color="000000" name="Arial" size="8" />'
_NOT_SHOWN = re.compile(r'["\\\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]')


def net_lines(network: Tabulated) -> Iterator[str]:
    _check(network, ".net")
    names = stand_ins(network.names, IDENTIFIER)
    yield "net\n{\n}"
    for name, exact, states, kind, label in _variables(network, names):
        legal = stand_ins(states, _NET_STATE)
        yield f"\n{'node' if kind == 'chance' else kind} {name}\n{{"
        if kind != "utility":
            yield '    states = ("' + '" "'.join(legal) + '");'
        if label or name != exact:
            yield f"    label = {_shown(label) if label else escaped(exact)};"
        yield from (f"    {key} = {value};" for key, value in _copies(name, exact, legal, states, kind))
        yield "}"
    for (*parents, child), table in network.tables:
        given = "".join(f" {names[parent]}" for parent in parents)
        yield f"\npotential ({names[child]}{given and ' |' + given})\n{{"
        if table.size:
            yield "    data ="
            yield from _nested(rows_as_text(table), table.shape[:-1])
        yield "}"


def _variables(network: Tabulated, names: list[str]) -> Iterator[tuple[str, str, tuple[str, ...], str, str]]:
    return zip(names, network.names, network.states, network.kinds, network.labels, strict=True)


def _copies(name: str, exact: str, legal: list[str], states: tuple[str, ...], kind: str) -> Iterator[tuple[str, str]]:
    """The attributes that keep what the stand-ins stand for."""
    if name != exact:
        yield EXACT_NAME, escaped(exact)
    if tuple(legal) != states and kind != "utility":
        yield EXACT_STATES, escaped(*states)


def _shown(label: str) -> str:
    """A label as a quoted string. It is only for display, so what tools read differently is replaced."""
    return '"' + _NOT_SHOWN.sub("'", label) + '"'


def _nested(rows: Iterator[str], sizes: tuple[int, ...]) -> Iterator[str]:
    """Rows in one level of parentheses for each parent."""
    spans = [1]
    for size in reversed(sizes):
        spans.append(spans[-1] * size)
    for number, row in enumerate(rows):
        opened, closed = (sum(at % span == 0 for span in spans) for at in (number, number + 1))
        yield f"{'(' * opened:>{len(spans) + 8}}{row}{')' * closed}{';' if number + 1 == spans[-1] else ''}"


def bif_lines(network: Tabulated) -> Iterator[str]:
    _check(network, ".bif", holds_decisions=False)
    names = stand_ins(network.names, _BIF_NAME)
    labels = [stand_ins(states, _BIF_STATE) for states in network.states]
    yield "network unknown {\n}"
    for (name, exact, states, kind, label), legal in zip(_variables(network, names), labels, strict=True):
        yield f"variable {name} {{\n  type discrete [ {len(legal)} ] {{ {', '.join(legal)} }};"
        yield from (f"  property {key} = {value};" for key, value in _copies(name, exact, legal, states, kind))
        if label:
            yield f"  property label = {_shown(label).replace(';', ',')};"
        yield "}"
    for (*parents, child), table in network.tables:
        given = ", ".join(names[parent] for parent in parents)
        yield f"probability ( {names[child]}{given and ' | ' + given} ) {{"
        for case, row in zip(product(*(labels[parent] for parent in parents)), rows_as_text(table, ", "), strict=True):
            yield f"  ({', '.join(case)}) {row};" if parents else f"  table {row};"
        yield "}"


def uai_lines(network: Tabulated) -> Iterator[str]:
    if network.directed:
        _check(network, ".uai", holds_decisions=False)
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


def dsc_lines(network: Tabulated) -> Iterator[str]:
    _check(network, ".dsc", holds_decisions=False)
    names = stand_ins(network.names, _BIF_NAME)
    yield 'belief network "unknown"'
    for name, exact, states, kind, label in _variables(network, names):
        legal = stand_ins(states, _BIF_STATE)
        yield f"node {name} {{\n  type : discrete [ {len(legal)} ] = {{ {', '.join(map(_shown, legal))} }};"
        yield from (f"  {key} : {value};" for key, value in _copies(name, exact, legal, states, kind))
        if label:
            yield f"  name : {_shown(label)};"
        yield "}"
    for (*parents, child), table in network.tables:
        given = ", ".join(names[parent] for parent in parents)
        yield f"probability ( {names[child]}{given and ' | ' + given} ) {{"
        for case, row in zip(product(*map(range, table.shape[:-1])), rows_as_text(table, ", "), strict=True):
            yield f"  ({', '.join(map(str, case))}) : {row};" if parents else f"   {row};"
        yield "}"


def dne_lines(network: Tabulated) -> Iterator[str]:
    _check(network, ".dne")
    names = stand_ins(network.names, _NETICA_NAME)
    yield "// ~->[DNET-1]->~\n\nbnet unknown {"
    for (name, exact, states, kind, label), (scope, table) in zip(
        _variables(network, names), network.tables, strict=True
    ):
        legal = stand_ins(states, _NETICA_NAME)
        yield f"\nnode {name} {{\n\tkind = {'NATURE' if kind == 'chance' else kind.upper()};"
        yield "\tdiscrete = FALSE;" if kind == "utility" else f"\tdiscrete = TRUE;\n\tstates = ({', '.join(legal)});"
        yield f"\tparents = ({', '.join(names[parent] for parent in scope[:-1])});"
        if table.size:
            yield "\tchance = DETERMIN;\n\tfunctable = (" if kind == "utility" else "\tprobs = ("
            yield "\t\t" + ",\n\t\t".join(polled(rows_as_text(table, ", "))) + ");"
        if label:
            yield f"\ttitle = {_shown(label)};"
        if copies := " ".join(f"{key} = {value};" for key, value in _copies(name, exact, legal, states, kind)):
            yield f"\tuser U1 {{ {copies} }};"
        yield "\t};"
    yield "};"


def xmlbif_lines(network: Tabulated) -> Iterator[str]:
    _check(network, "XMLBIF")
    names = stand_ins(network.names, _XML_NAME)
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<BIF VERSION="0.3">\n<NETWORK>\n<NAME>unknown</NAME>'
    for name, exact, states, kind, label in _variables(network, names):
        legal = ["0"] if kind == "utility" else stand_ins(states, _XML_NAME)
        yield f'<VARIABLE TYPE="{"nature" if kind == "chance" else kind}">\n  <NAME>{_xml(name)}</NAME>'
        yield from (f"  <OUTCOME>{_xml(state)}</OUTCOME>" for state in legal)
        properties = [*_copies(name, exact, legal, states, kind), *[("label", _shown(label))] * bool(label)]
        yield from (f"  <PROPERTY>{key} = {_xml(value)}</PROPERTY>" for key, value in properties)
        yield "</VARIABLE>"
    for (*parents, child), table in network.tables:
        yield f"<DEFINITION>\n  <FOR>{_xml(names[child])}</FOR>"
        yield from (f"  <GIVEN>{_xml(names[parent])}</GIVEN>" for parent in parents)
        if table.size:
            yield f"  <TABLE>{' '.join(polled(rows_as_text(table)))}</TABLE>"
        yield "</DEFINITION>"
    yield "</NETWORK>\n</BIF>"


def xdsl_lines(network: Tabulated) -> Iterator[str]:
    _check(network, ".xdsl")
    names = stand_ins(network.names, _NETICA_NAME)
    variables = list(_variables(network, names))
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<smile version="1.0" id="unknown">\n<nodes>'
    # GeNIe needs parents before their children.
    for variable in parents_first([scope[:-1] for scope, _ in network.tables]):
        (name, exact, states, kind, _), (scope, table) = variables[variable], network.tables[variable]
        tag, numbers = ("cpt", "probabilities") if kind == "chance" else (kind, "utilities")
        legal = [] if kind == "utility" else stand_ins(states, _NETICA_NAME)
        yield f'<{tag} id="{name}">'
        yield from (f'  <state id="{state}" />' for state in legal)
        if len(scope) > 1:
            yield f"  <parents>{' '.join(names[parent] for parent in scope[:-1])}</parents>"
        if table.size:
            yield f"  <{numbers}>{' '.join(polled(rows_as_text(table)))}</{numbers}>"
        for key, value in _copies(name, exact, legal, states, kind):
            yield f'  <property id="{key}">{_xml(value)}</property>'
        yield f"</{tag}>"
    yield '</nodes>\n<extensions>\n<genie version="1.0" app="relac" name="unknown">'
    for at, (name, exact, _, _, label) in enumerate(variables):
        x, y = 20 + 160 * (at % 8), 20 + 80 * (at // 8)
        yield f'<node id="{name}"><name>{_xml(_shown(label or exact)[1:-1])}</name>{_GENIE_STYLE}'
        yield f"  <position>{x} {y} {x + 120} {y + 40}</position></node>"
    yield "</genie>\n</extensions>\n</smile>"


def _xml(text: str) -> str:
    return escape(text, quote=False)


def _check(network: Tabulated, format: str, holds_decisions: bool = True) -> None:
    if not network.directed:
        raise InputError(f"{format} cannot hold undirected factors; write .uai instead")
    if not holds_decisions and set(network.kinds) - {"chance"}:
        raise InputError(f"{format} cannot hold decisions and utilities; write .net, .xdsl, .dne or XMLBIF instead")


WRITERS = {
    "net": net_lines,
    "bif": bif_lines,
    "xmlbif": xmlbif_lines,
    "xdsl": xdsl_lines,
    "dne": dne_lines,
    "dsc": dsc_lines,
    "uai": uai_lines,
}
