"""Ace's and SamIam's .inst files, which hold one evidence set."""

from __future__ import annotations

import re

from relac.support.errors import EvidenceError
from relac.support.text import Source
from relac.support.xml_tree import parse_xml
from relac.tables.read.blocks import Pairs

# Files that tools wrote are this plain, and matching them is several times faster than building their tree.
_VALUE = r'"([^"<&\t\n]*+)"'
_ENTRY = re.compile(rf"<inst id={_VALUE} value={_VALUE} ?/>")
_PLAIN = re.compile(
    r'\s*+(?:<\?xml[^<>]*+>\s*+)?<instantiation(?: \w++="[^"<&]*+")*+>'
    rf"(?:\s*+{_ENTRY.pattern.replace('([', '(?:[')})*+\s*+</instantiation>\s*+"
)


def read_inst(source: Source) -> Pairs:
    pairs = _ENTRY.findall(source.text) if _PLAIN.fullmatch(source.text) else _parse(source)
    return list(dict.fromkeys(pairs))


def _parse(source: Source) -> Pairs:
    root = parse_xml(source)
    if root.tag != "instantiation":
        raise EvidenceError(f"expected <instantiation>, found <{root.tag}>", source.file, root.line)
    pairs = []
    for element in root.children:
        attributes = element.attributes
        if element.tag != "inst" or "id" not in attributes or "value" not in attributes:
            raise EvidenceError('expected <inst id="..." value="..."/>', source.file, element.line)
        if attributes.get("negative", "false").lower() != "false":
            raise EvidenceError("negative findings are not supported; use --soft", source.file, element.line)
        pairs.append((attributes["id"], attributes["value"]))
    return pairs
