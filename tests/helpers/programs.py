"""Random ProbLog programs, and their meaning by enumeration of every choice of every ground clause."""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

MAX_WORLDS = 3000


@dataclass
class Clause:
    """A literal is (negated, predicate, arguments). The body is a conjunction of disjunctions of literals."""

    heads: list
    probabilities: list
    body: list

    @property
    def variables(self):
        literals = [*self.heads, *(literal for group in self.body for literal in group)]
        return sorted({each for _, _, arguments in literals for each in arguments if each.isupper()})

    def __str__(self):
        heads = [
            f"{p}::" * (p is not None) + text(head) for p, head in zip(self.probabilities, self.heads, strict=True)
        ]
        plain = [group[0] for group in self.body if len(group) == 1 and not group[0][0]]
        bound = {each for _, _, arguments in plain for each in arguments}
        others = [f"({'; '.join(map(text, group))})" for group in self.body if len(group) > 1 or group[0][0]]
        goals = [*map(text, plain), *(f"object({each})" for each in self.variables if each not in bound), *others]
        return "; ".join(heads) + (f" :- {', '.join(goals)}." if goals else ".")


def text(literal, values=None):
    negated, predicate, arguments = literal
    arguments = [(values or {}).get(each, each) for each in arguments]
    return "\\+" * negated + predicate + (f"({','.join(arguments)})" if arguments else "")


class RandomProgram:
    """`cycles` is None, "positive" or "any"."""

    def __init__(self, rng, cycles):
        self._write(rng, cycles)
        self.atoms = [
            text((False, name, arguments))
            for name, arity in self.arities.items()
            for arguments in product(self.objects, repeat=arity)
        ]
        self._enumerate()

    def __str__(self):
        return "\n".join([*(f"object({each})." for each in self.objects), *map(str, self.clauses), ""])

    def _write(self, rng, cycles):
        self.objects = "abc"[: rng.choice([2, 2, 3])]
        self.arities = {f"p{at}": rng.choice([0, 0, 1, 1, 1, 2]) for at in range(rng.randint(3, 7))}
        self.clauses = []
        names = list(self.arities)
        for name in [*names, *rng.choices(names, k=rng.randint(2, 10))]:
            self.clauses.append(self._clause(rng, name, cycles))
            if prod(len(clause.heads) + 1 for clause, _ in self._ground() if clause.probabilities[0]) > MAX_WORLDS:
                self.clauses[-1].heads[1:], self.clauses[-1].probabilities = [], [None]

    def _clause(self, rng, name, cycles):
        def literal(predicate, negated=False, terms="XXXYY" + self.objects):
            return negated, predicate, tuple(rng.choices(terms, k=self.arities[predicate]))

        names = list(self.arities)
        at = names.index(name)
        # Predicates form strata of three.
        below = names[: at - at % 3] if cycles == "positive" else names if cycles else names[:at]
        usable = names[: at - at % 3 + 3] if cycles == "positive" else below

        def goal():
            return literal(rng.choice(below), True) if below and rng.random() < 0.25 else literal(rng.choice(usable))

        size = rng.choice([0, 1, 1, 1, 2, 2, 3]) if usable else 0
        body = [[goal() for _ in range(rng.choice([1, 1, 1, 1, 2]))] for _ in range(size)]
        inhibits = cycles != "positive" and len(self.clauses) >= len(names) and rng.random() < 0.1
        heads = [literal(name, inhibits) if body or rng.random() < 0.3 else literal(name, inhibits, self.objects)]
        if rng.random() < (0.5 if body else 0.1):
            return Clause(heads, [None], body)
        probabilities = rng.choice([[0.3], [0.6], [0.85], [0.5], [0.25, 0.75], [0.2, 0.5], [0.125, 0.25, 0.625]])
        return Clause(heads + [literal(rng.choice(names[at:])) for _ in probabilities[1:]], probabilities, body)

    def _ground(self):
        for clause in self.clauses:
            for values in product(self.objects, repeat=len(clause.variables)):
                yield clause, dict(zip(clause.variables, values, strict=True))

    def _enumerate(self, without=()):
        """Only the last clause may cause the literals in `without`."""
        ground = list(self._ground())
        rows = [[1.0] if c.probabilities == [None] else [*c.probabilities, 1 - sum(c.probabilities)] for c, _ in ground]
        worlds = np.arange(prod(map(len, rows)))
        self.weights, self._rules = np.ones(len(worlds)), []
        for (clause, values), row in zip(ground, rows, strict=True):
            worlds, picked = np.divmod(worlds, len(row))
            self.weights *= np.array(row)[picked]
            body = [[(each[0], text((False, *each[1:]), values)) for each in group] for group in clause.body]
            rules = [(text(head, values), picked == at, body) for at, head in enumerate(clause.heads)]
            self._rules += [rule for rule in rules if rule[0] not in without or clause is self.clauses[-1]]
        self.true = self._least_model(None)
        while True:
            possible = self._least_model(self.true)
            previous, self.true = self.true, self._least_model(possible)
            if all((previous[atom] == self.true[atom]).all() for atom in previous):
                break
        self.undefined = any(self.weights[possible[atom] != self.true[atom]].any() for atom in possible)

    def _least_model(self, assumed):
        """Negations are read from `assumed`. With None, nothing is derived."""
        true = {sign + atom: np.zeros(len(self.weights), bool) for atom in self.atoms for sign in ("", "\\+")}
        changed = assumed is not None
        while changed:
            changed = False
            for head, holds, body in self._rules:
                for group in body:
                    holds = holds & np.any([~assumed[atom] if negated else true[atom] for negated, atom in group], 0)
                if not head.startswith("\\+"):
                    holds = holds & ~assumed["\\+" + head]
                changed |= bool((holds & ~true[head]).any())
                true[head] |= holds
        return true

    def draw_world(self, rng):
        world = rng.choices(range(len(self.weights)), self.weights.clip(0).tolist())[0]
        return {atom: bool(self.true[atom][world]) for atom in self.atoms}

    def answer(self, evidence):
        """P(e), and the probability of each atom given it."""
        weights = self.weights
        for atom, value in evidence.items():
            weights = weights * (self.true[atom] == value)
        total = weights.sum()
        return total, {atom: weights[self.true[atom]].sum() / total for atom in self.atoms} if total else None


class TableProgram(RandomProgram):
    """A chain of variables of three values, each with a clause for most values of the one before, and a few strays."""

    def _write(self, rng, cycles):
        self.objects, self.arities, self.clauses = "abc", {"p0": 1, "p1": 1, "p2": 1}, []
        for at in range(3):
            before = [[[(False, f"p{at - 1}", (value,))]] for value in self.objects] if at else [[]]
            strays = [[[(rng.random() < 0.5, f"p{rng.randrange(at)}", (rng.choice("abc"),))]]] if at else []
            for body in rng.sample(before + strays, rng.choice([2, 3, 3]) if at else 1):
                probabilities = rng.choice([[None], [0.5], [0.25, 0.75], [0.2, 0.5], [0.125, 0.25, 0.625]])
                values = rng.choice([rng.sample, rng.sample, rng.choices])("abc", k=len(probabilities))
                self.clauses.append(Clause([(False, f"p{at}", (value,)) for value in values], probabilities, body))
