"""The children of a first-order atom: the heads of the rules that use it, narrowed by facts but never proved.

The result may cover too many atoms, and never too few. That is what lets a ball fall through unproved atoms.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from relac.fobb.components import components
from relac.languages.problog.model import Goal, Procedure, Rule
from relac.languages.problog.proving.theory import Theory, calls
from relac.languages.problog.relevance.narrowing import Narrower
from relac.languages.problog.terms import Compound, Terms, Var
from relac.languages.problog.unify import TermIndex, standardise, unify

# A predicate, and standardised arguments that may have variables.
FirstOrder = tuple[Procedure, Terms]

# After this many steps into one recursive predicate, no new terms are made for it, so that the descent ends.
_EXACT_STEPS = 256
# Past this much narrowing, heads are left as wide as they come.
_NARROWING_STEPS = 2_000_000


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
        self._narrower = Narrower(theory, _NARROWING_STEPS)

    def children(self, procedure: Procedure, arguments: Terms) -> Iterator[FirstOrder]:
        for owner, rule, used in self._uses[procedure].matching(arguments) if procedure in self._uses else ():
            if (bindings := unify(used.arguments, arguments, {})) is None:
                continue
            recursive = self._theory.stratum[owner] == self._theory.stratum[procedure]
            self._steps[owner] += recursive
            exact = not recursive or self._steps[owner] <= _EXACT_STEPS
            others = tuple(goal for goal in rule.body if goal is not used)
            for head in self._narrower.heads(rule.head, others, bindings, exact):
                if not exact:
                    head = tuple(Var() if type(term) is Compound and term not in arguments else term for term in head)
                yield owner, standardise(head)
