"""Reads GeNIe's .xdsl format."""

from __future__ import annotations

import math

import numpy as np

from relac.languages.model import NetworkModel
from relac.languages.networks.assembly import Assembly
from relac.languages.networks.formats.numbers import parse_numbers
from relac.models.distributions import Noisy
from relac.support.arrays import Floats, starts_of
from relac.support.text import Source
from relac.support.xml_tree import Element, parse_xml


def read_xdsl(source: Source) -> NetworkModel:
    root = parse_xml(source)
    assembly = Assembly(source.file)
    assembly.line = root.line
    if root.tag != "smile":
        raise assembly.error(f"expected <smile>, found <{root.tag}>")
    nodes = [node for group in root.find_all("nodes") for node in group.children]
    for node in nodes:
        _variable(assembly, node)
    for dynamic in root.find_all("dynamic"):
        assembly.line = dynamic.line
        raise assembly.error("dynamic networks are not supported; unroll the network in GeNIe first")
    for node in nodes:
        assembly.line = node.line
        scope = assembly.scope([*_text(node, "parents").split(), _name(node)])
        _FAMILIES[node.tag](assembly, node, scope)
    tools = (
        tool.attributes.get("app", "") for extensions in root.find_all("extensions") for tool in extensions.children
    )
    if any(tool.startswith("aGrUM") for tool in tools) and any(
        len(_text(node, "parents").split()) > 1 for node in nodes
    ):
        assembly.warn_of_agrum()
    return assembly.model()


def _name(element: Element) -> str:
    return element.attributes.get("id", "").strip()


def _text(node: Element, tag: str) -> str:
    return " ".join("".join(child.pieces) for child in node.find_all(tag))


def _numbers(assembly: Assembly, node: Element, tag: str) -> Floats:
    line = next(node.find_all(tag), node).line
    return parse_numbers(_text(node, tag), assembly.file or "", line)


def _variable(assembly: Assembly, node: Element) -> None:
    assembly.line = node.line
    if node.tag not in _FAMILIES:
        raise assembly.unsupported(_name(node), f"a node of kind <{node.tag}>")
    # The states of a node with intervals may have no id.
    states = (_name(state) or str(position) for position, state in enumerate(node.find_all("state")))
    assembly.variable(_name(node), tuple(states))


def _cpt(assembly: Assembly, node: Element, scope: list[int]) -> None:
    assembly.table(scope, _numbers(assembly, node, "probabilities"))


def _deterministic(assembly: Assembly, node: Element, scope: list[int]) -> None:
    shape, title = assembly.shape(scope), assembly.title(scope)
    assembly.check_room(shape, title)
    states = [assembly.state(scope[-1], name) for name in _text(node, "resultingstates").split()]
    if len(states) != math.prod(shape[:-1]):
        raise assembly.error(f"{title} has {len(states):,} resulting states, but needs {math.prod(shape[:-1]):,}")
    table = np.zeros((len(states), shape[-1]))
    table[np.arange(len(states)), states] = 1
    assembly.table(scope, table)


def _noisymax(assembly: Assembly, node: Element, scope: list[int]) -> None:
    *sizes, size = assembly.shape(scope)
    starts = starts_of(sizes).astype(int).tolist()
    rows = assembly.numbers(_numbers(assembly, node, "parameters"), (starts[-1] + 1, size), assembly.title(scope))
    strengths = _numbers(assembly, node, "strengths").tolist() or [state for n in sizes for state in range(n)]
    orders = [strengths[start : start + n] for start, n in zip(starts, sizes, strict=False)]
    if len(strengths) != starts[-1] or any(sorted(order) != list(range(len(order))) for order in orders):
        raise assembly.error(f"the strengths of {_name(node)} must list each state of each parent once")
    effects = tuple(rows[start + np.argsort(order)] for start, order in zip(starts, orders, strict=False))
    # GeNIe lists states from the strongest down, so the strongest draw is the one with the least position.
    assembly.factor(scope, Noisy("min", effects, rows[-1]))


_FAMILIES = {"cpt": _cpt, "deterministic": _deterministic, "noisymax": _noisymax}
