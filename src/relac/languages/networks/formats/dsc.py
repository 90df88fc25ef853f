"""Reads Microsoft's DSC format, as bnlearn and MSBN write it."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import product

from relac.languages.model import NetworkModel
from relac.languages.networks.assembly import Assembly
from relac.languages.networks.formats.bif_entries import Entries
from relac.languages.networks.formats.braces import Block, blocks, without_comments
from relac.languages.networks.formats.names import Names
from relac.support.arrays import Floats
from relac.support.monitor import polled
from relac.support.spelling import EXACT_NAME, EXACT_STATES, STRING, unescaped, unquoted
from relac.support.text import Source, blank

# The title may have a block of its own, or none.
_TITLE = re.compile(rf"\s*+(?:belief\s++)?network\b[ \t]*+(?:{STRING}|[^\s{{]*+)(?!\s*+\{{)", re.IGNORECASE)
_TYPE = re.compile(r"type\s*+[:=]\s*+(\w++)\s*+(?:\[\s*+([0-9]{1,18})\s*+\])?[^{]*+(?:\{(.*)\})?", re.DOTALL)
_FIELD = re.compile(r"(\w++)\s*+[:=]")
_ITEM = re.compile(rf'{STRING}|[^\s,"]++')
_ROW = re.compile(r"\(([^()]*+)\)\s*+[:=]?")


def read_dsc(source: Source) -> NetworkModel:
    bare = without_comments(source)
    if title := _TITLE.match(bare.text):
        bare = replace(bare, text=blank(title[0]) + bare.text[title.end() :])
    assembly, tables = Assembly(source.file), []
    variables: dict[str, str] = {}
    for block in blocks(bare, "'node NAME {' or 'probability (...) {'"):
        assembly.line = block.line
        if block.keyword == "node":
            if unquoted(block.head) in variables:
                raise assembly.error(f"node {block.head} is declared twice")
            variables[unquoted(block.head)] = _node(assembly, block)
        elif block.keyword == "probability":
            tables.append(block)
        elif block.keyword not in ("belief", "network", "properties"):
            raise assembly.error(f"expected 'node' or 'probability', found {block.keyword[:40]!r}")
    names = Names(assembly, variables)
    parsed: dict[str, Floats] = {}
    for block in tables:
        assembly.line = block.line
        child, _, parents = block.head[1:-1].replace('"', " ").partition("|")
        if block.head[:1] + block.head[-1:] != "()":
            raise assembly.error(f"expected 'probability (CHILD | PARENTS)', found {block.head[:60]!r}")
        scope = assembly.scope([variables.get(name, name) for name in [*names.split(parents), child.strip()]])
        _probability(Entries(assembly, scope, parsed), block)
    return assembly.model(text=("dsc", source, bare))


def _node(assembly: Assembly, block: Block) -> str:
    statements = {field[1]: text for text, _, _ in block.statements if (field := _FIELD.match(text))}
    values = {key: _FIELD.sub("", text, 1).strip() for key, text in statements.items()}
    name = unescaped(values[EXACT_NAME])[0] if EXACT_NAME in values else unquoted(block.head)
    declared = _TYPE.fullmatch(statements.get("type", ""))
    if declared and declared[1].lower() != "discrete":
        raise assembly.unsupported(name, f"a {declared[1][:40]} variable")
    if (
        not (declared and declared[3] is not None)
        or sum(text.startswith("type") for text, _, _ in block.statements) > 1
    ):
        raise assembly.error(f"node {name} needs exactly one 'type : discrete [N] = {{ STATES }};'")
    states = tuple(map(unquoted, _ITEM.findall(declared[3])))
    if EXACT_STATES in values:
        states = unescaped(values[EXACT_STATES])
    if declared[2] and int(declared[2]) != len(states):
        raise assembly.error(f"node {name} declares {declared[2]} states, but lists {len(states)}")
    assembly.variable(name, states)
    assembly.label(name, unquoted(values.get("name", "")))
    return name


def _probability(entries: Entries, block: Block) -> None:
    assembly, sizes = entries.assembly, entries.shape[:-1]
    for statement, assembly.line, start in polled(block.statements):
        if row := _ROW.match(statement):
            entries.add_row(_positions(entries, row[1]), statement[row.end() :], start + row.end())
        elif (field := _FIELD.match(statement)) and field[1] == "default":
            entries.add_whole("default", statement[field.end() :], start + field.end())
        elif field and field[1] == "function":
            entries.function = statement[field.end() :].strip()
        elif field or sizes:
            raise assembly.error(f"expected '(STATE NUMBERS) : PROBABILITIES', found {statement[:40]!r}")
        else:
            entries.add_row((), statement, start)
    assembly.line = block.line
    cases = product(*map(range, sizes))
    entries.finish(block.end, (f"({', '.join(map(str, case))}) :" if case else "" for case in cases))


def _positions(entries: Entries, text: str) -> tuple[int, ...]:
    """A row gives its parents' states by position, never by name."""
    words, sizes, assembly = text.replace(",", " ").split(), entries.shape[:-1], entries.assembly
    if len(words) != len(sizes):
        raise assembly.error(f"a row of {entries.title} names {len(words)} states for {len(sizes)} parents")
    for word, size, parent in zip(words, sizes, entries.scope, strict=False):
        if not (re.fullmatch("[0-9]{1,9}", word) and int(word) < size):
            raise assembly.error(f"the states of {assembly.names[parent]} are 0 to {size - 1}, not {word[:40]!r}")
    return tuple(map(int, words))
