"""Reads Hugin's .net format."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise

from relac.formats._assembly import Assembly, Shape
from relac.formats._numbers import parse_numbers
from relac.formats._spelling import EXACT_NAME, EXACT_STATES, STRING, unescaped, unquoted
from relac.formats._text import Source
from relac.models._atoms import BOOLEAN
from relac.models._distributions import Table
from relac.models._model import NetworkModel

# A whole block is one match, so Python does no work per token.
_STRING_OR_COMMENT = re.compile(rf"({STRING})|%[^\n]*+", re.DOTALL)
_BLOCK = re.compile(rf'([^{{}}";]*+)\{{([^}}"]*+(?:{STRING}[^}}"]*+)*+)\}}\s*+', re.DOTALL)
# The second branch matches where no attribute does, and gives an empty name.
_ATTRIBUTE = re.compile(rf'\s*+(?:([\w.$-]++)\s*+=([^;="]*+(?:{STRING}[^;="]*+)*+);|\S.*+)', re.DOTALL)
_POTENTIAL = re.compile(r"potential\s*+\(([^|()]*+)(?:\|([^|()]*+))?\)\s*+")
_ITEM = re.compile(rf'{STRING}|[^\s(),"]++', re.DOTALL)
_UNSUPPORTED = {
    "continuous": "a continuous node",
    "decision": "a decision node",
    "utility": "a utility node",
    "function": "a function node",
    "temporal": "a temporal clone",
    "instance": "an instance of a class",
    "class": "a class of an object-oriented network",
}


def read_net(source: Source) -> NetworkModel:
    text = source.text
    if "%" in text:
        text = "".join(filter(None, _STRING_OR_COMMENT.split(text)))
    return _Reader(Source(source.file, text)).read()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.assembly = Assembly(source.file)
        # The name of each node whose identifier only stands in for it.
        self.exact_names: dict[str, str] = {}
        # Generated networks repeat a few lists of states and a few tables thousands of times.
        self.state_lists: dict[str, tuple[str, ...]] = {}
        self.tables: dict[tuple[str, Shape], Table] = {}

    def read(self) -> NetworkModel:
        potentials = []
        for block in self.blocks():
            if block[1].startswith("potential"):
                potentials.append((block, self.assembly.line))
            elif (words := block[1].split()) == ["net"]:
                self.attributes(block)
            elif len(words) > 1 and words[:-1] in (["node"], ["discrete", "node"]):
                self.node(words[-1], self.attributes(block))
            else:
                raise self.refusal(block[1])
        for block, self.assembly.line in potentials:
            self.potential(block)
        return self.assembly.model()

    def blocks(self) -> Iterator[re.Match[str]]:
        text, assembly = self.source.text, self.assembly
        start = len(text) - len(text.lstrip())
        assembly.line = self.source.line_at(start)
        while block := _BLOCK.match(text, start):
            yield block
            assembly.line += text.count("\n", start, block.end())
            start = block.end()
        if start < len(text):
            raise self.refusal(text[start : start + 200])

    def refusal(self, text: str) -> Exception:
        head = text.partition("{")[0]
        words = re.findall(r"\w+", head)
        for kind in words[:2]:
            if kind in _UNSUPPORTED and kind != words[-1]:
                name = words[words.index(kind) + 1] if kind == "instance" else words[-1]
                return self.assembly.unsupported(name, _UNSUPPORTED[kind])
        if "{" in text and words[:1] in (["net"], ["node"], ["discrete"], ["potential"]):
            return self.assembly.error(f"{' '.join(head.split())[:60]!r} lacks a closing brace or quote")
        return self.assembly.error(f"expected 'node NAME {{' or 'potential (...) {{', found {text.strip()[:40]!r}")

    def attributes(self, block: re.Match[str]) -> dict[str, str]:
        pairs = _ATTRIBUTE.findall(block[2].rstrip())
        attributes = dict(pairs)
        if "" in attributes:
            *_, last = _ATTRIBUTE.finditer(block[2].rstrip())
            found = last[0].lstrip()
            cause = f"expected 'name = value;' or '}}', found {found[:40]!r}; is a semicolon, quote or brace missing?"
            raise self.source.error(cause, block.start(2) + last.end() - len(found))
        if len(attributes) < len(pairs):
            for name in ("states", "data"):
                if sum(pair[0] == name for pair in pairs) > 1:
                    raise self.assembly.error(f"{' '.join(block[1].split())} gives its {name} twice")
        return attributes

    def node(self, identifier: str, attributes: dict[str, str]) -> None:
        name = identifier
        if EXACT_NAME in attributes:
            name = unescaped(attributes[EXACT_NAME])[0]
        if self.exact_names.setdefault(identifier, name) != name:
            raise self.assembly.error(f"node {identifier} is declared twice")
        listed = attributes.get("states", "")
        if listed not in self.state_lists:
            self.state_lists[listed] = _items(listed)
        states = self.state_lists[listed]
        if EXACT_STATES in attributes:
            states = unescaped(attributes[EXACT_STATES])
        elif "" in states or not states:
            states = _unlabelled_states(states, attributes)
        self.assembly.variable(name, states)

    def potential(self, block: re.Match[str]) -> None:
        assembly = self.assembly
        head = _POTENTIAL.fullmatch(block[1])
        if not head or len(children := head[1].split()) != 1:
            raise assembly.error(f"expected 'potential (CHILD | PARENTS)', found {block[1].strip()[:60]!r}")
        identifiers = (head[2] or "").split() + children
        scope = assembly.scope([self.exact_names.get(each, each) for each in identifiers])
        key = (block[2], assembly.shape(scope))
        if key in self.tables:
            assembly.factor(scope, self.tables[key])
            return
        attributes = self.attributes(block)
        if "data" not in attributes:
            if "model_data" in attributes:
                raise assembly.error(f"{assembly.title(scope)} is an expression (model_data); save it with its numbers")
            raise assembly.error(f"{assembly.title(scope)} has no data")
        data = attributes["data"]
        line = assembly.line + block[0].count("\n", 0, block[0].find(data[:200]))
        values = parse_numbers(data.replace("(", " ").replace(")", " "), self.source.file, line)
        self.tables[key] = assembly.table(scope, values)


def _items(value: str) -> tuple[str, ...]:
    """The strings or numbers of an attribute's value."""
    return tuple(map(unquoted, _ITEM.findall(value)))


def _unlabelled_states(labels: tuple[str, ...], attributes: dict[str, str]) -> tuple[str, ...]:
    """Hugin leaves labels empty where a node's subtype says what its states are."""
    subtype = attributes.get("subtype", "").strip()
    names = _items(attributes.get("state_values", ""))
    if subtype == "boolean":
        names = BOOLEAN
    elif subtype == "interval":
        names = tuple(f"{low} - {high}" for low, high in pairwise(names))
    if not labels:
        return names
    if len(names) != len(labels):
        names = tuple(map(str, range(len(labels))))
    return tuple(label or name for label, name in zip(labels, names, strict=True))
