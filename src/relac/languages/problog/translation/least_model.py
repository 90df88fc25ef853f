"""The least solution of monotone Boolean equations, as acyclic gates.

Atoms on a cycle give equations such as a = p | q&b and b = r | s&a, where p, q, r and s are signals from outside it.
A cycle alone makes nothing true, so the least solution is meant. An unknown never needs itself to become true, so its
own equation can be solved for it by dropping the terms that have it, and the result put into the other equations:
a = p | q&r | q&s&a becomes a = p | q&r. Each step keeps the least solution, in every world at once.

For linear rules this is Gaussian elimination over the Boolean semiring, and along a min-fill order it takes about
n * w^2 gates for n atoms of treewidth w. Unknowns whose elimination would multiply out too far are unfolded instead:
k of them take k rounds from all false. Tarjan, "A unified approach to path problems" (1981).
"""

from __future__ import annotations

import heapq
from collections.abc import Collection, Iterable, Sequence

from relac.languages.problog.translation.gates import FALSE, Gates
from relac.support.bounds import MAX_CYCLE_GATES
from relac.support.errors import LimitError
from relac.support.monitor import check_limits, polled

# A product of unknowns.
Monomial = frozenset[int]
# A disjunction: the signal that multiplies each monomial.
Equation = dict[Monomial, int]

# Counting fill takes the square of the degree, so above this many pairs they are all taken to be new.
_MAX_COUNTED_PAIRS = 400


def least_model(gates: Gates, terms: Sequence[Iterable[tuple[Monomial, int]]], wanted: Collection[int]) -> list[int]:
    """A signal for each unknown, from the terms of its equation. Those of the `wanted` ones are kept smallest."""
    system = _System(gates, terms)
    order = system.eliminate_all(last=wanted if len(wanted) == 1 else ())
    values = [FALSE] * len(terms)
    core = sorted(set(range(len(terms))).difference(order))

    def update(unknowns: Iterable[int]) -> bool:
        """Gives whether any signal changed."""
        before = values.copy()
        for unknown in unknowns:
            equation = system.equations[unknown].items()
            values[unknown] = gates.any_of(gates.all_of([c, *(values[u] for u in sorted(m))]) for m, c in equation)
            system.check_size()
        return values != before

    # In each world, a round that makes no more unknowns true is final.
    for _ in core:
        if not update(core):
            break
    update(reversed(order))
    return values


class _System:
    def __init__(self, gates: Gates, terms: Sequence[Iterable[tuple[Monomial, int]]]) -> None:
        self._gates = gates
        self._first_gate = len(gates.gates)
        self.equations: list[Equation] = [{} for _ in terms]
        # For each unknown, the equations not yet solved that have it, and the monomials there that do.
        self._users: list[dict[int, list[Monomial]]] = [{} for _ in terms]
        self._linear = True
        for unknown, own in enumerate(polled(terms)):
            for monomial, coefficient in own:
                self._linear &= len(monomial) <= 1
                self._add(unknown, monomial, coefficient)
        self._size = sum(map(len, self.equations))

    def check_size(self) -> None:
        check_limits()
        if len(self._gates.gates) - self._first_gate > MAX_CYCLE_GATES:
            count = len(self.equations)
            raise LimitError(f"{count:,} atoms on cycles need more than {MAX_CYCLE_GATES:,} gates, which is the limit")

    def _add(self, unknown: int, monomial: Monomial, coefficient: int) -> None:
        if coefficient == FALSE or unknown in monomial:
            return
        equation = self.equations[unknown]
        if monomial not in equation:
            for other in monomial:
                self._users[other].setdefault(unknown, []).append(monomial)
        equation[monomial] = self._gates.either(equation.get(monomial, FALSE), coefficient)

    def eliminate_all(self, last: Collection[int]) -> list[int]:
        """Eliminate in min-fill order as long as that pays, and give the order."""
        scores = {unknown: (unknown in last, *self._score(unknown)) for unknown in range(len(self.equations))}
        heap = [(score, unknown) for unknown, score in scores.items()]
        heapq.heapify(heap)
        order = []
        while heap:
            score, unknown = heapq.heappop(heap)
            # One unknown fewer saves a round of unfolding, which costs about as much as the equations first had.
            if scores.get(unknown) != score or not (self._linear or score[-1] <= self._size):
                continue
            del scores[unknown]
            order.append(unknown)
            for other in self._eliminate(unknown):
                scores[other] = (other in last, *self._score(other))
                heapq.heappush(heap, (scores[other], other))
            self.check_size()
        return order

    def _score(self, unknown: int) -> tuple[int, int]:
        """The terms that eliminating it would add, and those that it would touch."""
        check_limits()
        users, equation = self._users[unknown], self.equations[unknown]
        pairs = len(equation) * (len(users) if self._linear else sum(map(len, users.values())))
        if pairs > _MAX_COUNTED_PAIRS or not self._linear:
            return pairs, pairs
        return sum(
            bool(m) and user not in m and m not in self.equations[user] for user in users for m in equation
        ), pairs

    def _eliminate(self, unknown: int) -> list[int]:
        """Gives the unknowns whose scores this changes most."""
        equation, users = self.equations[unknown], self._users[unknown]
        used = sorted({other for monomial in equation for other in monomial})
        for other in used:
            del self._users[other][unknown]
        for user, monomials in polled(users.items()):
            for monomial in monomials:
                factor, rest = self.equations[user].pop(monomial), monomial - {unknown}
                for other in rest:
                    self._users[other][user].remove(monomial)
                    if not self._users[other][user]:
                        del self._users[other][user]
                        used.append(other)
                for own, coefficient in equation.items():
                    if user not in own:
                        self._add(user, rest | own, self._gates.both(factor, coefficient))
        return [*users, *used]
