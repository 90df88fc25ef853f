"""Turns weighted formulas into factors over random atoms, with the closed world in their conditions.

Take w Meets(x, y) ^ Ill(x) => Ill(y), with Meets closed. The formula is split on each known atom. Where Meets(x, y)
holds, Ill(x) => Ill(y) is left, and becomes a factor with the weights e^w and 1 under that condition. Elsewhere the
formula is true, and adds only a constant to the log of the partition function. So Bayes-ball follows the listed
tuples, and never visits the others. The cases are exclusive and covering, so each grounding counts once.

A quantified part becomes an auxiliary atom over its free variables, which combines its groundings by `or` or `and`.
"Exactly one" counts the true atoms up to two. Both are functions of the named atoms, so no weight changes.
Richardson and Domingos, Markov Logic Networks.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from relac.fobb.first_order import all_substitutions, first_point
from relac.languages.clause_models import ClauseModel, log_worlds, uniform_clause
from relac.languages.mln import formulas
from relac.languages.mln.formulas import Applied, Connected, Quantified, Tree, Variable, assigned, connected, leaves
from relac.languages.mln.model import Declaration, Formula, MarkovLogicModel
from relac.languages.mln.tokens import is_integer
from relac.languages.mln.world import Closed
from relac.models.clauses import COMPARISONS, Clause, Operator
from relac.models.conditions import all_of, negation
from relac.models.distributions import Context, Rules, with_entries
from relac.models.expressions import Expression, apply
from relac.models.relational import TRUE, Atom, Condition, Domain, Gap, Holds, Member, Predicate, Term
from relac.support.arrays import Floats
from relac.support.errors import InputError, LimitError
from relac.support.monitor import check_limits, polled

# Branches of one formula, on its known atoms or on its random ones.
_MAX_CASES = 2**14
# Past this, e^w has an exponent of over a million digits.
_MAX_WEIGHT = 1e6
# Rows for false and true.
_HARD, _COPY, _COUNT = np.array([[0.0], [1.0]]), np.eye(2), np.eye(2, 3)


def translate(
    model: MarkovLogicModel, weighted: Sequence[Formula], closed: Mapping[str, Closed], with_scale: bool
) -> ClauseModel:
    """Without `with_scale`, groundings that are true in every world are not counted."""
    translator = _Translator(model, closed, with_scale)
    for formula in polled(weighted):
        translator.add_formula(formula)
    for name, declaration in model.declarations.items():
        if name not in closed or closed[name].random:
            translator.add_predicate(model.predicates[name], declaration)
    clauses = tuple(translator.clauses)
    return ClauseModel(model.source.file, translator.lines, translator.operators, clauses, translator.log_scale)


class _Translator:
    def __init__(self, model: MarkovLogicModel, closed: Mapping[str, Closed], with_scale: bool) -> None:
        self._model, self._closed, self._with_scale = model, closed, with_scale
        self.lines: dict[Predicate, int] = {}
        self.operators: dict[Predicate, Operator] = {}
        self.clauses: list[Clause] = []
        self.log_scale = 0.0

    def add_predicate(self, predicate: Predicate, declaration: Declaration) -> None:
        line = self.lines[predicate] = declaration.line
        uniform = uniform_clause(predicate, line)
        self.clauses.append(uniform)
        self.log_scale += log_worlds(predicate)
        atom, variables = Atom(predicate, tuple(uniform.variables)), uniform.variables
        if closed := self._closed.get(predicate.name):
            true, unknown = Holds(closed.true, atom.arguments), Holds(closed.unknown, atom.arguments)
            for condition, tree in ((true, atom), (all_of(map(negation, [true, unknown])), formulas.negated(atom))):
                self.clauses.append(Clause(None, *_rules(tree, _HARD), variables, condition, line))
        if any(declaration.marks):
            keys = {
                name: domain
                for (name, domain), mark in zip(variables.items(), declaration.marks, strict=True)
                if not mark
            }
            count = self._auxiliary(keys, Operator("sum", 3), line)
            self.clauses.append(Clause(count, *_rules(atom, _COUNT), variables, TRUE, line))
            rules = Rules(tuple(((0, state),) for state in range(3)), (int("?" in declaration.marks), 1, 0), _HARD)
            self.clauses.append(Clause(None, (count,), rules, keys, TRUE, line))

    def add_formula(self, formula: Formula) -> None:
        tree, weight = formula.tree, formula.weight
        if isinstance(weight, float) and abs(weight) > _MAX_WEIGHT:
            cause = (
                f"the weight {weight:g} is past the limit of {_MAX_WEIGHT:g}; make the formula hard with a full stop"
            )
            raise InputError(cause, formula.file, formula.line)
        while formula.hard and isinstance(tree, Quantified) and not tree.exists:
            tree = tree.body
        variables = self._variables(tree, formula)
        for condition, rest in self._cases(self._resolved(tree, formula), formula):
            body, rules = self._rules(rest, _HARD, formula)
            logs = (0.0, weight) if isinstance(weight, float) else ()
            if weight is not None:
                rules = with_entries(rules, {0: 1.0, 1: apply("exp", weight)})
            clause = Clause(None, body, rules, variables, condition, formula.line, log_weights=logs)
            if body:
                self.clauses.append(clause)
            elif formula.hard and not rest:
                _require_none(clause, formula)
            elif rest and self._with_scale and weight is not None and not isinstance(weight, Expression):
                self.log_scale += float(weight) * all_substitutions(clause).count()

    def _variables(self, tree: Tree, formula: Formula) -> dict[str, Domain]:
        return {each.name: self._model.domains[formula.types[each]] for each in formulas.free_variables(tree)}

    def _auxiliary(self, variables: Mapping[str, Domain], combine: Operator, line: int) -> Atom:
        states = tuple(map(str, range(combine.size)))
        predicate = Predicate(f"part@{line}", tuple(variables.values()), states, functional=True, auxiliary=True)
        self.lines[predicate], self.operators[predicate] = line, combine
        return Atom(predicate, tuple(variables))

    def _resolved(self, tree: Tree, formula: Formula) -> Tree:
        """Over random atoms and known conditions, without quantifiers."""
        if isinstance(tree, Connected):
            return connected(tree.sign, [self._resolved(operand, formula) for operand in tree.operands])
        if isinstance(tree, Quantified):
            combine = Operator("max" if tree.exists else "min", 2)
            head = self._auxiliary(self._variables(tree, formula), combine, formula.line)
            variables = self._variables(tree.body, formula)
            for condition, rest in self._cases(self._resolved(tree.body, formula), formula):
                if rest is not (not tree.exists):
                    self.clauses.append(
                        Clause(head, *self._rules(rest, _COPY, formula), variables, condition, formula.line)
                    )
            return head
        assert isinstance(tree, Applied)
        if tree.name in COMPARISONS:
            return self._compared(tree, formula)
        predicate = self._model.predicates[tree.name]
        atom = Atom(predicate, tuple(map(_term, tree.terms, predicate.domains)))
        if not (closed := self._closed.get(tree.name)):
            return atom
        true, unknown = (
            Holds(each, atom.arguments) if each.tuples else False for each in (closed.true, closed.unknown)
        )
        return connected("v", [true, connected("^", [unknown, atom])])

    def _compared(self, comparison: Applied, formula: Formula) -> Tree:
        (left, right), gaps = comparison.terms, COMPARISONS[comparison.name]
        if not isinstance(left, Variable):
            left, right, gaps = right, left, gaps.negated()
        ordered = comparison.name not in ("=", "!=")
        if isinstance(left, Variable):
            domain = self._model.domains[formula.types[left]]
            if isinstance(right, Variable):
                return Gap(left.name, right.name, gaps) if left != right else 0 in gaps
            value = int(right) if ordered and domain.labels is None and is_integer(right) else domain.find(right)
            if value is not None:
                return Member(left.name, gaps.negated().shifted(value))
        elif isinstance(right, str) and (not ordered or (is_integer(left) and is_integer(right))):
            return (int(right) - int(left) if ordered else int(left != right)) in gaps
        raise InputError(f"{formulas.spelled(comparison)} cannot be ordered", formula.file, formula.line)

    def _cases(self, tree: Tree, formula: Formula) -> Iterator[tuple[Condition, Tree]]:
        """Exclusive and covering conditions, and what is left of the tree under each."""
        pending: list[tuple[Condition, Tree]] = [(TRUE, tree)]
        for _ in polled(range(_MAX_CASES)):
            if not pending:
                return
            condition, rest = pending.pop()
            known = next((leaf for leaf in leaves(rest) if isinstance(leaf, Holds | Gap | Member)), None)
            if known is None:
                yield condition, rest
            else:
                pending.append((all_of([condition, negation(known)]), assigned(rest, known, False)))
                pending.append((all_of([condition, known]), assigned(rest, known, True)))
        raise _too_many_cases(formula)

    def _rules(self, tree: Tree, rows: Floats, formula: Formula) -> tuple[tuple[Atom, ...], Rules]:
        try:
            return _rules(tree, rows)
        except OverflowError:
            raise _too_many_cases(formula) from None


def _term(term: formulas.Term, domain: Domain) -> Term:
    found = term.name if isinstance(term, Variable) else domain.find(term)
    assert found is not None
    return found


def _rules(tree: Tree, rows: Floats) -> tuple[tuple[Atom, ...], Rules]:
    """A decision tree over its atoms, with the first of `rows` where it is false and the second where it is true."""
    positions: dict[Atom, int] = {}
    found: list[tuple[Context, bool]] = []
    pending: list[tuple[Context, Tree]] = [((), tree)]
    while pending:
        check_limits()
        context, rest = pending.pop()
        atom = next(leaves(rest))
        if isinstance(atom, Atom):
            position = positions.setdefault(atom, len(positions))
            pending += [((*context, (position, state)), assigned(rest, atom, bool(state))) for state in (1, 0)]
        elif len(found) < _MAX_CASES:
            found.append((tuple(sorted(context)), bool(rest)))
        else:
            raise OverflowError
    return tuple(positions), Rules(tuple(context for context, _ in found), tuple(int(true) for _, true in found), rows)


def _too_many_cases(formula: Formula) -> LimitError:
    return LimitError(f"this formula has over {_MAX_CASES:,} cases; split it into several", formula.file, formula.line)


def _require_none(clause: Clause, formula: Formula) -> None:
    """No world can satisfy the hard formula under these substitutions."""
    if broken := all_substitutions(clause):
        pairs = zip(clause.variables.items(), first_point(broken), strict=True)
        where = ", ".join(f"{name} = {domain.label(value)}" for (name, domain), value in pairs)
        cause = f"this hard formula is false{' for ' * bool(where)}{where}, whatever the open predicates are"
        raise InputError(cause, formula.file, formula.line)
