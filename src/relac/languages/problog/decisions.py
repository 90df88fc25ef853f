"""The decisions (`?::`) and utilities (`utility/2`) of a program."""

from __future__ import annotations

from collections import defaultdict

from relac.languages.problog.arithmetic import evaluate
from relac.languages.problog.model import Program
from relac.languages.problog.proving.atoms import Choice, FirstOrder, Kind
from relac.languages.problog.proving.prover import Prover
from relac.languages.problog.proving.theory import Theory, calls
from relac.languages.problog.relevance.vocabulary import Vocabulary, instances
from relac.languages.problog.terms import Terms, Var, show_atom
from relac.support.errors import InputError, warn
from relac.support.monitor import current_monitor


def decisions_of(program: Program) -> list[list[FirstOrder]]:
    """The alternatives of each decision. A Boolean one has one."""
    rules = [(each, rule) for each in program.named.values() for rule in each.rules]
    rules = [(each, rule) for each, rule in rules if rule.event and "?" in rule.event.probabilities]
    if not rules:
        return []
    prover = Prover(Theory(program), {}, current_monitor())
    alternatives: dict[Choice, dict[FirstOrder, None]] = defaultdict(dict)
    for procedure, rule in rules:
        for atom in prover.solve(procedure, rule.head):
            for body in atom.bodies:
                if body.choice and body.choice.kind is Kind.DECISION:
                    if len(atom.bodies) > 1 or body.positive or body.negative:
                        cause = f"the decision {atom.name[:80]} must have a certain body, and no other clause"
                        raise InputError(cause, *rule.place[1:])
                    alternatives[body.choice][procedure, atom.arguments] = None
    return [list(atoms) for atoms in alternatives.values()]


def utilities_of(program: Program, has_decisions: bool) -> dict[str, tuple[float, ...]]:
    """For each atom, the utility of false and of true. Without decisions, utility/2 may be an ordinary predicate."""
    procedure = program.named.get((program.spellings.get("utility", ""), 2))
    if procedure is None:
        return {}
    if not has_decisions and any(callee is procedure for each in program.procedures for *_, callee in calls(each)):
        return {}
    prover, vocabulary = Prover(Theory(program), {}, current_monitor()), Vocabulary(program)
    utilities: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    try:
        for answer in prover.solve(procedure, (Var(), Var())):
            if not answer.value:
                raise InputError(f"{answer.name[:80]} depends on a probabilistic choice")
            owner, pattern, negated = vocabulary.literal(answer.arguments[0])
            found: list[Terms] = instances(prover, owner, pattern)
            for arguments in found:
                utilities[show_atom(owner.name, arguments)][not negated] += evaluate(answer.arguments[1])
    except InputError as error:
        if has_decisions:
            raise InputError(f"in utility/2: {error.cause}", error.file or program.file, error.line) from None
        warn(f"utility/2 is taken as an ordinary predicate, with no expected utility: {error.cause}", program.file)
        return {}
    return {name: tuple(values) for name, values in utilities.items()}
