"""Shares a formula's weight among its clauses, as Alchemy does."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

from relac.languages.mln.formulas import Applied, Connected, Quantified, Tree, connected, negated
from relac.languages.mln.model import Formula
from relac.support.errors import InputError
from relac.support.monitor import polled

_MAX_CLAUSES = 1000

# Each literal is an atom or an existential, with its sign.
_Clause = dict[tuple[Tree, bool], None]


class _Indivisible(Exception):
    pass


def would_be_divided(formula: Formula) -> bool:
    try:
        return len(divided(formula)) > 1
    except InputError:
        return True


def divided(formula: Formula) -> list[Formula]:
    """The unit clauses together count as one, so a conjunction keeps its weight, as a clause does."""
    if formula.weight is None or formula.indivisible:
        return [formula]
    try:
        found = {frozenset(clause): clause for clause in _clauses(formula.tree, True)}
    except _Indivisible as error:
        raise InputError(f"--divide-weights cannot divide a formula that {error}", formula.file, formula.line) from None
    clauses = [each for each in found.values() if not any((leaf, not sign) in each for leaf, sign in each)]
    trees = [connected("v", [leaf if sign else negated(leaf) for leaf, sign in clause]) for clause in clauses]
    parts = [tree for tree, clause in zip(trees, clauses, strict=True) if len(clause) > 1]
    if units := [tree for tree, clause in zip(trees, clauses, strict=True) if len(clause) == 1]:
        parts.append(connected("^", units))
    if len(parts) < 2:
        return [formula]
    return [replace(formula, tree=tree, weight=formula.weight / len(parts)) for tree in parts]


def _clauses(tree: Tree, sign: bool) -> list[_Clause]:
    if isinstance(tree, Quantified):
        if tree.exists != sign or len(_clauses(tree.body, sign)) > 1:
            raise _Indivisible("has a universal quantifier, or an existential one over several clauses")
        return [{(tree, sign): None}]
    if isinstance(tree, Applied):
        return [{(tree, sign): None}]
    assert isinstance(tree, Connected)
    if tree.sign == "!":
        return _clauses(tree.operands[0], not sign)
    if tree.sign == "=>":
        return _clauses(connected("=>", tree.operands), sign)
    if tree.sign == "<=>":
        left, right = tree.operands[0], tree.operands[1] if sign else negated(tree.operands[1])
        return _limited(
            [*_clauses(connected("=>", [left, right]), True), *_clauses(connected("=>", [right, left]), True)]
        )
    parts = [_clauses(operand, sign) for operand in polled(tree.operands)]
    if (tree.sign == "^") == sign:
        return _limited([clause for part in parts for clause in part])
    clauses: list[_Clause] = [{}]
    for part in parts:
        clauses = _limited([one | other for one, other in polled(product(clauses, part))])
    return clauses


def _limited(clauses: list[_Clause]) -> list[_Clause]:
    if len(clauses) > _MAX_CLAUSES:
        raise _Indivisible(f"has over {_MAX_CLAUSES:,} clauses")
    return clauses
