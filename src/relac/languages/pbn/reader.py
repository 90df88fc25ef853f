"""Reads the .pbn language of parametrized Bayesian networks."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from relac.languages.model import Model
from relac.languages.pbn.clauses import ClauseReader
from relac.languages.pbn.declarations import Declarations
from relac.languages.pbn.model import ParametrizedModel
from relac.languages.pbn.tokens import Statement, is_word, statements
from relac.models.clauses import Clause
from relac.models.distributions import Rules
from relac.models.relational import TRUE, Atom, Predicate
from relac.support.errors import InputError, did_you_mean
from relac.support.text import Source


def read_pbn(source: Source) -> Model:
    """Statements may come in any order."""
    declarations, clauses = Declarations(), []
    readers = {
        "domain": declarations.read_domain,
        "relation": declarations.read_relation,
        "random": declarations.read_random,
    }
    by_keyword: dict[str, list[Statement]] = {keyword: [] for keyword in (*readers, "")}
    for statement in statements(source):
        declares = statement.token in readers and is_word(statement.after_next())
        if not declares:
            _check_opening(statement, readers)
        by_keyword[statement.take() if declares else ""].append(statement)
    for keyword, found in by_keyword.items():
        for statement in found:
            if keyword:
                readers[keyword](statement)
            else:
                clauses.append(ClauseReader(statement, declarations).read())
            statement.expect("")
    if not declarations.predicates:
        raise InputError("the model declares no `random` predicate", source.file, 1)
    return ParametrizedModel(
        source.file,
        tuple(declarations.domains.values()),
        declarations.lines,
        declarations.operators,
        (*clauses, *_implied_clauses(declarations, clauses)),
    )


def _check_opening(statement: Statement, keywords: Iterable[str]) -> None:
    """A misspelt declaration must not show first as an undeclared name somewhere else."""
    if statement.token != "factor" and (not is_word(statement.token) or is_word(statement.after_next())):
        hint = did_you_mean(statement.token, keywords)
        raise statement.error(f"a statement cannot start with {(statement.take() or '.')[:40]!r}{hint}")


def _implied_clauses(declarations: Declarations, clauses: list[Clause]) -> list[Clause]:
    """A predicate that factors use and no clause defines is uniform before they weigh it."""
    defined = {clause.head.predicate for clause in clauses if clause.head} | declarations.operators.keys()
    weighed = {atom.predicate for clause in clauses if clause.head is None for atom in clause.body}
    return [
        _uniform(each, line) for each, line in declarations.lines.items() if each in weighed and each not in defined
    ]


def _uniform(predicate: Predicate, line: int) -> Clause:
    variables = {f"X{position + 1}": domain for position, domain in enumerate(predicate.domains)}
    rules = Rules(((),), (0,), np.full((1, len(predicate.states)), 1 / len(predicate.states)))
    return Clause(Atom(predicate, tuple(variables)), (), rules, variables, TRUE, line)
