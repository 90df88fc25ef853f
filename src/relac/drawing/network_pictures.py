"""Pictures of networks: the part that a request needs, and the posterior of each variable."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from relac.circuits.queries.answers import Answer
from relac.drawing.picture import Box, Edge, Picture, Style, label, named_box
from relac.languages.model import Annotations
from relac.models.outline import Group, Outline
from relac.support.monitor import polled

PLAIN = Style("requisite", "#ffffff")
QUERY = Style("query", "#ffd98a", thickness=2.6)
EVIDENCE = Style("evidence", "#3f6fae", "#24466f", "#ffffff")
_PRUNED = Style("pruned", "#f5f6f7", "#a2a9b1", "#757d87", dashed=True, spare=True)
# Bars need a light ground.
_ASKED = replace(QUERY, fill="#fff1cf")
_SEEN = Style("evidence", "#d5e3f7", "#24466f", thickness=2.6)
_SET = Style("intervention", "#f6dcec", "#8f3a6c", thickness=2.6, dashed=True)
_MOST_BARS = 8
_MOST_STATE_LETTERS = 20

Pairs = tuple[tuple[int, int], ...]


def focus_of(picture: Picture) -> list[int]:
    """The boxes of the query, then those of the evidence."""
    ranks = {"query": 0, "intervention": 1, "evidence": 1}
    marked = [(ranks[box.style.meaning], at) for at, box in enumerate(picture.boxes) if box.style.meaning in ranks]
    return [at for _, at in sorted(marked)]


def network_picture(outline: Outline, notes: Annotations) -> Picture:
    """A box for each predicate, or for each variable of a ground network."""
    with_roles = any(part.role != "hidden" for group in outline.groups for part in group.parts)
    boxes = tuple(_group_box(group, with_roles, notes) for group in polled(outline.groups))
    edges = _edges([group.name for group in outline.groups], outline.edges, outline.links, notes)
    edges = [replace(e, faint=True) if _PRUNED in (boxes[e.upper].style, boxes[e.lower].style) else e for e in edges]
    legend = [style for style in (QUERY, EVIDENCE, PLAIN, _PRUNED) if any(box.style == style for box in boxes)]
    return Picture(boxes, tuple(edges), tuple(legend) if with_roles else ())


def _edges(names: list[str], arrows: Pairs, links: Pairs, notes: Annotations) -> list[Edge]:
    """What is known before a decision changes no probability, so its arrow is faint."""
    at = {name: position for position, name in enumerate(names)}
    informing = [
        (known, name) for name, each in notes.decisions.items() for known in each if {known, name} <= at.keys()
    ]
    return [
        *(Edge(*pair) for pair in polled(arrows)),
        *(Edge(*pair, arrow=False) for pair in polled(links)),
        *(Edge(at[known], at[name], faint=True) for known, name in informing),
    ]


def _titled(name: str, notes: Annotations) -> tuple[str, list[str]]:
    """A label goes above the name."""
    kind = ["decision"] * (name in notes.decisions) + ["utility"] * (name in notes.utilities)
    details = [name] * (name in notes.labels) + kind
    return notes.labels.get(name, name), [", ".join(details)] if details else []


def _group_box(group: Group, with_roles: bool, notes: Annotations) -> Box:
    counts: Counter[str] = Counter()
    for part in group.parts:
        counts[part.role.removeprefix("cut ")] += part.atoms
    style = QUERY if counts["query"] else EVIDENCE if counts["evidence"] else PLAIN if counts else _PRUNED
    title, details = _titled(group.name, notes)
    if group.atoms != 1 and with_roles:
        details.append(f"{group.requisite:,}{'' if group.atoms is None else f' of {group.atoms:,}'} atoms")
        if len(+counts) > 1:
            details.append(", ".join(f"{count:,} {role}" for role, count in counts.items()))
    elif group.atoms not in (1, None):
        details.append(f"{group.atoms:,} atoms")
    return named_box(title, details, style if with_roles else PLAIN)


def posterior_picture(
    answer: Answer, arrows: Pairs, links: Pairs, roles: Mapping[str, str], notes: Annotations
) -> Picture:
    """Edges are by position in the answer. `roles` has "query", "evidence" or "intervention" for some variables."""
    marginals, styles = answer.marginals or {}, {style.meaning: style for style in (_ASKED, _SEEN, _SET)}
    boxes = []
    for name, states in polled(marginals.items()):
        title, details = _titled(name, notes)
        boxes.append(named_box(title, details, styles.get(roles.get(name, ""), PLAIN), _bars(states)))
    legend = tuple(style for style in styles.values() if any(box.style == style for box in boxes))
    facts = []
    if answer.log_probability and "evidence" in roles.values():
        facts.append(
            f"P(e) = {answer.probability:.4g}" if answer.probability else f"log P(e) = {answer.log_probability:.6g}"
        )
    if answer.expected_utility is not None:
        facts.append(f"expected utility = {answer.expected_utility:.6g}")
    return Picture(tuple(boxes), tuple(_edges(list(marginals), arrows, links, notes)), legend, tuple(facts))


def _bars(states: Mapping[str, float]) -> list[tuple[str, float]]:
    """Of many states, the likeliest, in their own order."""
    shown = set(sorted(states, key=states.__getitem__, reverse=True)[: _MOST_BARS - (len(states) > _MOST_BARS)])
    bars = [(label(state, _MOST_STATE_LETTERS), share) for state, share in states.items() if state in shown]
    rest = [share for state, share in states.items() if state not in shown]
    return [*bars, (f"{len(rest):,} others", min(1.0, sum(rest)))] if rest else bars
