"""The child process of process.py: reads a job as JSON, and writes the SDD as 64-bit integers."""

from __future__ import annotations

import json
import os
import sys
import threading
from array import array
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from tempfile import TemporaryFile
from typing import Any

# The library recurses along the vtree.
_STACK_BYTES = 2**24
_STACK_BYTES_PER_NODE = 1024
# A collection takes milliseconds however few nodes there are.
_MIN_GARBAGE = 100_000


def main() -> None:
    job = json.load(sys.stdin)
    # The library prints its complaints on standard output.
    with open(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        threading.stack_size(_STACK_BYTES + _STACK_BYTES_PER_NODE * 4096 * (len(job["steps"]) // 4096))
        ThreadPoolExecutor(1).submit(lambda: _numbered(_conjunction(job)).tofile(answer)).result()
    # Freeing the nodes one by one can take as long as making them.
    os._exit(0)


def _manager(vtree: str) -> Any:
    from pysdd.sdd import SddManager, Vtree

    with TemporaryFile("w+") as file:
        file.write(vtree)
        file.seek(0)
        manager = SddManager.from_vtree(Vtree.from_file(f"/dev/fd/{file.fileno()}".encode()))
    manager.auto_gc_and_minimize_off()
    return manager


def _conjunction(job: dict[str, Any]) -> Any:
    """Works up the vtree, and conjoins each clause at the leaf of its last variable.

    It is conjoined again wherever all its variables first meet further right. Otherwise a subtree would be compiled
    for impossible contexts too, such as two states of one variable at once.
    """
    manager = _manager(job["vtree"])
    places = {variable: 2 * rank for rank, variable in enumerate(manager.var_order())}
    clauses_at: dict[int, list[tuple[set[int], Any]]] = defaultdict(list)
    for clause in job["clauses"]:
        scope = {places[abs(literal)] for literal in clause}
        sdd = reduce(manager.disjoin, map(manager.literal, clause), manager.false())
        clauses_at[max(scope, default=0)].append((scope, sdd))

    # For each finished subtree: its SDD, the places to its left that it mentions, and its own first place.
    done: dict[int, tuple[Any, set[int], int]] = {}
    for place, children in job["steps"]:
        if children:
            (left, lefts, first), (right, rights, _) = map(done.pop, children)
            context = {each for each in lefts | rights if each < first}
            met = [
                sdd
                for each in sorted(context)
                for scope, sdd in clauses_at[each]
                if scope <= context and not (scope <= lefts or scope <= rights)
            ]
            result = _conjoined(manager, met) & left & right
        else:
            own, first = clauses_at[place], place
            context = {each for scope, _ in own for each in scope} - {place}
            met = [sdd for each in sorted(context) for scope, sdd in clauses_at[each] if scope <= context]
            result = _conjoined(manager, met + [sdd for _, sdd in own])
        done[place] = result, context, first
        if manager.dead_count() > max(_MIN_GARBAGE, manager.live_count()):
            manager.garbage_collect()
    return result


def _conjoined(manager: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [reduce(manager.conjoin, parts[at : at + 2]) for at in range(0, len(parts), 2)]
    return parts[0] if parts else manager.true()


def _numbered(root: Any) -> array[int]:
    """The root, the number of nodes, each node's place, literal and size, then the primes and subs."""
    nodes = [root.manager.false(), root.manager.true()]
    numbers = {node.id: number for number, node in enumerate(nodes)}

    def number_of(node: Any) -> int:
        if node.id not in numbers:
            numbers[node.id] = len(nodes)
            nodes.append(node)
        return numbers[node.id]

    first, headers, elements = number_of(root), array("q"), array("q")
    for number, node in enumerate(nodes):
        pairs = [pair for pair in node.elements() if not pair[1].is_false()] if node.is_decision() else []
        place = node.vtree().position() if number > 1 else -1
        headers.extend((place, node.literal if node.is_literal() else 0, len(pairs)))
        elements.extend(number_of(each) for pair in pairs for each in pair)
    return array("q", (first, len(nodes))) + headers + elements


if __name__ == "__main__":
    main()
