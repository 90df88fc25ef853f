"""Random programs with findall, meta-calls and unbound variables, and their meaning by Prolog in each world."""

from itertools import count, product
from math import prod

OBJECTS = (1, 2, 3)
FOLDS = {"length": len, "sum_list": sum, "max_list": lambda items: max(items, default=None)}


def text(goal):
    kind, *parts = goal
    inner = [", ".join(map(text, part)) if isinstance(part, list) else part for part in parts]
    match kind:
        case "atom":
            name, term, style = parts
            spellings = [
                "{0}({1})",
                "{0}({1})",
                "call({0},{1})",
                "apply({0},{1})",
                "run({0}({1}))",
                "maplist({0},[{1}])",
            ]
            return spellings[style].format(name, term)
        case "not":
            return "\\+ ({})".format(*inner)
        case "or":
            return "({} ; {})".format(*inner)
        case "forall":
            return "forall(({}), ({}))".format(*inner)
        case "var":
            return "var({})".format(*inner)
        case "findall" | "all":
            local, body, use, result = inner
            if use in FOLDS:
                return f"{kind}({local}, ({body}), L{local}), {use}(L{local}, {result})"
            if use == "sort":
                return f"{kind}({local}, ({body}), L{local}), sort(L{local}, S{local}), length(S{local}, {result})"
            return f"{kind}({local}, ({body}), [_, {result}|_])"
    return f"{parts[0]} {kind} {parts[1]}"


class RichProgram:
    """Predicate p<i> calls only those before it. Every answer is ground, though a test may come before its binding."""

    def __init__(self, rng):
        self._rng, self._locals = rng, count()
        # A hidden goal makes all evidence above it relevant, so most programs have none.
        self._styles = rng.choice([[0, 2], [0, 2], [0, 1, 2, 3, 4, 5]])
        # Each is a list of (probability, name, object), which exclude each other.
        self.choices = [[(rng.choice([0.2, 0.5, 0.7]), f"p{at % 2}", rng.choice(OBJECTS))] for at in range(4)]
        self.choices.append([(p, rng.choice(["p0", "p1"]), rng.choice(OBJECTS)) for p in (0.25, 0.5)])
        self.names = [f"p{at}" for at in range(rng.randint(4, 6))]
        self.rules = {name: [] for name in self.names}
        for at, name in enumerate(self.names[2:], 2):
            for _ in range(rng.choice([1, 1, 2])):
                body = [self._goal(at, "X", 2) for _ in range(rng.choice([1, 2, 2]))]
                self.rules[name].append([*body, ("atom", "object", "X", 0)])
        self.atoms = [(name, each) for name in self.names for each in OBJECTS]
        options = [[*enumerate(p for p, *_ in own), (None, 1 - sum(p for p, *_ in own))] for own in self.choices]
        self.worlds = [([at for at, _ in world], prod(p for _, p in world)) for world in product(*options)]

    def __str__(self):
        lines = [":- use_module(library(lists)).", ":- use_module(library(apply)).", "object(1). object(2). object(3)."]
        lines += ["apply(P,X) :- G =.. [P,X], call(G).", "run(G) :- G."]
        lines += ["; ".join(f"{p}::{name}({each})" for p, name, each in own) + "." for own in self.choices]
        lines += [f"{name}(X) :- {', '.join(map(text, body))}." for name in self.names for body in self.rules[name]]
        return "\n".join([*lines, ""])

    def _goal(self, below, variable, depth):
        rng = self._rng
        term = rng.choice([variable, variable, variable, *OBJECTS])
        kind = (
            rng.choice(["atom"] * 4 + ["not", "or", "forall", "findall", "findall", "all", "test"]) if depth else "atom"
        )
        local = f"V{next(self._locals)}"

        def body(own):
            return [self._goal(below, own, depth - 1)]

        match kind:
            case "atom":
                return "atom", rng.choice(self.names[:below]), term, rng.choice(self._styles)
            case "not":
                return "not", body(rng.choice([variable, local]))
            case "or":
                return "or", body(variable), body(variable)
            case "forall":
                return "forall", body(local), body(rng.choice([variable, local]))
            case "test":
                return rng.choice([("var", variable), *((test, variable, 2) for test in ("==", "\\==", "\\="))])
        goals = [*body(rng.choice([local, local, variable])), ("atom", "object", local, 0)]
        if rng.random() < 0.7:
            goals = [("atom", rng.choice(self.names[:2]), local, 0)]
        # The order of all/3 is that of the first proofs in any world, which one world does not show.
        return kind, local, goals, rng.choice([*FOLDS, "sort", "second" if kind == "findall" else "length"]), term

    def solutions(self, name, value, world):
        """The value of the argument in each proof, in order. None is unbound."""
        if name == "object":
            found = list(OBJECTS)
        else:
            picked = (own[at] for own, at in zip(self.choices, world, strict=True) if at is not None)
            found = [each for _, head, each in picked if head == name]
        found = [each for each in found if value in (None, each)]
        start = {} if value is None else {"X": value}
        return found + [known["X"] for body in self.rules.get(name, ()) for known in self._all(body, start, world)]

    def _all(self, goals, known, world):
        if not goals:
            return [known]
        return [last for first in self._one(goals[0], known, world) for last in self._all(goals[1:], first, world)]

    def _one(self, goal, known, world):
        def value(term):
            return term if isinstance(term, int) else known.get(term)

        def bound(term, to):
            return [] if to is None or value(term) not in (None, to) else [known | {term: to}]

        match goal:
            case "atom", name, term, _:
                return [each for to in self.solutions(name, value(term), world) for each in bound(term, to)]
            case "or", one, other:
                return self._all(one, known, world) + self._all(other, known, world)
            case "not", body:
                holds = not self._all(body, known, world)
            case "forall", condition, action:
                holds = all(self._all(action, each, world) for each in self._all(condition, known, world))
            case "var", term:
                holds = value(term) is None
            case test, term, other:
                holds = {"==": value(term) == other, "\\==": value(term) != other}.get(
                    test, value(term) not in (None, other)
                )
            case kind, local, body, use, result:
                found = self._all(body, known, world)
                if kind == "all":
                    found = list(
                        {frozenset(p for p in each.items() if isinstance(p[0], str)): each for each in found}.values()
                    )
                items = [each[local] for each in found]
                folds = FOLDS | {"sort": lambda items: len(set(items)), "second": lambda items: [*items, None, None][1]}
                return bound(result, folds[use](items)) if items or kind == "findall" else []
        return [known] if holds else []

    def truth(self, atom, world):
        return bool(self.solutions(*atom, world))

    def posterior(self, name, value, evidence):
        """For a goal whose argument is `value`, or unbound, the probability of each answer."""
        kept = [(w, p) for w, p in self.worlds if all(self.truth(atom, w) == to for atom, to in evidence.items())]
        answers = {f"{name}({each})": 0.0 for each in OBJECTS if value in (None, each)}
        for world, weight in kept:
            for each in set(self.solutions(name, value, world)):
                answers[f"{name}({each})"] += weight / sum(p for _, p in kept)
        return answers
