"""The children of a first-order atom: the heads of the rules that use it, narrowed by facts but never proved.

The result may cover too many atoms, and never too few. That is what lets a ball fall through unproved atoms.

Going from body to head has no goal to bound it: from reads(1,ok), `log(T,[R|Rs]) :- reads(T,R), log(U,Rs)` has a child
for every list that there is. So the descent into a recursive predicate gets less exact as it goes on. First no new
number or term is made, and a variable stands for it. If even that goes on, the whole predicate is the one child.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from relac.fobb.components import components
from relac.languages.problog.model import Detail, Goal, Procedure, Rule
from relac.languages.problog.proving.atoms import FirstOrder
from relac.languages.problog.proving.modes import Call, Modes
from relac.languages.problog.proving.theory import Theory, calls
from relac.languages.problog.relevance.narrowing import Narrower
from relac.languages.problog.terms import Compound, Terms, Var, is_open
from relac.languages.problog.unify import TermIndex, resolve, standardise, unify

# After this many children in one recursive predicate no new terms are made for it, and after that many none is kept.
_EXACT_STEPS = 256
_BOUND_STEPS = 50_000
# Past this much narrowing, heads are left as wide as they come.
_NARROWING_STEPS = 2_000_000


class Forward:
    def __init__(self, theory: Theory, targets: Iterable[Call]) -> None:
        """Only the children from which an atom of `targets` may descend are given."""
        self._theory, self._meta = theory, theory.program.meta
        targets = list(targets)
        owners = self._above(procedure for procedure, _ in targets)
        self.relevant = set(owners)
        modes = Modes(theory.program)
        if self._meta in self.relevant:
            targets += [(each, (True,) * each.arity) for each in owners]
        for call in targets:
            modes.of(*call)
        uses: dict[Procedure, list[tuple[Terms, tuple[Procedure, Rule, Goal, Terms]]]] = defaultdict(list)
        detailed = [self._meta] if self._meta in self.relevant else []
        for owner in owners:
            for rule, goal, callee in calls(owner):
                # A goal that is negated or collected binds nothing, so its unbound variables say nothing of the head.
                loose = modes.loose[id(goal)] if goal.negated or goal.collect else ()
                pattern = resolve(goal.arguments, {each: Var() for each in loose})
                uses[callee].append((pattern, (owner, rule, goal, pattern)))
                detailed += [callee] if goal.collect and goal.collect.detail is not Detail.ANSWERS else []
        # The predicates that may be read through private atoms, which evidence does not block.
        self.bypassed = {*self._above(detailed), *(each for (each, _), mode in modes.known.items() if mode.sensitive)}
        self._uses = {procedure: TermIndex(entries) for procedure, entries in uses.items()}
        self._steps: Counter[Procedure] = Counter()
        self._narrower = Narrower(theory, _NARROWING_STEPS)

    def _above(self, procedures: Iterable[Procedure]) -> list[Procedure]:
        return [procedure for members in components(procedures, self._theory.callees) for procedure in members]

    def children(self, procedure: Procedure, arguments: Terms) -> Iterator[FirstOrder]:
        if self._meta in self.relevant and procedure is not self._meta:
            yield self._meta, standardise((Var(),))
        for owner, rule, used, pattern in self._uses[procedure].matching(arguments) if procedure in self._uses else ():
            if (bindings := unify(pattern, arguments, {})) is None:
                continue
            recursive = self._theory.stratum[owner] == self._theory.stratum[procedure]
            if recursive and self._steps[owner] > _BOUND_STEPS:
                yield owner, standardise(tuple(Var() for _ in rule.head))
                continue
            exact = not recursive or self._steps[owner] < _EXACT_STEPS
            others = tuple(goal for goal in rule.body if goal is not used)
            heads = self._narrower.heads(rule.head, others, bindings, exact)
            self._steps[owner] += recursive * len(heads)
            for head in heads:
                if not exact:
                    head = tuple(
                        Var() if type(term) is Compound and (is_open(term) or term not in arguments) else term
                        for term in head
                    )
                yield owner, standardise(head)
