"""XML as a tree with line numbers. No entity is ever declared, expanded or loaded."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from xml.parsers import expat

from relac.support.bounds import MAX_NESTING, MAX_XML_ATTRIBUTES, MAX_XML_DEFAULTS
from relac.support.errors import InputError
from relac.support.monitor import check_limits
from relac.support.text import Source

# The text is decoded already, and JavaBayes writes a declaration that is not well formed.
_DECLARATION = re.compile(r"\s*<\?xml\b[^>]*>", re.IGNORECASE)
# Nothing can stop expat while it reads one tag. The look-ahead passes over short tags quickly.
_CROWDED = re.compile(
    rf"""<(?=[^<]{{{MAX_XML_ATTRIBUTES}}})[^\s<>]++"""
    rf"""(?:\s++[^\s<>=]++\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+')){{{MAX_XML_ATTRIBUTES + 1}}}"""
)


class Element:
    __slots__ = ("attributes", "children", "line", "pieces", "tag")

    def __init__(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.tag = tag
        self.attributes = attributes
        self.line = line
        self.children: list[Element] = []
        self.pieces: list[str] = []

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def find_all(self, tag: str) -> Iterator[Element]:
        return (child for child in self.children if child.tag == tag)


def parse_xml(source: Source) -> Element:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    open_elements = [Element("", {}, 0)]
    defaults: Counter[str] = Counter()

    def start(tag: str, attributes: dict[str, str]) -> None:
        check_limits()
        if len(open_elements) > MAX_NESTING:
            raise InputError(
                f"elements nest deeper than the limit of {MAX_NESTING}", source.file, parser.CurrentLineNumber
            )
        element = Element(tag, attributes, parser.CurrentLineNumber)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(
            f"XML entity {name!r} is not supported; write its text out", source.file, parser.CurrentLineNumber
        )

    def count_default(tag: str, name: str, _type: str, default: str | None, _required: object) -> None:
        # Every element gets a copy of its defaults, so they multiply the file as entities would.
        defaults[tag] += 0 if default is None else len(name) + len(default)
        if defaults[tag] > MAX_XML_DEFAULTS:
            cause = f"the default attributes of <{tag[:40]}> are longer than the limit of {MAX_XML_DEFAULTS} characters"
            raise InputError(cause, source.file, parser.CurrentLineNumber)

    parser.AttlistDeclHandler = count_default
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda text: open_elements[-1].pieces.append(text)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    text = source.text
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    if crowded := _CROWDED.search(text):
        cause = f"an element has more attributes than the limit of {MAX_XML_ATTRIBUTES:,}"
        raise Source(source.file, text).error(cause, crowded.start())
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(f"not well-formed XML: {expat.ErrorString(error.code)}", source.file, error.lineno) from None
    return open_elements[0].children[0]
