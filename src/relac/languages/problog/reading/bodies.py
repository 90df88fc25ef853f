"""Rewrites the body of a clause as a conjunction of literals. Each control construct becomes an auxiliary predicate."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from relac.languages.problog.model import Collect, Detail, Goal, Place, Procedure, Program, Rule
from relac.languages.problog.names import callee_of
from relac.languages.problog.terms import (
    NIL,
    Compound,
    Term,
    Terms,
    Var,
    applied,
    conjunction_of,
    flatten,
    list_of,
    negated,
    operands,
    parts,
    subterms,
    unquoted,
    variables_of,
)
from relac.support.bounds import MAX_NESTING
from relac.support.errors import InputError
from relac.support.monitor import polled

_LONGEST_BODY = 256
# The detail that each needs of its goal, and whether it fails without a solution.
_COLLECTORS = {
    "findall": (Detail.PROOFS, False),
    "all": (Detail.ORDER, True),
    "all_or_none": (Detail.ORDER, False),
}
# A conjunction's variables that goals before it may have bound, in order.
Bound = dict[Var, None]


class Bodies:
    """For one clause."""

    def __init__(self, program: Program, folds: Mapping[Procedure, str], place: Place, clause: Terms) -> None:
        """`folds` has the library's predicates that `Collect` can compute without the list."""
        self._program, self._folds, self._place, self._clause = program, folds, place, clause
        # The variables that only an if-then-else binds.
        self.optional: set[Var] = set()

    def conjunction(self, body: Term, bound: Bound, depth: int = 0, cuts: bool = True) -> tuple[Goal, ...]:
        """`bound` gains the variables of positive goals. Any other that is met under a negation is local to it.

        With `cuts`, a cut commits to the first solution of the goals before it. What it does to later clauses is the
        reader's concern.
        """
        if depth > MAX_NESTING:
            raise InputError(f"negations and disjunctions are nested more than {MAX_NESTING} deep, which is the limit")
        terms, goals = flatten(body, ","), []
        if cuts and "!" in terms:
            last = len(terms) - 1 - terms[::-1].index("!")
            terms[: last + 1] = [Compound("->", (conjunction_of(terms[:last]), "true"))]
        terms.reverse()
        while terms:
            if (term := terms.pop()) != "true":
                goals += self._goals(term, terms, bound, depth + 1)
        return self._shortened(goals)

    def _goals(self, term: Term, later: list[Term], bound: Bound, depth: int) -> list[Goal]:
        """`later` has the goals still to come, last first. This may change them."""
        if inner := negated(term):
            return [self._negation(inner[0], bound, depth)]
        if operands(term, ";", "->", "*->"):
            return [self._disjunction(term, bound, depth)]
        if not isinstance(term, Var) and parts(term) is None:
            raise InputError(f"expected a goal, found {str(term)[:80]}")
        name, arguments = parts(term) or ("call", (term,))
        own = self._place.module.find((name, len(arguments)))
        match "" if own and own not in self._program.prelude.own.values() else unquoted(name), arguments:
            case "call" | "once", (goal, *more) if (known := parts(goal)) and goal != "!":
                inner_goal = applied(known[0], (*known[1], *more))
                later.append(Compound(";", (inner_goal, "fail")) if operands(inner_goal, ",") else inner_goal)
                return []
            case "forall", (condition, action):
                return [self._negation(Compound(",", (condition, Compound("\\+", (action,)))), bound, depth)]
            case collector, (pattern, goal, result) if collector in _COLLECTORS:
                detail, nonempty = _COLLECTORS[collector]
                collect = Collect(detail, pattern, ("list",), (result,), nonempty)
                return [self._collection(goal, self._fused(collect, later, bound), bound, depth)]
            case "$grouped", (pattern, group, goal, result):
                collect = Collect(Detail.ORDER, pattern, ("list",), (result,), True, (group,))
                return [self._collection(goal, self._fused(collect, later, bound), bound, depth)]
            case "possible", (goal,):
                return [self._collection(goal, Collect(Detail.ORDER, NIL, (), (), group=(goal,)), bound, depth)]
        bound.update(dict.fromkeys(variables_of(arguments)))
        callee = callee_of(self._program, self._place.module, name, len(arguments))
        if callee is self._program.meta:
            return [Goal(callee, (Compound(unquoted(name), arguments),))]
        if isinstance(callee, Procedure) and not callee.defined:
            self._program.auxiliary.append(callee)
        return [Goal(callee, arguments)]

    def _shortened(self, goals: list[Goal]) -> tuple[Goal, ...]:
        """Proving a body takes the square of its length, so each run of a long one becomes a rule of its own."""
        while len(goals) > _LONGEST_BODY:
            runs = [tuple(goals[at : at + _LONGEST_BODY]) for at in range(0, len(goals), _LONGEST_BODY)]
            goals = []
            for run in polled(runs):
                results = [t for goal in run if (c := goal.collect) for t in (c.pattern, *c.group, *c.results)]
                head = tuple(variables_of([*(term for goal in run for term in goal.arguments), *results]))
                goals.append(self._auxiliary("the body", head, [run]))
        return tuple(goals)

    def _negation(self, term: Term, bound: Bound, depth: int) -> Goal:
        variables = variables_of([term])
        shared = tuple(each for each in variables if each in bound)
        goals = self.conjunction(term, dict.fromkeys(shared), depth)
        if len(shared) == len(variables) and _is_plain(goals):
            return goals[0]._replace(negated=True)
        return self._auxiliary("the goal negated", shared, [goals])._replace(negated=True)

    def _disjunction(self, term: Term, bound: Bound, depth: int) -> Goal:
        branches = flatten(term, ";")
        # The branches after the first condition are its else.
        at = next((at for at, each in enumerate(branches) if operands(each, "->", "*->")), len(branches))
        conditional, branches = branches[at:], branches[:at]
        scopes = [_among(bound, branch) for branch in branches]
        bodies = [self.conjunction(each, scope, depth, False) for each, scope in zip(branches, scopes, strict=True)]
        if conditional:
            scopes.append(_among(bound, *conditional))
            self.optional.update(each for each in variables_of(conditional) if each not in bound)
            bodies += self._conditional(conditional[0], conditional[1:], scopes[-1], depth)
        shared = {each: None for scope in scopes for each in scope}
        bound.update(shared)
        return self._auxiliary("the disjunction", tuple(shared), bodies)

    def _conditional(self, term: Term, others: list[Term], scope: Bound, depth: int) -> list[tuple[Goal, ...]]:
        condition, then = operands(term, "->", "*->")
        otherwise = conjunction_of(others, ";") if others else "fail"
        without, tests = scope.copy(), []
        if operands(term, "*->"):
            tests = [self.conjunction(condition, scope, depth), (self._negation(condition, without, depth),)]
        else:
            values = list_of(variables_of([condition]))
            for result, own in (list_of([values]), scope), (NIL, without):
                first = Collect(Detail.ORDER, values, ("first",), (result,))
                # Both branches read one table.
                goal = tests[0][0]._replace(collect=first) if tests else self._collection(condition, first, own, depth)
                tests.append((goal,))
        bodies = [tests[0] + self.conjunction(then, scope, depth, False)]
        if others:
            bodies.append(tests[1] + self.conjunction(otherwise, without, depth, False))
        scope.update(without)
        return bodies

    def _collection(self, term: Term, collect: Collect, bound: Bound, depth: int) -> Goal:
        goals = self.conjunction(term, _among(bound, term), depth)
        bound.update(dict.fromkeys(variables_of([*collect.results, *collect.group])))
        if _is_plain(goals) and isinstance(goals[0].callee, Procedure) and goals[0].callee is not self._program.meta:
            return goals[0]._replace(collect=collect)
        return self._auxiliary("the goal collected", tuple(variables_of([term])), [goals])._replace(collect=collect)

    def _fused(self, collect: Collect, later: list[Term], bound: Bound) -> Collect:
        """If the clause only sorts, counts or adds up the list, then that is done as the solutions are collected."""
        (listed,) = collect.results
        if not isinstance(listed, Var) or listed in bound:
            return collect
        uses = [(at, fold) for at, term in enumerate(later) if (fold := self._fold(term, listed))]
        occurrences = Counter(each for term in self._clause for each in subterms(term) if each is listed)
        kinds = tuple(fold for _, fold in uses)
        if occurrences[listed] > 1 + len(uses) or ("set" in kinds and len(uses) > 1):
            return collect
        targets = [_last_argument(later[at]) for at, _ in uses]
        if kinds == ("set",):
            as_set = collect._replace(detail=Detail.ANSWERS, as_set=True)
            # Otherwise the sorted list is unified where it was before, since goals between may look at it.
            if (inner := self._fused(as_set._replace(results=(targets[0],)), later, bound)).folds != ("list",):
                later[uses[0][0]] = "true"
                return inner
            return as_set
        results = tuple(Var() for _ in uses)
        for (at, _), target, result in zip(uses, targets, results, strict=True):
            later[at] = Compound("=", (target, result))
        detail = Detail.ANSWERS if collect.detail is Detail.ORDER or set(kinds) <= {"max", "min"} else collect.detail
        return collect._replace(detail=detail, folds=kinds, results=results)

    def _fold(self, term: Term, listed: Var) -> str | None:
        name, arguments = parts(term) or ("", ())
        if len(arguments) != 2 or arguments[0] is not listed:
            return None
        if own := self._place.module.find((name, 2)):
            return self._folds.get(own)
        return {"length": "count", "sort": "set"}.get(unquoted(name))

    def _auxiliary(self, what: str, head: Terms, bodies: list[tuple[Goal, ...]]) -> Goal:
        place = self._place
        procedure = Procedure(f"{what} on line {place.line}", len(head), auxiliary=True, defined=True)
        procedure.rules += [Rule(head, body, place) for body in bodies]
        self._program.auxiliary.append(procedure)
        return Goal(procedure, head)


def _among(bound: Bound, *terms: Term) -> Bound:
    return {each: None for each in variables_of(terms) if each in bound}


def _is_plain(goals: tuple[Goal, ...]) -> bool:
    return len(goals) == 1 and not goals[0].negated and not goals[0].collect


def _last_argument(term: Term) -> Term:
    assert isinstance(term, Compound)
    return term.arguments[-1]
