"""Reads the .pbn language of parametrized Bayesian networks."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from dataclasses import replace

from relac.languages.clause_models import log_worlds, uniform_clause
from relac.languages.model import Model
from relac.languages.pbn.clauses import ClauseReader
from relac.languages.pbn.declarations import Declarations
from relac.languages.pbn.model import ParametrizedModel
from relac.languages.pbn.tokens import Statement, is_word, statements
from relac.models.facts import Facts
from relac.support.errors import InputError, did_you_mean, warn
from relac.support.text import Source


def read_pbn(source: Source, facts: Facts | None = None) -> Model:
    """Statements may come in any order."""
    source = replace(source, text=unicodedata.normalize("NFC", source.text))
    declarations, clauses = Declarations(facts or {}), []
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
    declarations.survey_facts(by_keyword["relation"])
    for keyword, found in by_keyword.items():
        for statement in found:
            if keyword:
                readers[keyword](statement)
            else:
                clauses.append(ClauseReader(statement, declarations).read())
            statement.expect("")
    if not declarations.predicates:
        raise InputError("the model declares no `random` predicate", source.file, 1)
    heads = {clause.head.predicate for clause in clauses if clause.head}
    for predicate, operator in declarations.operators.items():
        if predicate not in heads:
            cause = f"{predicate.name} has no clause to combine, so it is always {predicate.states[operator.neutral]}"
            warn(cause, source.file, declarations.lines[predicate])
    # A predicate that factors use and no clause defines is uniform before they weigh it.
    weighed = {atom.predicate for clause in clauses if clause.head is None for atom in clause.body}
    free = [each for each in declarations.lines if each in weighed - heads and each not in declarations.operators]
    return ParametrizedModel(
        file=source.file,
        predicates=declarations.lines,
        operators=declarations.operators,
        clauses=(*clauses, *(uniform_clause(each, declarations.lines[each]) for each in free)),
        log_scale=sum(map(log_worlds, free)),
        domains=tuple(declarations.domains.values()),
        source=source,
    )


def _check_opening(statement: Statement, keywords: Iterable[str]) -> None:
    """A misspelt declaration must not show first as an undeclared name somewhere else."""
    if statement.token != "factor" and (not is_word(statement.token) or is_word(statement.after_next())):
        hint = did_you_mean(statement.token, keywords)
        raise statement.error(f"a statement cannot start with {(statement.take() or '.')[:40]!r}{hint}")
