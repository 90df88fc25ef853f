"""The children of a first-order atom: the heads of the rules that use it, narrowed by facts but never proved.

The result may cover too many atoms, and never too few. That is what lets a ball fall through unproved atoms.

Going from body to head has no goal to bound it: from reads(1,ok), `log(T,[R|Rs]) :- reads(T,R), log(U,Rs)` has a child
for every list that there is. So in a recursive predicate a variable stands for any term that is partly unknown, and
after some steps for any new number or term too. Beyond that, the most that the descent can save is the proof of the
evidence, so it has a budget in proportion to the input. Once that is spent, a whole predicate is the one child.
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
from relac.languages.problog.terms import Compound, Terms, Var
from relac.languages.problog.unify import TermIndex, resolve, standardise, unify

# After this many children in one recursive predicate, no new terms are made for it.
_EXACT_STEPS = 256
# The budget, in steps of narrowing. A child costs about as much as several of those.
_STEPS = 20_000
_STEPS_PER_EVIDENCE = 30
_STEPS_PER_FACT = 5
_MOST_STEPS = 2_000_000
_STEPS_PER_CHILD = 3


class Forward:
    def __init__(self, theory: Theory, targets: Iterable[Call], evidence: float) -> None:
        """Only the children from which an atom of `targets` may descend are given. `evidence` counts those atoms."""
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
        steps = _STEPS + _STEPS_PER_EVIDENCE * evidence + _STEPS_PER_FACT * sum(len(each.facts) for each in owners)
        self._narrower = Narrower(theory, int(min(steps, _MOST_STEPS)))

    def _above(self, procedures: Iterable[Procedure]) -> list[Procedure]:
        return [procedure for members in components(procedures, self._theory.callees) for procedure in members]

    def children(self, procedure: Procedure, arguments: Terms) -> Iterator[FirstOrder]:
        if self._meta in self.relevant and procedure is not self._meta:
            yield self._meta, standardise((Var(),))
        for owner, rule, used, pattern in self._uses[procedure].matching(arguments) if procedure in self._uses else ():
            if (bindings := unify(pattern, arguments, {})) is None:
                continue
            if self._narrower.steps_left <= 0:
                yield owner, standardise(tuple(Var() for _ in rule.head))
                continue
            recursive = self._theory.stratum[owner] == self._theory.stratum[procedure]
            exact = not recursive or self._steps[owner] < _EXACT_STEPS
            others = tuple(goal for goal in rule.body if goal is not used)
            heads = self._narrower.heads(rule.head, others, bindings, exact)
            self._steps[owner] += recursive * len(heads)
            self._narrower.steps_left -= _STEPS_PER_CHILD * len(heads)
            for head in heads:
                yield owner, standardise(_widened(head, None if exact else arguments) if recursive else head)


def _widened(head: Terms, old: Terms | None) -> Terms:
    """With a variable for each compound that is partly unknown or, if there are `old` terms, not among those."""
    return tuple([Var() if type(t) is Compound and (t.open or (old is not None and t not in old)) else t for t in head])
