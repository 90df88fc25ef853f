"""relac beside ProbLog 2.3: growing programs, many evidence sets on one circuit, and a program of 100,000 facts."""

from __future__ import annotations

import argparse
import compileall
import json
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from itertools import product
from pathlib import Path

import relac
from benchmarks.measure import MB, RELAC, Run, markdown_table, median_seconds, run

PROBLOG = (sys.executable, "-m", "problog")
COMPILERS = ("sdd", "ddnnf")
# ProbLog prints eight digits.
TOLERANCE = 1e-7
SETS = 1000
# ProbLog answers sets until this many seconds have passed, and its time for the rest is taken to be in proportion.
REWEIGHTING_SECONDS = 2.0

# The clauses, the queries, and the atoms that are observed with their values.
Program = tuple[list[str], list[str], dict[str, bool]]


def smokers(people: int) -> Program:
    """Each newcomer befriends two earlier people, and friendship is mutual."""
    rng = random.Random(0)
    pairs = [(new, old) for new in range(1, people) for old in rng.sample(range(new), min(new, 2))]
    clauses = [
        "0.3::stress(X) :- person(X).",
        "0.2::influences(X,Y) :- friend(X,Y).",
        "smokes(X) :- stress(X).",
        "smokes(X) :- friend(X,Y), influences(Y,X), smokes(Y).",
        "0.4::asthma(X) :- smokes(X).",
        "0.05::asthma(X) :- person(X).",
        *(f"person({each})." for each in range(people)),
        *(f"friend({one},{other}). friend({other},{one})." for one, other in pairs),
    ]
    evidence = {f"asthma({each})": rng.random() < 0.4 for each in range(0, people, 2)}
    return clauses, [f"smokes({each})" for each in range(people)], evidence


def grid(rows: int, columns: int, both_ways: bool) -> Program:
    """Whether one corner reaches the opposite one."""
    rng = random.Random(0)
    cells = list(product(range(rows), range(columns)))
    links = [(r, c, r + down, c + 1 - down) for r, c in cells for down in (0, 1)]
    edges = [f"edge(n{r}_{c},n{s}_{d})" for r, c, s, d in links if s < rows and d < columns]
    clauses = [
        *(f"{rng.uniform(0.4, 0.9):.2f}::{edge}." for edge in edges),
        "link(X,Y) :- edge(X,Y).",
        *["link(X,Y) :- edge(Y,X)."] * both_ways,
        "path(X,Y) :- link(X,Y).",
        "path(X,Y) :- link(X,Z), path(Z,Y).",
    ]
    return clauses, [f"path(n0_0,n{rows - 1}_{columns - 1})"], dict.fromkeys(edges[2::7], True)


def hidden_markov(steps: int, states: int = 3) -> Program:
    rng = random.Random(0)

    def heads(atom: str) -> str:
        cuts = [0, *sorted(rng.sample(range(1, 100), states - 1)), 100]
        return "; ".join(f"{(cuts[at + 1] - cuts[at]) / 100}::{atom.format(at)}" for at in range(states))

    clauses = [f"{heads('state(0,s{})')}."]
    for at in range(states):
        clauses.append(f"{heads('state(T,s{})')} :- T > 0, Before is T-1, state(Before,s{at}).")
        clauses.append(f"{(at + 1) / (states + 1):.2f}::signal(T) :- state(T,s{at}).")
    evidence = {f"signal({step})": rng.random() < 0.5 for step in range(steps)}
    return clauses, [f"state({step},s0)" for step in range(steps)], evidence


def noisy_or(diseases: int) -> Program:
    """Twice as many findings as diseases, each with a leak and three causes."""
    rng = random.Random(0)
    clauses = [f"{rng.uniform(0.02, 0.2):.3f}::disease({each})." for each in range(diseases)]
    for finding in range(2 * diseases):
        clauses.append(f"0.01::finding({finding}).")
        causes = rng.sample(range(diseases), 3)
        clauses += [f"{rng.uniform(0.2, 0.9):.2f}::finding({finding}) :- disease({each})." for each in causes]
    evidence = {f"finding({each})": rng.random() < 0.3 for each in range(2 * diseases)}
    return clauses, [f"disease({each})" for each in range(diseases)], evidence


def town(facts: int) -> Program:
    """Houses with three neighbours each, whose calls are all known. Only three of them bear on the query."""
    rng, houses = random.Random(0), facts // 4
    pairs = [(person, house) for house in range(houses) for person in rng.sample(range(houses), 3)]
    clauses = [
        "0.01::burglary(H) :- house(H).",
        "0.9::alarm(H) :- burglary(H).",
        "0.02::alarm(H) :- house(H).",
        "0.8::calls(P,H) :- neighbour(P,H), alarm(H).",
        "0.05::calls(P,H) :- neighbour(P,H).",
        *(f"house(h{each})." for each in range(houses)),
        *(f"neighbour(p{person},h{house})." for person, house in pairs),
    ]
    return clauses, ["burglary(h0)"], {f"calls(p{p},h{h})": h == 0 or rng.random() < 0.1 for p, h in pairs}


FAMILIES: dict[str, tuple[Callable[[int], Program], tuple[int, ...]]] = {
    "smokers": (smokers, (8, 10, 12, 16)),
    "one-way grid": (lambda size: grid(size, size, False), (7, 8, 9)),
    "two-way grid": (lambda size: grid(size, size, True), (4, 5)),
    "hidden Markov": (hidden_markov, (10, 30, 100, 300)),
    "noisy-or": (noisy_or, (10, 20, 30, 40)),
}
# Sizes that ProbLog compiles within seconds.
REWEIGHTED = {"smokers": 5, "one-way grid": 5, "hidden Markov": 6, "noisy-or": 7}


def text_of(program: Program) -> str:
    clauses, queries, evidence = program
    directives = [f"evidence({atom},{str(value).lower()})." for atom, value in evidence.items()]
    return "\n".join([*clauses, *directives, *(f"query({atom})." for atom in queries), ""])


def check_agreement(ours: dict[str, float], theirs: dict[str, float], what: str) -> None:
    if ours.keys() != theirs.keys() or any(not abs(ours[atom] - theirs[atom]) <= TOLERANCE for atom in ours):
        raise SystemExit(f"the answers differ on {what}: {ours} and {theirs}")


def answers_of(done: Run) -> dict[str, float]:
    return {atom: states["true"] for atom, states in json.loads(done.stdout)["marginals"].items()}


def whole_runs(path: Path, limit: float) -> Iterable[list[object]]:
    """A family stops growing once ProbLog fails on it, and a compiler is not tried again after it fails."""
    for family, (make, sizes) in FAMILIES.items():
        compilers = list(COMPILERS)
        for size in sizes:
            path.write_text(text_of(make(size)))
            ours = run([*RELAC, "query", path, "--format", "jsonl"], limit)
            best, winner = limit, None
            for compiler in list(compilers):
                theirs = run([*PROBLOG, path, "-k", compiler], best, cwd=path.parent)
                if theirs.failure:
                    if best == limit:
                        compilers.remove(compiler)
                    continue
                best, winner = theirs.seconds, compiler
                lines = (line.rsplit(":", 1) for line in theirs.stdout.splitlines())
                if not ours.failure:
                    check_agreement(answers_of(ours), {a.strip(): float(p) for a, p in lines}, f"{family} {size}")
            yield [f"{family} {size}", winner or "stopped", best, ours.failure or ours.seconds, best / ours.seconds]
            if winner is None:
                break
            compilers.sort(key=lambda compiler: compiler != winner)


def reweighting(program: Program, sets: list[dict[str, bool]], compiler: str) -> tuple[float, list[dict[str, float]]]:
    """Seconds a set, and the answers, of ProbLog on one compiled circuit."""
    from problog import get_evaluatable
    from problog.logic import Term
    from problog.program import PrologString

    clauses, queries, observed = program
    text = text_of(([*clauses, *(f"evidence({atom},none)." for atom in observed)], queries, {}))
    compiled = get_evaluatable(compiler).create_from(PrologString(text))
    terms = {atom: Term.from_string(atom) for atom in observed}
    answers: list[dict[str, float]] = []
    start = time.perf_counter()
    while len(answers) < len(sets) and time.perf_counter() - start < REWEIGHTING_SECONDS:
        result = compiled.evaluate(evidence={terms[atom]: value for atom, value in sets[len(answers)].items()})
        answers.append({str(atom): p for atom, p in result.items()})
    return (time.perf_counter() - start) / len(answers), answers


def many_sets(path: Path, family: str, size: int) -> list[object]:
    clauses, queries, observed = program = FAMILIES[family][0](size)
    rng = random.Random(0)
    sets = [{atom: rng.random() < 0.5 for atom in observed} for _ in range(SETS)]
    path.write_text(text_of((clauses, queries, {})))
    circuit = relac.compile_model(relac.read_model(path), observe=observed)
    seconds = median_seconds(lambda: circuit.evaluate_batch(sets))
    batch = circuit.evaluate_batch(sets)
    runs = {compiler: reweighting(program, sets, compiler) for compiler in COMPILERS}
    for _, answers in runs.values():
        for at, theirs in enumerate(answers):
            check_agreement({atom: p["true"] for atom, p in batch[at].marginals.items()}, theirs, f"{family}, set {at}")
    winner = min(runs, key=lambda compiler: runs[compiler][0])
    each, answers = runs[winner]
    return [f"{family} {size}", winner, len(answers), each * SETS, seconds, each * SETS / seconds]


def many_facts(path: Path, facts: int) -> list[object]:
    program = town(facts)
    path.write_text(text_of(program))
    done = run([*RELAC, "query", path, "--format", "jsonl"]).checked()
    # The calls about one house depend on nothing else, so its posterior has a closed form.
    calls = [alarm * (1 - 0.2 * 0.95) ** 3 + (1 - alarm) * 0.05**3 for alarm in (0.02, 1 - 0.1 * 0.98)]
    expected = 0.01 * calls[1] / (0.01 * calls[1] + 0.99 * calls[0])
    check_agreement(answers_of(done), {"burglary(h0)": expected}, "the town")
    return [facts, len(program[2]), done.seconds, done.peak_bytes / MB]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=14, help="seconds for one run")
    parser.add_argument("--part", choices=["growing", "sets", "facts"], help="run only this part")
    options = parser.parse_args()
    # ProbLog's bytecode was compiled when it was installed, and a checkout's may not have been.
    compileall.compile_dir(Path(relac.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "program.pl"
        if options.part in (None, "growing"):
            rows = list(whole_runs(path, options.time_limit))
            slow = [row for row in rows if row[2] > 1]
            failed = any(isinstance(row[3], str) for row in slow)
            theirs, ours = sum(row[2] for row in slow), sum(row[2] / row[4] for row in slow)
            rows.append(
                ["total where ProbLog takes over 1 s", None, theirs, "failed" if failed else ours, theirs / ours]
            )
            print(markdown_table(["whole process", "compiler", "ProbLog s", "relac s", "ratio"], rows))
            print("\nWhere ProbLog was stopped, its time counts as the limit, so the ratio is a lower bound.\n")
        if options.part in (None, "sets"):
            header = [f"{SETS:,} sets", "compiler", "sets ProbLog ran", "ProbLog s, scaled", "relac s", "ratio"]
            print(markdown_table(header, [many_sets(path, *each) for each in REWEIGHTED.items()]), end="\n\n")
        if options.part in (None, "facts"):
            print(markdown_table(["facts", "evidence", "relac s", "MB"], [many_facts(path, 100_000)]))


if __name__ == "__main__":
    main()
