"""The exact MPE, marginal MAP and the ten best, as multiples of the plain max-product pass over the same circuit."""

from __future__ import annotations

import argparse
import random
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import relac
from benchmarks.measure import DATA, markdown_table
from relac.circuits.engines.sets import Sets
from relac.circuits.queries.descent import most_probable
from relac.support.monitor import Monitor

# A name, the model, and the share of each predicate's atoms that is observed ("" stands for every predicate).
Case = tuple[str, Any, dict[str, float]]


def program(lines: list[str]) -> Any:
    return relac.parse_model("\n".join(lines), "problog")


def noisy_or(causes: int, rng: random.Random) -> Any:
    lines = [f"{rng.uniform(0.3, 0.6):.3f}::c({c}). {rng.uniform(0.01, 0.1):.3f}::y :- c({c})." for c in range(causes)]
    return program([*lines, "evidence(y)."])


def linked(groups: int, causes: int, rng: random.Random) -> Any:
    """Each noisy-or is one more cause of the next."""
    lines = [f"0.3::y({g}) :- y({g - 1})." for g in range(1, groups)]
    for g, c in product(range(groups), range(causes)):
        lines.append(f"{rng.uniform(0.3, 0.55):.2f}::c({g},{c}). {rng.uniform(0.02, 0.2):.2f}::y({g}) :- c({g},{c}).")
    return program(lines)


def diagnosis(diseases: int, findings: int, parents: int, rng: random.Random) -> Any:
    """Two layers, with a leaky noisy-or for each finding."""
    lines = [f"{rng.uniform(0.02, 0.2):.3f}::d({d})." for d in range(diseases)]
    for f in range(findings):
        lines += [f"{rng.uniform(0.1, 0.9):.3f}::f({f}) :- d({d})." for d in rng.sample(range(diseases), parents)]
        lines.append(f"0.01::f({f}).")
    return program(lines)


def epidemic(people: int, days: int, rng: random.Random) -> Any:
    """Each person on a ring can catch it from either neighbour."""
    lines = [f"0.3::ill({p},0)." for p in range(people)]
    for day in range(1, days):
        for p in range(people):
            sources = {(p + step) % people for step in (-1, 0, 1)}
            lines += [f"{rng.uniform(0.2, 0.6):.2f}::ill({p},{day}) :- ill({q},{day - 1})." for q in sources]
            lines += [f"0.05::ill({p},{day}).", f"0.8::test({p},{day}) :- ill({p},{day}).", f"0.1::test({p},{day})."]
    return program(lines)


def smokers(people: int, rng: random.Random) -> Any:
    """Influence runs in cycles."""
    pairs = {(p, q) for p in range(people) for q in ((p + 1) % people, rng.randrange(people)) if p != q}
    lines = [f"person({p})." for p in range(people)] + [f"friend({p},{q}). friend({q},{p})." for p, q in pairs]
    rules = "0.3::smokes(X) :- person(X). 0.2::smokes(X) :- friend(X,Y), smokes(Y). 0.4::asthma(X) :- smokes(X)."
    return program([*lines, rules, "0.1::asthma(X) :- person(X)."])


def cases(networks: list[Path]) -> Iterator[Case]:
    rng = random.Random(0)
    yield "noisy-or, 50 causes", noisy_or(50, rng), {}
    yield "noisy-or, 1,000 causes", noisy_or(1000, rng), {}
    yield "diagnosis, 40 x 25", diagnosis(40, 25, 4, rng), {"f": 1.0}
    yield "diagnosis, 60 x 7", diagnosis(60, 7, 15, rng), {"f": 1.0}
    yield "epidemic, 5 x 40", epidemic(5, 40, rng), {"test": 1.0}
    yield "smokers, 7", smokers(7, rng), {"asthma": 0.7}
    yield "30 linked noisy-ors of 50", linked(30, 50, rng), {"y": 0.5}
    for name, domain in (("alarm", "street"), ("students", "students"), ("mastermind", "mastermind")):
        yield f"{name}.rbn", relac.read_model(DATA / f"{name}.rbn", DATA / f"{domain}.rdef"), {"": 0.1}
    for path in networks:
        yield path.name, relac.read_model(path), {"": 0.1}


def seconds(job: Callable[[], object], limit: float) -> float | None:
    def timed() -> float:
        start = time.process_time()
        job()
        return time.process_time() - start

    try:
        return Monitor(limit).run(timed)
    except relac.LimitError:
        return None


def measure(case: Case, backend: str, limit: float) -> list[object]:
    name, model, shares = case
    circuit, rng = (
        relac.compile_model(model, mpe=True, normalize=True, backend=backend, time_limit=60),
        random.Random(1),
    )
    (world,) = circuit.sample(1, seed=1)
    evidence = {
        atom: circuit.states[atom][state]
        for atom, state in zip(circuit.variables, world, strict=True)
        if rng.random() < shares.get(atom.partition("(")[0], shares.get("", 0))
    }
    circuit.evaluate(evidence, map=circuit.variables[0])
    free = [atom for atom in circuit.variables if atom not in evidence]
    few = rng.sample(free, min(20, len(free) // 2))
    base = seconds(partial(most_probable, circuit._compiled, Sets(circuit.encode([evidence]))), limit) or 1e-6
    questions: list[dict[str, Any]] = [{"mpe": True}, {"mpe": True, "top": 10}, {"map": few}, {"map": free[::2]}]
    times = [seconds(partial(circuit.evaluate, evidence, threads=1, **each), limit) for each in questions]
    cells = [f"over {limit:g} s" if each is None else f"{each * 1000:,.1f} ms ({each / base:,.0f}x)" for each in times]
    return [name, len(circuit.variables), f"{circuit._compiled.work:,}", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", type=Path, help="further models, such as the classic networks")
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--limit", type=float, default=5, help="seconds for each query")
    options = parser.parse_args()
    warnings.simplefilter("ignore", relac.RelacWarning)
    rows = [measure(case, options.backend, options.limit) for case in cases(options.networks)]
    print(markdown_table(["Model", "Atoms", "Edges", "MPE", "10 best", "MAP of 20", "MAP of half"], rows))


if __name__ == "__main__":
    main()
