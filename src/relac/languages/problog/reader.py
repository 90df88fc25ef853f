"""Reads ProbLog programs and LPADs, and rewrites their clauses as normal rules."""

from __future__ import annotations

from relac.languages.model import Model
from relac.languages.problog.arithmetic import probabilities_of
from relac.languages.problog.model import BUILTINS, DIRECTIVES, Event, Fact, Goal, Procedure, Program, Rule
from relac.languages.problog.reading.syntax import Constants, Parser, Plain
from relac.languages.problog.terms import CONS, Term, Terms, Var, flatten, is_ground, operands, parts, variables_of
from relac.support.bounds import MAX_NESTING
from relac.support.errors import InputError, RelacError, warn
from relac.support.monitor import polled
from relac.support.text import Source

_LONGEST_BODY = 256
_CONSTRUCTS = {
    "!": "the cut (!)",
    "->": "if-then-else (->)",
    "*->": "the soft cut (*->)",
    "-->": "a grammar rule (-->)",
    "~": "a distributional clause (~)",
    "=..": "univ (=..)",
    "=@=": "the variant test (=@=)",
    "\\=@=": "the variant test (\\=@=)",
    ":": "a module qualifier (:)",
    "::": "a probability (::) inside a clause",
    **dict.fromkeys((":-", "<-"), "a clause inside a clause"),
    CONS: "a list in place of an atom",
}
# Predicates of Prolog and ProbLog that are refused on reading, unless the program defines them itself.
_PROLOG = """
    abolish all append arg assert asserta assertz atom atom_chars atom_codes atom_concat atom_length atom_number atomic
    bagof call call_nc callable catch clause compare compound consult copy_term cut debugprint findall float forall
    format functor ground halt ignore integer is_list last maplist member memberchk msort nl nocache nonvar nth0 nth1
    number once plus possible print retract retractall reverse sample_uniform1 select select_uniform select_weighted
    setof sort subquery subsumes_term succ sum_list term_variables throw try_call use_module var write writeln writenl
""".split()  # noqa: SIM905


def read_problog(source: Source) -> Model:
    return _Reader(source).read()


class _Reader:
    def __init__(self, source: Source) -> None:
        self._program = Program(source.file, {}, [], [], {}, {})
        self._parser = Parser(source, Constants(self._program.spellings))
        self._line = 0
        self._directives: dict[tuple[str, int], Procedure] = {}
        # For each predicate with negated heads, the clauses that have them.
        self._inhibitors: dict[Procedure, Procedure] = {}
        # The first call of each predicate that may turn out to be Prolog's own.
        self._suspects: dict[Procedure, int] = {}

    def read(self) -> Program:
        for clause, self._line in self._parser.clauses():  # noqa: B020
            try:
                if isinstance(clause, dict):
                    self._add_plain(clause)
                else:
                    self._add_clause(clause)
            except RelacError as error:
                raise type(error)(error.cause, self._program.file, error.line or self._line) from None
        for procedure, line in self._suspects.items():
            if not procedure.defined:
                cause = f"Prolog's {procedure.signature} is not supported, and the program does not define it"
                raise InputError(cause, self._program.file, line)
        for procedure in polled(self._program.named.values()):
            if procedure in self._inhibitors:
                self._inhibit(procedure)
            elif any(_is_transitivity(procedure, rule) for rule in procedure.rules):
                self._linearise(procedure)
        return self._program

    def _add_plain(self, run: Plain) -> None:
        for (name, arity, value), facts in run.items():
            self._line = facts[0].line
            if value is None:
                self._defining(name, arity, all(fact.probability is None for fact in facts)).facts += facts
            else:
                self._program.evidence.setdefault((name, arity, value), []).extend(facts)

    def _add_clause(self, clause: Term) -> None:
        if directive := operands(clause, ":-", "?-", arity=1):
            raise InputError(f"the directive `:- {str(directive[0])[:80]}` is not supported")
        head, body = operands(clause, ":-", "<-") or (clause, "true")
        annotations, heads = zip(*map(self._head, flatten(head, ";")), strict=True)
        if None in annotations and len(heads) > 1:
            raise InputError("every head of a disjunction needs a probability")
        bound = dict.fromkeys(variables_of(term for _, arguments, _ in heads for term in arguments))
        goals = self._conjunction(body, bound, 0)
        probabilities = tuple(each for each in annotations if each is not None)
        name, arguments, negated = heads[0]
        if len(heads) == 1 and not (goals or bound or negated) and is_ground(probabilities):
            fact = Fact(arguments, probabilities_of(probabilities)[0] if probabilities else None, self._line)
            self._add_plain({(name, len(arguments), None): [fact]})
            return
        if is_ground(probabilities):
            probabilities_of(probabilities)
        event = Event(probabilities, tuple(bound)) if probabilities else None
        for outcome, (name, arguments, negated) in enumerate(heads):
            procedure = self._defining(name, len(arguments), event is None and not negated)
            if negated:
                if procedure not in self._inhibitors:
                    self._inhibitors[procedure] = self._auxiliary(f"\\+{name}", procedure.arity)
                procedure = self._inhibitors[procedure]
            procedure.rules.append(Rule(arguments, goals, self._line, event, outcome))

    def _head(self, term: Term) -> tuple[Term | None, tuple[str, Terms, bool]]:
        """Its probability, and its name, its arguments and whether it is negated."""
        annotation: Term | None = None
        if pair := operands(term, "::"):
            annotation, term = pair
        if id(term) in self._parser.calls_of_not:
            cause = "as in ProbLog, the head not(...) has no effect; write \\+ to inhibit the atom"
            warn(cause, self._program.file, self._line)
            return _probability(annotation), (*self._atom(term), False)
        inner = _negated(term)
        term = inner[0] if inner else term
        if annotation is None and (pair := operands(term, ":")):
            term, annotation = pair
        if _negated(term) or operands(term, ",", ";"):
            raise InputError(f"{str(term)[:80]} cannot be the head of a clause")
        return _probability(annotation), (*self._atom(term), bool(inner))

    def _atom(self, term: Term) -> tuple[str, Terms]:
        found = parts(term)
        if isinstance(term, Var):
            raise InputError(f"a variable in place of an atom (a meta-call of {term.name}) is not supported")
        if found is None:
            raise InputError(f"expected an atom, found {str(term)[:80]}")
        if found[0] in _CONSTRUCTS:
            raise InputError(f"{_CONSTRUCTS[found[0]]} is not supported", line=self._parser.line_of(found[0]))
        return ("fail", ()) if term == "'fail'" else found

    def _conjunction(self, body: Term, bound: dict[Var, None], depth: int) -> tuple[Goal, ...]:
        """`bound` gains the variables of positive goals. Any other that is met under a negation is local to it."""
        if depth > MAX_NESTING:
            raise InputError(f"negations and disjunctions are nested more than {MAX_NESTING} deep, which is the limit")
        goals = []
        for term in polled(flatten(body, ",")):
            if inner := _negated(term):
                goals.append(self._negation(inner[0], bound, depth + 1))
            elif operands(term, ";"):
                goals.append(self._disjunction(term, bound, depth + 1))
            elif term != "true":
                name, arguments = self._atom(term)
                bound.update(dict.fromkeys(variables_of(arguments)))
                goals.append(Goal(self._calling(name, len(arguments)), arguments))
        return self._shortened(goals)

    def _shortened(self, goals: list[Goal]) -> tuple[Goal, ...]:
        """Proving a body takes the square of its length, so each run of a long one becomes a rule of its own."""
        while len(goals) > _LONGEST_BODY:
            runs = [tuple(goals[at : at + _LONGEST_BODY]) for at in range(0, len(goals), _LONGEST_BODY)]
            goals = []
            for run in runs:
                head: Terms = tuple(variables_of(term for goal in run for term in goal.arguments))
                procedure = self._auxiliary(f"the body on line {self._line}", len(head))
                procedure.rules.append(Rule(head, run, self._line))
                goals.append(Goal(procedure, head))
        return tuple(goals)

    def _negation(self, term: Term, bound: dict[Var, None], depth: int) -> Goal:
        variables = variables_of([term])
        shared = tuple(each for each in variables if each in bound)
        goals = self._conjunction(term, dict.fromkeys(shared), depth)
        if len(shared) == len(variables) and len(goals) == 1 and not goals[0].negated:
            return goals[0]._replace(negated=True)
        procedure = self._auxiliary(f"the goal negated on line {self._line}", len(shared))
        procedure.rules.append(Rule(shared, goals, self._line))
        return Goal(procedure, shared, negated=True)

    def _disjunction(self, term: Term, bound: dict[Var, None], depth: int) -> Goal:
        branches = flatten(term, ";")
        scopes = [{each: None for each in variables_of([branch]) if each in bound} for branch in branches]
        bodies = [self._conjunction(branch, scope, depth) for branch, scope in zip(branches, scopes, strict=True)]
        shared = {each: None for scope in scopes for each in scope}
        bound.update(shared)
        head: Terms = tuple(shared)
        procedure = self._auxiliary(f"the disjunction on line {self._line}", len(head))
        procedure.rules += [Rule(head, body, self._line) for body in bodies]
        return Goal(procedure, head)

    def _procedure(self, name: str, arity: int) -> Procedure:
        named = self._program.named
        return named.get((name, arity)) or named.setdefault((name, arity), Procedure(name, arity))

    def _calling(self, name: str, arity: int) -> Procedure | str:
        if (name, arity) in DIRECTIVES:
            raise InputError(f"calling {name}/{arity} is not supported; is a full stop missing before it?")
        if (name, arity) in BUILTINS:
            return name
        procedure = self._procedure(name, arity)
        if not procedure.defined and procedure not in self._suspects and name in _PROLOG:
            self._suspects[procedure] = self._parser.line_of(name)
        return procedure

    def _defining(self, name: str, arity: int, plain: bool) -> Procedure:
        key = name, arity
        if key in BUILTINS:
            raise InputError(f"{name}/{arity} is built in, and cannot be redefined")
        if key not in DIRECTIVES:
            procedure = self._procedure(name, arity)
            procedure.defined = True
            return procedure
        if not plain:
            raise InputError(f"{name}/{arity} cannot have a probability or be negated")
        if key not in self._directives:
            self._directives[key] = Procedure(name, arity, auxiliary=True, defined=True)
            self._program.directives.append(self._directives[key])
        return self._directives[key]

    def _auxiliary(self, name: str, arity: int) -> Procedure:
        self._program.auxiliary.append(Procedure(name, arity, auxiliary=True, defined=True))
        return self._program.auxiliary[-1]

    def _take_clauses(self, procedure: Procedure) -> Procedure:
        causes = self._auxiliary(f"a cause of {procedure.name}", procedure.arity)
        causes.facts, causes.rules, procedure.facts, procedure.rules = procedure.facts, procedure.rules, [], []
        return causes

    def _inhibit(self, procedure: Procedure) -> None:
        """An atom with negated heads holds if something causes it and nothing causes its negation."""
        inhibitor, head = self._inhibitors[procedure], tuple(Var() for _ in range(procedure.arity))
        body = (Goal(self._take_clauses(procedure), head), Goal(inhibitor, head, negated=True))
        procedure.rules.append(Rule(head, body, inhibitor.rules[0].line))

    def _linearise(self, procedure: Procedure) -> None:
        """A transitive predicate is the closure of its other clauses, which a linear rule gives at far less cost."""
        line = next(rule.line for rule in procedure.rules if _is_transitivity(procedure, rule))
        step, x, y, z = self._take_clauses(procedure), Var("X"), Var("Y"), Var("Z")
        step.rules = [rule for rule in step.rules if not _is_transitivity(procedure, rule)]
        procedure.rules.append(Rule((x, z), (Goal(step, (x, z)),), line))
        procedure.rules.append(Rule((x, z), (Goal(step, (x, y)), Goal(procedure, (y, z))), line))


def _probability(annotation: Term | None) -> Term | None:
    if annotation is not None and annotation == "?":
        raise InputError("a decision (?::) is not supported")
    if annotation is not None and (parts(annotation) or "_")[0] == "t":
        raise InputError("a learnable probability, t(...), is not supported")
    return annotation


def _negated(term: Term) -> Terms:
    return operands(term, "\\+", "not", arity=1)


def _is_transitivity(procedure: Procedure, rule: Rule) -> bool:
    """Whether the rule is p(X,Z) :- p(X,Y), p(Y,Z)."""
    if rule.event or procedure.arity != 2 or len(rule.body) != 2:
        return False
    if any(goal.callee is not procedure or goal.negated for goal in rule.body):
        return False
    (x, y), (also_y, z) = (goal.arguments for goal in rule.body)
    return rule.head == (x, z) and y is also_y and len({each for each in (x, y, z) if isinstance(each, Var)}) == 3
