"""Reads Hugin's .net format."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise

from relac.languages.model import NetworkModel
from relac.languages.networks.assembly import Assembly, Shape
from relac.languages.networks.formats.numbers import parse_numbers
from relac.models.atoms import BOOLEAN
from relac.models.distributions import Table
from relac.support.bounds import MAX_NESTING
from relac.support.errors import InputError
from relac.support.monitor import check_limits
from relac.support.spelling import EXACT_NAME, EXACT_STATES, STRING, unescaped, unquoted
from relac.support.text import Source

# A whole block is one match, so Python does no work per token.
_STRING_OR_COMMENT = re.compile(rf"({STRING})|%[^\n]*+", re.DOTALL)
_BLOCK = re.compile(rf'([^{{}}";]*+)\{{([^}}"]*+(?:{STRING}[^}}"]*+)*+)\}}\s*+', re.DOTALL)
# The second branch matches where no attribute does, and gives an empty name.
_ATTRIBUTE = re.compile(rf'\s*+(?:([\w.$-]++)\s*+=([^;="]*+(?:{STRING}[^;="]*+)*+);|\S.*+)', re.DOTALL)
_POTENTIAL = re.compile(r"potential\s*+\(\s*+([^\s|()]++)\s*+(?:\|([^|()]*+))?\)\s*+")
_ITEM = re.compile(rf'{STRING}|[^\s(),"]++', re.DOTALL)
# Parentheses mirror the axes, so the first number shows their depth.
_TOO_DEEP = re.compile(rf"(?:\s*+\(){{{MAX_NESTING + 1}}}")
_NODE_KEYWORDS = (["node"], ["discrete", "node"])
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
        self.identifiers: set[str] = set()
        # The name of each node whose identifier only stands in for it.
        self.exact_names: dict[str, str] = {}
        # Generated networks repeat a few lists of states and a few tables thousands of times.
        self.state_lists: dict[str, tuple[str, ...]] = {}
        self.tables: dict[tuple[str, Shape], Table] = {}

    def read(self) -> NetworkModel:
        potentials = []
        for head, body in self.blocks():
            if head.startswith("potential"):
                potentials.append((head, body, self.assembly.line))
            elif (words := head.split())[:-1] in _NODE_KEYWORDS:
                self.node(words[-1], self.attributes(head, body))
            elif words == ["net"]:
                self.attributes(head, body)
            else:
                raise self.refusal(head)
        for head, body, self.assembly.line in potentials:
            self.potential(head, body)
        return self.assembly.model()

    def blocks(self) -> Iterator[tuple[str, ...]]:
        """The text before each block's braces, and inside them."""
        text, assembly = self.source.text, self.assembly
        start = len(text) - len(text.lstrip())
        assembly.line = self.source.line_at(start)
        while block := _BLOCK.match(text, start):
            check_limits()
            yield block.groups()
            assembly.line += text.count("\n", start, start := block.end())
        if start < len(text):
            raise self.refusal(text[start : start + 200])

    def line_in(self, head: str, body: str, offset: int) -> int:
        return self.assembly.line + head.count("\n") + body.count("\n", 0, offset)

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

    def attributes(self, head: str, body: str) -> dict[str, str]:
        pairs = _ATTRIBUTE.findall(body.rstrip())
        attributes = dict(pairs)
        if "" in attributes:
            *_, last = _ATTRIBUTE.finditer(body.rstrip())
            found = last[0].lstrip()
            cause = f"expected 'name = value;' or '}}', found {found[:40]!r}; is a semicolon, quote or brace missing?"
            raise InputError(cause, self.source.file, self.line_in(head, body, last.end() - len(found)))
        if len(attributes) < len(pairs):
            for name in ("states", "data"):
                if sum(pair[0] == name for pair in pairs) > 1:
                    raise self.assembly.error(f"{' '.join(head.split())} gives its {name} twice")
        return attributes

    def node(self, identifier: str, attributes: dict[str, str]) -> None:
        name = identifier
        if identifier in self.identifiers:
            raise self.assembly.error(f"node {identifier} is declared twice")
        self.identifiers.add(identifier)
        if EXACT_NAME in attributes:
            name = self.exact_names[identifier] = unescaped(attributes[EXACT_NAME])[0]
        listed = attributes.get("states", "")
        if listed not in self.state_lists:
            self.state_lists[listed] = _items(listed)
        states = self.state_lists[listed]
        if EXACT_STATES in attributes:
            states = unescaped(attributes[EXACT_STATES])
        elif "" in states or not states:
            states = _unlabelled_states(states, attributes)
        self.assembly.variable(name, states)

    def potential(self, head: str, body: str) -> None:
        assembly = self.assembly
        if not (family := _POTENTIAL.fullmatch(head)):
            raise assembly.error(f"expected 'potential (CHILD | PARENTS)', found {head.strip()[:60]!r}")
        names = [*(family[2] or "").split(), family[1]]
        scope = assembly.scope([self.exact_names.get(name, name) for name in names] if self.exact_names else names)
        key = (body, assembly.shape(scope))
        if table := self.tables.get(key):
            assembly.factor(scope, table)
            return
        attributes = self.attributes(head, body)
        if "data" not in attributes:
            if "model_data" in attributes:
                raise assembly.error(f"{assembly.title(scope)} is an expression (model_data); save it with its numbers")
            raise assembly.error(f"{assembly.title(scope)} has no data")
        data = attributes["data"]
        line = self.line_in(head, body, body.find(data[:200]))
        if _TOO_DEEP.match(data):
            raise InputError(f"parentheses nest deeper than the limit of {MAX_NESTING}", self.source.file, line)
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
