"""Checks that the contexts of a rule-structured distribution are exclusive and covering, and spells out `else`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from relac.models.distributions import Context, Rules
from relac.support.bounds import MAX_CONTEXT_WORK
from relac.support.errors import LimitError
from relac.support.monitor import check_limits


class ContextFault(Exception):
    """Every world that agrees with `assignment` falls in both of the contexts `overlapping`, or (None) in none."""

    def __init__(self, assignment: Context, overlapping: tuple[int, int] | None = None) -> None:
        super().__init__(assignment, overlapping)
        self.assignment = assignment
        self.overlapping = overlapping


def complete_contexts(
    contexts: Sequence[Context], cardinalities: Sequence[int], has_else: bool
) -> tuple[tuple[Context, ...], tuple[int, ...]]:
    """The `contexts` and `rows` of `Rules`. Context i keeps row i; those that make up `else` get row len(contexts).

    Raises ContextFault for a gap or an overlap, which the caller puts in its own words.

    >>> complete_contexts([((0, 1), (1, 1))], [2, 2], has_else=True)
    ((((0, 1), (1, 1)), ((0, 0),), ((0, 1), (1, 0))), (0, 1, 1))
    """
    gaps = []
    for gap in _gaps([dict(context) for context in contexts], cardinalities):
        if not has_else:
            raise ContextFault(gap)
        gaps.append(gap)
    return (*contexts, *gaps), (*range(len(contexts)), *[len(contexts)] * len(gaps))


def moved_rules(rules: Rules, positions: Sequence[int]) -> Rules:
    """The rules with position i moved to `positions[i]`. Where two meet, contexts that tell them apart are dropped."""
    kept = []
    for context, row in zip(rules.contexts, rules.rows, strict=True):
        tests = {(positions[position], state) for position, state in context}
        if len(dict(tests)) == len(tests):
            kept.append((tuple(sorted(tests)), row))
    return replace(rules, contexts=tuple(context for context, _ in kept), rows=tuple(row for _, row in kept))


def _gaps(tests: Sequence[Mapping[int, int]], cardinalities: Sequence[int]) -> Iterator[Context]:
    """Grows a decision tree until each branch lies in one context or in none, and yields the latter."""
    pending: list[tuple[dict[int, int], list[int]]] = [({}, sorted(range(len(tests)), key=lambda i: len(tests[i])))]
    work = 0
    while pending:
        check_limits()
        branch, live = pending.pop()
        if not live:
            yield tuple(sorted(branch.items()))
            continue
        position = _most_tested([p for p in tests[live[0]] if p not in branch], [tests[i] for i in live])
        if position is None:
            if len(live) > 1:
                first, second = sorted(live[:2])
                raise ContextFault(tuple(sorted({**tests[first], **tests[second]}.items())), (first, second))
            continue
        by_state: dict[int | None, list[int]] = {}
        for index in live:
            by_state.setdefault(tests[index].get(position), []).append(index)
        indifferent = by_state.get(None, [])
        work += len(live) + cardinalities[position] * (1 + len(branch) + len(indifferent))
        if work > MAX_CONTEXT_WORK:
            raise LimitError("these contexts leave too many cases to check; split them over several variables")
        for state in reversed(range(cardinalities[position])):
            pending.append(({**branch, position: state}, by_state.get(state, []) + indifferent))


def _most_tested(positions: Sequence[int], live: Sequence[Mapping[int, int]]) -> int | None:
    best, most = None, 0
    for position in positions:
        count = sum(position in tests for tests in live)
        if count > most:
            best, most = position, count
        if count == len(live):
            break
    return best
