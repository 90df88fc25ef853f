"""Random .pbn models, each with an enumeration that follows the language's definition and uses none of relac."""

import math
import operator
import random
from dataclasses import dataclass, field
from functools import reduce
from itertools import product

import numpy as np

COMBINE = {"or": max, "and": min, "max": max, "min": min, "xor": operator.xor, "sum": operator.add}
COMPARE = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
VARIABLES = {"p": "XYZ", "q": "UV"}
MAX_WORLDS = 2**13


@dataclass
class Clause:
    head: tuple | None
    # (tests, row), where tests is None for `else`, or a list of (atom, state). An atom is (predicate, terms).
    rules: list
    # (text, variables, test of a substitution)
    where: list = field(default_factory=list)


class RandomModel:
    """Domains p and q; the individuals of p are p0, p1, ..., of which the first few have names."""

    def __init__(self, seed, crowd=False, max_worlds=MAX_WORLDS):
        """In a `crowd`, most individuals are alike and factors tie them together."""
        self.rng = rng = random.Random(seed)
        self.sizes = {"p": rng.choice([3, 3, 4] if crowd else [0, 2, 3, 3, 4]), "q": rng.choice([0, 1, 2, 2, 3])}
        self.named = {
            domain: min(size, rng.choice([0, 0, 1, size] if crowd else [0, 1, 1, 2, size]))
            for domain, size in self.sizes.items()
        }
        self.edges = {pair for pair in product(range(self.named["p"]), repeat=2) if rng.random() < 0.4}
        self.predicates, self.clauses, worlds = {}, [], 1
        for name in "abcde"[: rng.randint(2, 5)]:
            domains = rng.choice(["", "", "p", "p", "p", "p", "q", "pq", "pp"])
            domains = "p" if crowd and name == "a" else "" if crowd and name == "b" else domains
            combine = rng.choice([None] * 6 + list(COMBINE)) if self.predicates else None
            states = 2 if combine in ("or", "and", "xor") else rng.choice([2, 2, 2, 3])
            if worlds * states ** len(self.points(domains)) > max_worlds:
                domains = ""
            worlds *= states ** len(self.points(domains))
            parents = list(self.predicates)
            self.predicates[name] = (domains, states, combine)
            self.clauses += self._combined(name, parents) if combine else self._single(name, parents)
        self.clauses += [self._factor() for _ in range(rng.choice([1, 1, 2] if crowd else [0, 0, 1, 2]))]

    def points(self, domains):
        return list(product(*(range(self.sizes[domain]) for domain in domains)))

    def _atom(self, name, allowed):
        terms = []
        for domain in self.predicates[name][0]:
            choices = [v for v in allowed if v in VARIABLES[domain]] * 4 + list(range(min(1, self.named[domain])))
            if not choices:
                return None
            terms.append(self.rng.choice(choices))
        return name, tuple(terms)

    def _row(self, head):
        rng = self.rng
        if head is None:
            return [rng.choice([0.5, 1, 1.5, 2, 3, 0.25, 0 if rng.random() < 0.2 else 4])]
        row = [rng.choice([0, 1, 2, 3, 5]) for _ in range(self.predicates[head[0]][1])]
        row[rng.randrange(len(row))] += 1
        return [each / sum(row) for each in row]

    def _clause(self, head, parents, allowed, least=0):
        rng = self.rng
        drawn = [self._atom(rng.choice(parents), allowed) for _ in range(rng.randint(least, 3) if parents else 0)]
        rules, path = [], []
        for atom in dict.fromkeys(filter(None, drawn)):
            first, second = rng.sample(range(self.predicates[atom[0]][1]), 2)
            rules.append(([*path, (atom, first)], self._row(head)))
            path.append((atom, second))
        return Clause(head, [*rules, (None, self._row(head))])

    def _head(self, name):
        domains = self.predicates[name][0]
        return name, tuple(VARIABLES[domain][domains[:at].count(domain)] for at, domain in enumerate(domains))

    def _single(self, name, parents):
        head = self._head(name)
        clauses = [self._clause(head, parents, head[1])]
        if self.rng.random() < 0.3 and (literal := self._literal(head[1])):
            text, variables, test = literal
            clauses[0].where = [literal]
            clauses.append(self._clause(head, parents, head[1]))
            clauses[1].where = [(f"not {text}".removeprefix("not not "), variables, lambda values: not test(values))]
        return clauses

    def _combined(self, name, parents):
        heads = [self._head(name), self._atom(name, "XYU")][: self.rng.choice([1, 1, 2])]
        return [self._constrained(self._clause(head, parents, "XYU", 1)) for head in heads]

    def _factor(self):
        allowed = self.rng.choice(["XYU", "XYU", "XYZU"])
        return self._constrained(self._clause(None, list(self.predicates), allowed, 2))

    def _constrained(self, clause):
        literals = [self._literal(self.variables(clause)) for _ in range(self.rng.choice([0, 1, 1, 2]))]
        clause.where = list(filter(None, literals))
        return clause

    def _literal(self, variables):
        rng, own = self.rng, [v for v in dict.fromkeys(variables) if v in VARIABLES["p"]]
        kind = rng.choice(["!="] * 6 + ["=", "<", "<=", "edge", "not edge", "in", "constant"])
        if len(own) >= 2 and kind not in ("in", "constant"):
            x, y = rng.sample(own, 2)
            if kind in COMPARE:
                return f"{x} {kind} {y}", [x, y], lambda v: COMPARE[kind](v[x], v[y])
            return f"{kind}({x}, {y})", [x, y], lambda v: ((v[x], v[y]) in self.edges) == (kind == "edge")
        if not own or not self.named["p"] or rng.random() < 0.5:
            return None
        x, chosen = rng.choice(own), rng.randrange(self.named["p"])
        if kind == "in":
            return f"{x} in {{p0, p{chosen}}}", [x], lambda v: v[x] in (0, chosen)
        return f"{x} != p{chosen}", [x], lambda v: v[x] != chosen

    def variables(self, clause):
        atoms = [clause.head, *(atom for tests, _ in clause.rules for atom, _ in tests or ())]
        return sorted({term for atom in filter(None, atoms) for term in atom[1] if isinstance(term, str)})

    def states(self, name):
        return ["false", "true"] if self.predicates[name][1] == 2 else ["s0", "s1", "s2"]

    def spell(self, atom):
        name, terms = atom
        words = [t if isinstance(t, str) else f"{d}{t}" for d, t in zip(self.predicates[name][0], terms, strict=True)]
        return f"{name}({','.join(words)})" if words else name

    def text(self):
        lines = [
            f"domain {domain} = {size} {{{', '.join(f'{domain}{i}' for i in range(self.named[domain]))}}}."
            for domain, size in self.sizes.items()
        ]
        lines.append(f"relation edge(p, p) = {{{', '.join(f'(p{x}, p{y})' for x, y in sorted(self.edges))}}}.")
        for name, (domains, _, combine) in self.predicates.items():
            rule = f" combine {combine}" if combine else ""
            lines.append(f"random {name}({', '.join(domains)}) : {{{', '.join(self.states(name))}}}{rule}.")
        for clause in self.clauses:
            rules = ", ".join(
                f"{self._context(tests)}: {row if clause.head else row[0]}" for tests, row in clause.rules
            )
            where = f" where {', '.join(text for text, _, _ in clause.where)}" if clause.where else ""
            lines.append(f"{self.spell(clause.head) + ' ~' if clause.head else 'factor'} {{ {rules} }}{where}.")
        return "\n".join(lines)

    def _context(self, tests):
        return " & ".join(f"{self.spell(a)} = {self.states(a[0])[state]}" for a, state in tests) if tests else "else"

    def atoms(self):
        return [(name, point) for name, (domains, _, _) in self.predicates.items() for point in self.points(domains)]

    def named_atoms(self):
        return {
            self.spell((name, point)): (name, point)
            for name, point in self.atoms()
            if all(each < self.named[d] for each, d in zip(point, self.predicates[name][0], strict=True))
        }

    def _ground_clauses(self, worlds, count):
        """The head of each ground clause, and its row in every world."""
        for clause in self.clauses:
            variables = self.variables(clause)
            for point in self.points(["p" if v in VARIABLES["p"] else "q" for v in variables]):
                values = dict(zip(variables, point, strict=True))

                def grounded(atom, values=values):
                    return atom[0], tuple(values.get(term, term) for term in atom[1])

                if all(test(values) for _, _, test in clause.where):
                    rows = np.tile(np.array(clause.rules[-1][1], dtype=float), (count, 1))
                    for tests, row in clause.rules[:-1]:
                        rows[reduce(np.logical_and, [worlds[grounded(atom)] == state for atom, state in tests])] = row
                    yield clause.head and grounded(clause.head), rows

    def enumerate(self):
        """Each atom's state in every world, and the weight of every world."""
        shape = [self.predicates[name][1] for name, _ in self.atoms()]
        count = math.prod(shape)
        worlds = dict(zip(self.atoms(), np.indices(shape).reshape(len(shape), count), strict=True))
        weights, draws = np.ones(count), {atom: [] for atom in worlds}
        for head, rows in self._ground_clauses(worlds, count):
            if head:
                draws[head].append(rows)
            else:
                weights *= rows[:, 0]
        for atom, rows in draws.items():
            _, states, combine = self.predicates[atom[0]]
            assert combine or len(rows) == 1
            so_far = np.tile(np.eye(states)[states - 1 if combine in ("and", "min") else 0], (count, 1))
            for row in rows:
                before, so_far = so_far, np.zeros_like(so_far)
                for i, j in product(range(states), repeat=2):
                    so_far[:, min(COMBINE[combine or "sum"](i, j), states - 1)] += before[:, i] * row[:, j]
            weights *= so_far[np.arange(count), worlds[atom]]
        return worlds, weights

    def request(self):
        """Options for compile_model, and an evidence set for the circuit."""
        rng, named = self.rng, self.named_atoms()
        names = rng.sample(sorted(named), len(named))
        values = {atom: rng.choice(self.states(named[atom][0])) for atom in names}
        given, observe, optional, query = (
            [names.pop() for _ in range(min(len(names) - 1, rng.choice([0, 0, 1, 2])))] for _ in range(4)
        )
        query = [*query, *names[:1]] if rng.random() < 0.7 else []
        options = {"query": query, "observe": observe, "optional": optional, "likelihood": rng.random() < 0.4}
        online = observe + [atom for atom in optional if rng.random() < 0.7]
        return {**options, "evidence": {a: values[a] for a in given}}, {a: values[a] for a in online}

    def answer(self, evidence):
        """P(e) and the marginals of the named atoms, or None if the evidence is impossible."""
        (worlds, weights), named = self.enumerate(), self.named_atoms()
        total = weights.sum()
        for atom, state in evidence.items():
            weights = weights * (worlds[named[atom]] == self.states(named[atom][0]).index(state))
        if not weights.any():
            return None
        marginals = {
            text: np.bincount(worlds[atom], weights, self.predicates[atom[0]][1]) / weights.sum()
            for text, atom in named.items()
        }
        return weights.sum() / total, marginals
