"""Small .rbn models for tests, and random ones that come with an interpreter of their own."""

import itertools
import random

import numpy as np

import relac
from relac.languages.route import ground
from relac.models.request import Request
from relac.support.monitor import Monitor


def rel(name, types="Domain", valtype="boolean", default="false", role="predefined", values=None):
    arity = len(types.split(",")) if types else 0
    listed = f' values="{values}"' if values else ""
    return (
        f'<Rel name="{name}" arity="{arity}" argtypes="{types}" valtype="{valtype}"{listed} default="{default}" '
        f'type="{role}"/>'
    )


def random_rel(name, types="Domain", values=None, default="?"):
    return rel(name, types, "categorical" if values else "boolean", default, "probabilistic", values)


def datum(name, args, val="true"):
    return f'<d rel="{name}" args="{args}" val="{val}"/>'


def rdef(relations, data=(), objects="abc", cases=()):
    """One element a line, with the first relation on line 2."""
    return "\n".join(
        [
            "<root><Relations>",
            *relations,
            "</Relations><Data><DataForInputDomain><Domain>",
            *(f'<obj ind="{at}" name="{name}"/>' for at, name in enumerate(objects)),
            "</Domain><PredefinedRels>",
            *data,
            "</PredefinedRels>",
            *(f"<ProbabilisticRelsCase>{''.join(case)}</ProbabilisticRelsCase>" for case in cases),
            "</DataForInputDomain></Data></root>",
        ]
    )


def rst(objects, **relations):
    """Objects o0, o1 and so on, and relations as lists of tuples of positions."""
    lines = [f"DOMAIN: {{{', '.join(f'o{at}' for at in range(objects))}}};"]
    for name, tuples in relations.items():
        listed = " ".join(f"({','.join(map(str, each))})" for each in tuples)
        lines.append(f"RELATION: {name}/{len(tuples[0])} {{{listed}}};")
    return "\n".join(lines)


def read(folder, model, domain):
    paths = folder / "model.rbn", folder / ("domain.rdef" if domain.startswith("<") else "domain.rst")
    for path, text in zip(paths, (model, domain), strict=True):
        path.write_text(text, encoding="utf-8")
    return relac.read_model(*paths)


def network_of(model, **request):
    return ground(model, Request(**request), Monitor()).network


def chances(model, evidence=None, **options):
    """P(true) of each Boolean atom."""
    marginals = relac.compile_model(model, **options).evaluate(evidence).marginals
    return {atom: states["true"] for atom, states in marginals.items() if "true" in states}


OBJECTS = "abc"
MOODS = ("low", "fair", "high")
# The probabilistic relations, each of which may use the earlier ones.
RELATIONS = {"p": ("Domain",), "mood": (), "q": ("t",), "r": ("Domain",), "s": ()}
FUNCTIONS = {
    "n-or": lambda xs: 1 - FUNCTIONS["prod"]([1 - x for x in xs]),
    "mean": lambda xs: sum(xs) / max(len(xs), 1),
    "esum": lambda xs: np.exp(-sum(xs)),
    "invsum": lambda xs: 1 / np.maximum(1, sum(xs)),
    "l-reg": lambda xs: 1 / (1 + np.exp(-sum(xs))),
    "ll-reg": lambda xs: sum(xs) / (1 + sum(xs)),
    "sum": sum,
    "prod": lambda xs: np.prod(np.broadcast_arrays(1.0, *xs), axis=0),
}


class RandomModel:
    """Every formula is made as its text together with a function that computes it in all worlds at once."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        pairs = list(itertools.product(OBJECTS, repeat=2))
        self.t = set(rng.sample(OBJECTS, rng.choice([0, 1, 2, 2, 2])))
        self.e = set(rng.sample(pairs, rng.randrange(7)))
        self.weights = {pair: rng.choice([0, 0.25, 0.6, 1]) for pair in rng.sample(pairs, 4)}
        self.default_weight = rng.choice([0, 0, 0.5, 1])
        self.parameters = {"#a": 0.5, "$w": 0.5}
        self.states = {
            self.atom(name, point): MOODS if name == "mood" else ("false", "true")
            for name in RELATIONS
            for point in self.points(name)
        }
        grids = np.indices([len(states) for states in self.states.values()])
        self.world = dict(zip(self.states, grids, strict=True))
        self.lines, self.formulas, self.usable = [], {}, []
        for name, types in RELATIONS.items():
            self.define(name, ["v"] * len(types))
            self.usable.append(name)
        self.text = "\n".join(self.lines)

    def atom(self, name, point):
        return f"{name}({','.join(point)})"

    def points(self, name):
        return itertools.product(*[sorted(self.t) if kind == "t" else OBJECTS for kind in RELATIONS[name]])

    def domain(self):
        relations = [rel("t"), rel("e", "Domain,Domain"), rel("n", "Domain,Domain", "numeric", self.default_weight)]
        relations += [random_rel(x, ",".join(RELATIONS[x]), ",".join(MOODS) * (x == "mood")) for x in RELATIONS]
        data = [datum("t", f"({x})") for x in sorted(self.t)] + [datum("e", f"({x},{y})") for x, y in sorted(self.e)]
        return rdef(relations, data + [datum("n", f"({x},{y})", value) for (x, y), value in self.weights.items()])

    def joint(self):
        weights = 1.0
        for name, formulas in self.formulas.items():
            for point in self.points(name):
                values = [1.0 * formula(dict(zip("v", point, strict=False))) for formula in formulas]
                state = self.world[self.atom(name, point)]
                if name == "mood":
                    weights = weights * np.choose(state, [np.exp(x) for x in values]) / sum(np.exp(x) for x in values)
                else:
                    weights = weights * np.where(state, values[0], 1 - values[0])
        return weights

    def answer(self, evidence):
        """P(e), and each atom's marginals unless that is 0."""
        weights = self.joint()
        for atom, state in evidence.items():
            weights = weights * (self.world[atom] == self.states[atom].index(state))
        total = weights.sum()
        return total, total and {
            atom: {state: weights[self.world[atom] == at].sum() / total for at, state in enumerate(states)}
            for atom, states in self.states.items()
        }

    def sample(self):
        weights = self.joint()
        (at,) = self.rng.choices(range(weights.size), np.where(weights > 1e-9, weights, 0).ravel())
        return {atom: states[self.world[atom].flat[at]] for atom, states in self.states.items()}

    def define(self, name, scope):
        parts = [self.real(2, scope) for _ in MOODS] if name == "mood" else [self.probability(3, scope)]
        if name == "r" and self.rng.random() < 0.5:
            rest = parts[0]

            def earlier(b):
                return FUNCTIONS["mean"]([self.world[f"r({w})"] for w in OBJECTS if w < b["v"]])

            parts = [(f"(mean{{r(w) | w : less(w,v)}} : 0.8, {rest[0]})", lambda b: mix(earlier(b), 0.8, rest[1](b)))]
        self.lines.append(f"{name}({','.join(scope)}) = {'SOFTMAX ' * (name == 'mood')}{listed(parts)};")
        self.formulas[name] = [function for _, function in parts]

    def condition(self, depth, scope):
        rng = self.rng
        if not scope:
            return rng.choice([("true", lambda b: True), ("false", lambda b: False)])
        x, y = rng.choice(scope), scope[-1]
        x, y = rng.choice([(x, y), (y, x)])
        if depth and rng.random() < 0.5:
            (one, f), (other, g) = self.condition(depth - 1, scope), self.condition(depth - 1, scope)
            return rng.choice(
                [
                    (f"~{one}", lambda b: not f(b)),
                    (f"({one} & {other})", lambda b: f(b) and g(b)),
                    (f"({one} | {other})", lambda b: f(b) or g(b)),
                ]
            )
        return rng.choice(
            [
                ("true", lambda b: True),
                (f"t({x})", lambda b: b[x] in self.t),
                *[(f"e({x},{y})", lambda b: (b[x], b[y]) in self.e)] * 3,
                (f"{x}={y}", lambda b: b[x] == b[y]),
                (f"less({x},{y})", lambda b: b[x] < b[y]),
                (f"pred({x},{y})", lambda b: ord(b[x]) + 1 == ord(b[y])),
                (f"zero({x})", lambda b: b[x] == OBJECTS[0]),
                (f"last({x})", lambda b: b[x] == OBJECTS[-1]),
            ]
        )

    def event(self, scope):
        """A condition that may hold a probabilistic atom."""
        names = [name for name in self.usable if scope or not RELATIONS[name]]
        if not names:
            return self.condition(1, scope)
        name, x = self.rng.choice(names), self.rng.choice(scope[-2:] or [None])
        if name == "mood":
            state = self.rng.randrange(3)
            return f"mood()={MOODS[state]}", lambda b: 1.0 * (self.world["mood()"] == state)
        if name == "q":
            return f"(q({x}) & t({x}))", lambda b: self.world[f"q({b[x]})"] if b[x] in self.t else 0
        return f"{name}({x})", lambda b: self.world[f"{name}({b[x]})"]

    def leaf(self, scope):
        rng = self.rng
        kind, number = rng.randrange(12), rng.choice([0, 0, 1, 0.1, 0.35, 0.8])
        if kind < 6:
            return self.event(scope)
        if kind == 6:
            (one, f), (other, g) = self.event(scope), self.event(scope)
            return f"(~{one} | {other})", lambda b: np.maximum(1 - f(b), g(b))
        if kind == 7:
            return self.condition(1, scope)
        if kind == 8 and scope:
            x, y = rng.choice(scope), rng.choice(scope)
            return f"n({x},{y})", lambda b: self.weights.get((b[x], b[y]), self.default_weight)
        return ("#a", lambda b: self.parameters["#a"]) if kind == 9 else (str(number), lambda b: number)

    def probability(self, depth, scope):
        rng = self.rng
        kind = rng.randrange(10)
        if depth == 0 or kind == 0:
            return self.leaf(scope)
        if kind < 5:
            function = rng.choice(["n-or", "n-or", "mean", "mean", "prod", "esum", "invsum", "l-reg", "ll-reg"])
            return self.combination(
                function, self.real if function in ("l-reg", "invsum") else self.probability, depth, scope
            )
        (one, f), (other, g) = self.probability(depth - 1, scope), self.probability(depth - 1, scope)
        if kind == 5:
            return f"({one} * {other})", lambda b: f(b) * g(b)
        if kind == 6:
            return f"(0.5 + (0.4 * {one}) - (0.3 * {other}))", lambda b: 0.5 + 0.4 * f(b) - 0.3 * g(b)
        if kind == 7:
            macro = f"@m{len(self.lines)}({','.join(scope)})"
            self.lines.append(f"{macro} = {one};")
            return f"({macro} : {macro}, {other})", lambda b: mix(f(b), f(b), g(b))
        weight, h = self.probability(rng.randrange(depth), scope)
        text = rng.choice(["({} : {}, {})", "WIF {} THEN {} ELSE {}"]).format(weight, one, other)
        return text, lambda b: mix(h(b), f(b), g(b))

    def real(self, depth, scope):
        kind = self.rng.randrange(5)
        if kind == 0 and depth:
            return self.combination("sum", self.real, depth, scope)
        text, f = self.probability(depth, scope)
        if kind == 1:
            return f"($w * {text})", lambda b: self.parameters["$w"] * f(b)
        return (f"({text} : 1.5, -0.5)", lambda b: mix(f(b), 1.5, -0.5)) if kind == 2 else (text, f)

    def combination(self, function, make, depth, scope):
        # A name may be one that is in scope already.
        variables = self.rng.sample("vwx", self.rng.choice([0, 1, 1, 1, 1, 2 if depth == 1 else 1]))
        scope = [name for name in scope if name not in variables] + variables
        parts = [make(depth - 1, scope) for _ in range(self.rng.choice([1, 1, 2]))]
        condition, holds = self.rng.choice([("true", lambda b: True), self.condition(2, scope)])

        def value(b):
            inner = [
                b | dict(zip(variables, each, strict=True))
                for each in itertools.product(OBJECTS, repeat=len(variables))
            ]
            return FUNCTIONS[function]([f(each) for each in inner if holds(each) for _, f in parts])

        syntax = self.rng.choice(["{0}{{ {1} | {2} : {3} }}", "COMBINE {1} WITH {0} FORALL {2} WHERE {3}"])
        return syntax.format(function, listed(parts), ",".join(variables), condition), value


def mix(weight, then, otherwise):
    return weight * then + (1 - weight) * otherwise


def listed(parts):
    return ", ".join(text for text, _ in parts)
