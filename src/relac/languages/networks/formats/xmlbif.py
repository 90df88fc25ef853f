"""Reads XMLBIF 0.3, and the older form that JavaBayes wrote."""

from __future__ import annotations

import re

import numpy as np

from relac.languages.model import NetworkModel
from relac.languages.networks.assembly import Assembly
from relac.languages.networks.formats.numbers import parse_numbers
from relac.support.text import Source
from relac.support.xml_tree import Element, parse_xml

# aGrUM has written `<!- comments ->`. The first branch passes over real comments.
_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)|(<!-.*?(?:->|\Z))", re.DOTALL)


def read_xmlbif(source: Source) -> NetworkModel:
    text = _COMMENT.sub(lambda match: "\n" * match[1].count("\n") if match[1] else match[0], source.text)
    root = parse_xml(Source(source.file, text))
    assembly = Assembly(source.file)
    assembly.line = root.line
    network = root if root.tag.upper() == "NETWORK" else _only(assembly, root, "NETWORK")
    _expect(assembly, network, {"NAME", "PROPERTY", "COMMENT", "VARIABLE", "DEFINITION", "PROBABILITY"})
    for element in _children(network, "VARIABLE"):
        _variable(assembly, element)
    for element in _children(network, "DEFINITION", "PROBABILITY"):
        _family(assembly, element, source.file)
    return assembly.model()


def _children(element: Element, *tags: str) -> list[Element]:
    return [child for child in element.children if child.tag.upper() in tags]


def _only(assembly: Assembly, element: Element, tag: str) -> Element:
    found = _children(element, tag)
    if len(found) != 1:
        raise assembly.error(f"<{element.tag}> needs one <{tag}>, but has {len(found)}")
    return found[0]


def _expect(assembly: Assembly, element: Element, tags: set[str]) -> None:
    for child in element.children:
        if child.tag.upper() not in tags:
            assembly.line = child.line
            raise assembly.error(f"<{child.tag}> is not supported inside <{element.tag}>")


def _variable(assembly: Assembly, element: Element) -> None:
    assembly.line = element.line
    name = _only(assembly, element, "NAME").text
    kinds = [value for key, value in element.attributes.items() if key.upper() == "TYPE"]
    for kind in kinds + [child.text for child in _children(element, "TYPE")]:
        if kind.strip().lower() not in ("nature", "chance", "discrete"):
            raise assembly.unsupported(name, f"a {kind} node")
    assembly.variable(name, tuple(child.text for child in _children(element, "OUTCOME", "VALUE")))


def _family(assembly: Assembly, element: Element, file: str) -> None:
    _expect(assembly, element, {"FOR", "GIVEN", "TABLE", "PROPERTY"})
    assembly.line = element.line
    scope = assembly.scope([each.text for each in [*_children(element, "GIVEN"), _only(assembly, element, "FOR")]])
    table = _only(assembly, element, "TABLE")
    values = parse_numbers("".join(table.pieces).replace(",", " "), file, table.line)
    if element.tag.upper() == "PROBABILITY":
        shape = assembly.shape(scope)
        values = np.moveaxis(assembly.numbers(values, (shape[-1], *shape[:-1]), assembly.title(scope)), 0, -1).ravel()
    assembly.table(scope, values)
