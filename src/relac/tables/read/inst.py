"""Ace's and SamIam's .inst files, which hold one evidence set."""

from __future__ import annotations

import re
from collections.abc import Sequence

from relac.models.atoms import find_state
from relac.support.errors import EvidenceError, warn
from relac.support.text import Source
from relac.support.xml_tree import parse_xml
from relac.tables.read.blocks import Pairs, Reading

# Files that tools wrote are this plain, and matching them is several times faster than building their tree.
_VALUE = r'"([^"<&\t\n]*+)"'
_ENTRY = re.compile(rf"<inst id={_VALUE} value={_VALUE} ?/>")
_PLAIN = re.compile(
    r'\s*+(?:<\?xml[^<>]*+>\s*+)?<instantiation(?: \w++="[^"<&]*+")*+>'
    rf"(?:\s*+{_ENTRY.pattern.replace('([', '(?:[')})*+\s*+</instantiation>\s*+"
)


def read_inst(source: Source, reading: Reading) -> Pairs:
    if _PLAIN.fullmatch(source.text):
        return list(dict.fromkeys(_ENTRY.findall(source.text)))
    found, excluded = _parse(source)
    pairs: list[tuple[str, object]] = list(dict.fromkeys(found))
    for atom, names in excluded.items():
        if not reading.is_atom(atom):
            # It is reported as any other unknown atom is.
            pairs.append((atom, names[0][0]))
            continue
        states = reading.states_of(atom)
        own = [value for name, value in pairs if name == atom]
        left = set(_positions(atom, states, [(value, None) for value in own], source) if own else range(len(states)))
        left -= _positions(atom, states, names, source)
        if not left:
            raise EvidenceError(f"the findings on {atom} leave it no state", source.file, names[-1][1])
        if not own:
            pairs.append((atom, [states[state] for state in sorted(left)]))
    return pairs


def _positions(
    atom: str, states: Sequence[str], names: Sequence[tuple[object, int | None]], source: Source
) -> set[int]:
    positions = set()
    for name, line in names:
        try:
            positions.add(find_state(atom, states, name))
        except EvidenceError as error:
            raise EvidenceError(error.cause, source.file, line) from None
    return positions


def _parse(source: Source) -> tuple[Pairs, dict[str, list[tuple[str, int]]]]:
    """The findings, and by atom the states that negative findings rule out, with their lines."""
    root = parse_xml(source)
    if root.tag != "instantiation":
        raise EvidenceError(f"expected <instantiation>, found <{root.tag}>", source.file, root.line)
    pairs = []
    excluded: dict[str, list[tuple[str, int]]] = {}
    unknown: dict[str, int] = {}
    for element in root.children:
        attributes = element.attributes
        if element.tag != "inst" or "id" not in attributes or "value" not in attributes:
            raise EvidenceError('expected <inst id="..." value="..."/>', source.file, element.line)
        for name in (*(attributes.keys() - {"id", "value", "negative"}), *(child.tag for child in element.children)):
            unknown.setdefault(name, element.line)
        if attributes.get("negative", "false").lower() != "false":
            excluded.setdefault(attributes["id"], []).append((attributes["value"], element.line))
        else:
            pairs.append((attributes["id"], attributes["value"]))
    for name, line in sorted(unknown.items()):
        warn(f"{name!r} in <inst> is not understood, and is passed over", source.file, line)
    return pairs, excluded
