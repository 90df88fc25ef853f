"""Pictures of requisite networks and of circuits."""

from __future__ import annotations

from collections import Counter
from itertools import chain

from relac.drawing.picture import Box, Edge, Picture, Style, label
from relac.models.compiled import SUM, Compiled
from relac.models.outline import Group, Outline
from relac.support.bounds import MAX_DRAWN_NODES
from relac.support.errors import LimitError

_PLAIN = Style("requisite", "#ffffff")
_QUERY = Style("query", "#ffd98a", thickness=2.6)
_EVIDENCE = Style("evidence", "#3f6fae", "#24466f", "#ffffff")
_PRUNED = Style("pruned", "#f5f6f7", "#a2a9b1", "#757d87", dashed=True)

_SUM = Style("sum", "#ffd98a")
_PRODUCT = Style("product", "#cfe0f5")
_INDICATOR = Style("indicator", "#ffffff")
_PARAMETER = Style("parameter", "#eceef0", "#a2a9b1")


def network_picture(outline: Outline, with_roles: bool) -> Picture:
    """A box for each predicate, or for each variable of a ground network."""
    _require_small(len(outline.groups), "predicates or variables")
    boxes = tuple(_group_box(group, with_roles) for group in outline.groups)
    pairs = [(*pair, True) for pair in outline.edges] + [(*pair, False) for pair in outline.links]
    edges = tuple(Edge(a, b, arrow, _PRUNED in (boxes[a].style, boxes[b].style)) for a, b, arrow in pairs)
    legend = [style for style in (_QUERY, _EVIDENCE, _PLAIN, _PRUNED) if any(box.style == style for box in boxes)]
    return Picture(boxes, edges, tuple(legend) if with_roles else ())


def _group_box(group: Group, with_roles: bool) -> Box:
    counts: Counter[str] = Counter()
    for part in group.parts:
        counts[part.role.removeprefix("cut ")] += part.atoms
    style = _QUERY if counts["query"] else _EVIDENCE if counts["evidence"] else _PLAIN if counts else _PRUNED
    details = []
    if group.atoms != 1 and with_roles:
        details.append(f"{group.requisite:,}{'' if group.atoms is None else f' of {group.atoms:,}'} atoms")
        if len(+counts) > 1:
            details.append(", ".join(f"{count:,} {role}" for role, count in counts.items()))
    elif group.atoms not in (1, None):
        details.append(f"{group.atoms:,} atoms")
    return Box((label(group.name), *details), style if with_roles else _PLAIN)


def circuit_picture(compiled: Compiled) -> Picture:
    graph, variables = compiled.graph, compiled.variables
    _require_small(graph.leaves + len(graph.operations), "nodes")
    boxes = [
        Box((label(name), label(f"= {state}")), _INDICATOR)
        for variable, name in enumerate(variables.names)
        for state in variables.states(variable)
    ]
    boxes += [Box((f"{value:.4g}",), _PARAMETER) for value in compiled.parameters.values.tolist()]
    boxes += [Box(("+",), _SUM) if each == SUM else Box(("\u00d7",), _PRODUCT) for each in graph.operations.tolist()]
    pairs = [
        (graph.leaves + at, child)
        for at in range(len(graph.operations))
        for child in graph.children[graph.starts[at] : graph.starts[at + 1]].tolist()
    ]
    used = {node: at for at, node in enumerate(sorted({graph.root, *chain.from_iterable(pairs)}))}
    edges = tuple(Edge(used[parent], used[child], arrow=False) for parent, child in pairs)
    return Picture(tuple(boxes[node] for node in used), edges, (_SUM, _PRODUCT, _INDICATOR, _PARAMETER))


def _require_small(count: int, what: str) -> None:
    if count > MAX_DRAWN_NODES:
        raise LimitError(f"{count:,} {what} are too many to draw (the limit is {MAX_DRAWN_NODES:,}); see `relac info`")
