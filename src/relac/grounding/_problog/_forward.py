"""The children of a first-order atom: the heads of the rules that use it, narrowed by facts but never proved.

The result may cover too many atoms, and never too few. That is what lets a ball fall through unproved atoms.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from relac._errors import RelacError
from relac.grounding._components import components
from relac.grounding._problog._prover import solve_directly
from relac.grounding._problog._theory import Theory, calls, shift
from relac.grounding._problog._unify import Bindings, TermIndex, instance, rename_apart, resolve, standardise, unify
from relac.models._program import Goal, Procedure, Rule
from relac.models._terms import Compound, Terms, Var, is_ground

# A predicate, and standardised arguments that may have variables.
FirstOrder = tuple[Procedure, Terms]

# After this many steps into one recursive predicate, no new terms are made for it, so that the descent ends.
_EXACT_STEPS = 256
# Helper predicates are followed this deep to narrow a head.
_HELPER_DEPTH = 4
# One head is narrowed in at most this many steps.
_NARROWING_STEPS = 200_000


class Forward:
    def __init__(self, theory: Theory, targets: Iterable[Procedure]) -> None:
        """Only the children from which an atom of `targets` may descend are given."""
        self._theory = theory
        above = components(targets, lambda procedure: [callee for _, _, callee in calls(procedure)])
        owners = [procedure for members in above for procedure in members]
        self.relevant = set(owners)
        uses: dict[Procedure, list[tuple[Terms, tuple[Procedure, Rule, Goal]]]] = defaultdict(list)
        for owner in owners:
            for rule, goal, callee in calls(owner):
                uses[callee].append((goal.arguments, (owner, rule, goal)))
        self._uses = {procedure: TermIndex(entries) for procedure, entries in uses.items()}
        self._steps: Counter[Procedure] = Counter()
        self._helpers: dict[tuple[Procedure, Terms, bool], list[Terms]] = {}

    def children(self, procedure: Procedure, arguments: Terms) -> Iterator[FirstOrder]:
        for owner, rule, used in self._uses[procedure].matching(arguments) if procedure in self._uses else ():
            if (bindings := unify(used.arguments, arguments, {})) is None:
                continue
            recursive = self._theory.stratum[owner] == self._theory.stratum[procedure]
            self._steps[owner] += recursive
            exact = not recursive or self._steps[owner] <= _EXACT_STEPS
            others = tuple(goal for goal in rule.body if goal is not used)
            for head in self._heads(rule.head, others, bindings, exact, 0):
                if not exact:
                    head = tuple(Var() if type(term) is Compound and term not in arguments else term for term in head)
                yield owner, standardise(head)

    def _heads(self, head: Terms, goals: tuple[Goal, ...], start: Bindings, compute: bool, depth: int) -> list[Terms]:
        """Instances of `head` that cover all for which the goals hold. Only with `compute` are new numbers made."""
        heads: dict[Terms, None] = {}
        pending = [(goals, start)]
        try:
            for _ in range(_NARROWING_STEPS):
                if not pending:
                    return list(heads)
                goals, bindings = pending.pop()
                reached = resolve(head, bindings)
                if step := self._narrowest(goals, bindings, not is_ground(reached), compute, depth):
                    rest = goals[: step[0]] + goals[step[0] + 1 :]
                    pending += [(rest, solution) for solution in reversed(step[1])]
                else:
                    heads[standardise(reached)] = None
        except RelacError:
            # A term grew too large. If that matters, the prover will say so.
            pass
        return [tuple(Var() for _ in head)]

    def _narrowest(
        self, goals: tuple[Goal, ...], bindings: Bindings, needs_values: bool, compute: bool, depth: int
    ) -> tuple[int, list[Bindings]] | None:
        """The position and solutions of the goal to solve next, if any is worth it."""
        best: tuple[int, list[Bindings]] | None = None
        for position, goal in enumerate(goals):
            arguments = resolve(goal.arguments, bindings)
            if isinstance(goal.callee, str):
                solutions = self._builtin(goal, arguments, bindings, compute)
            elif is_ground(arguments):
                decided = goal.callee in self._theory.relations
                solutions = solve_directly(self._theory, goal, arguments, bindings) if decided else None
            elif needs_values and not goal.negated and any(is_ground((term,)) for term in arguments):
                solutions = self._helper(goal.callee, arguments, bindings, compute, depth)
            else:
                continue
            if solutions is not None and (best is None or len(solutions) < len(best[1])):
                best = position, solutions
                if len(solutions) <= 1:
                    break
        return best

    def _builtin(self, goal: Goal, arguments: Terms, bindings: Bindings, compute: bool) -> list[Bindings] | None:
        if not is_ground(arguments):
            if goal.negated or not (goal.callee == "=" or (goal.callee == "is" and compute)):
                return None
            if goal.callee == "is" and isinstance(arguments[0], int) and (shifted := shift(arguments[1])):
                return [{**bindings, shifted[0]: arguments[0] - shifted[1]}]
        try:
            return solve_directly(self._theory, goal, arguments, bindings)
        except RelacError:
            return None

    def _helper(
        self, procedure: Procedure, arguments: Terms, bindings: Bindings, compute: bool, depth: int
    ) -> list[Bindings] | None:
        if procedure in self._theory.recursive or not procedure.defined or depth == _HELPER_DEPTH:
            return None
        goal = standardise(arguments)
        key = procedure, goal, compute
        if key not in self._helpers:
            answers = [fact.head for fact in self._theory.facts(procedure, goal)]
            for rule in self._theory.rules(procedure, goal):
                if (matched := unify(rule.head, goal, {})) is not None:
                    answers += self._heads(rule.head, rule.body, matched, compute, depth + 1)
            self._helpers[key] = list(dict.fromkeys(answers))
        if any(not is_ground(answer) and instance(goal, answer) == goal for answer in self._helpers[key]):
            return None
        matches = (unify(arguments, rename_apart(answer), bindings) for answer in self._helpers[key])
        return [each for each in matches if each is not None]
