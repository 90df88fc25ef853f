"""Random models with at most two logical variables, rich in what only counting cells can lift."""

import math
import random

from tests.languages.pbn.definition import COMBINE, RandomModel


class TwoVariableModel(RandomModel):
    def __init__(self, seed, size=None, max_worlds=2**15):
        self.rng = rng = random.Random(seed)
        self.sizes = {"p": size or rng.choice([2, 3, 3]), "q": rng.choice([2, 2, 3])}
        self.named = {"p": min(self.sizes["p"], rng.choice([0, 0, 1, 1, 2, 9])), "q": rng.choice([0, 1])}
        self.edges, self.predicates, self.clauses, worlds = set(), {}, [], 1
        wanted = ["", *rng.sample(["pp", "p"], 2), *(rng.choice(["p", "p", "p", "q", "", "pq"]) for _ in range(2))]
        for name, domains in zip("abcde", wanted, strict=True):
            combine = rng.choice([None] * 5 + ["or", *COMBINE]) if len(self.predicates) > 1 else None
            states = 3 if combine == "sum" else 2 if combine in ("or", "and", "xor") else rng.choice([2, 2, 2, 2, 3])
            if worlds * (more := math.prod([states] * len(self.points(domains)))) > max_worlds:
                continue
            worlds *= more
            parents = list(self.predicates)
            self.predicates[name] = (domains, states, combine)
            self.clauses += self._combined(name, parents) if combine else self._single(name, parents)
        self.clauses += [self._factor() for _ in range(rng.choice([1, 2, 2]))]

    def _pair(self, head=None):
        return (
            "XU" if (head and "U" in head[1]) or (self.rng.random() < 0.15 and "Y" not in (head or "  ")[1]) else "XY"
        )

    def _combined(self, name, parents):
        head = self._head(name)
        return [self._constrained(self._clause(head, parents, self._pair(head), 3))]

    def _factor(self):
        varying = [name for name, (domains, _, _) in self.predicates.items() for _ in range(1 + 2 * len(domains))]
        return self._constrained(self._clause(None, varying, self._pair(), 3))
