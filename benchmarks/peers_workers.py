"""The processes that benchmarks.peers starts: `python -m benchmarks.peers_workers SYSTEM SCRATCH [ARGUMENT]`.

Each imports only its own system, since a peer's compile time runs from the start of its process. Results are printed
as they come, so that a limit loses only what was still to do.
"""

from __future__ import annotations

import json
import math
import random
import re
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypedDict

BATCH = 256
# The first sets, whose answers are compared. The very first is empty.
CHECKED_SETS = 4
# A set gives up to this many variables. Many more would underflow in Ace, and leave pyAgrum little to do.
_MOST_OBSERVED = 20
_SECONDS_PER_TIMING = 1.0

Evidence = dict[str, str]


class Answer(TypedDict):
    log: float
    marginals: dict[str, list[float]]


def report(**values: object) -> None:
    print(f"\nreported {json.dumps(values)}", flush=True)


def time_per_set(solve: Callable[[Evidence], object], sets: list[Evidence]) -> float:
    """The median over different sets, since a system may keep what it found for the last one."""
    times: list[float] = []
    for evidence in sets[1:] or sets:
        start = time.perf_counter()
        solve(evidence)
        times.append(time.perf_counter() - start)
        if len(times) >= 3 and sum(times) > _SECONDS_PER_TIMING:
            break
    return statistics.median(times)


def _draw_sets(circuit, given: Evidence) -> list[Evidence]:
    """The empty set, then a batch of parts of sampled worlds, distinct as far as the network allows."""
    rng, names = random.Random(0), circuit.variables
    free = [variable for variable, name in enumerate(names) if name not in given]
    most = min(_MOST_OBSERVED, (len(free) + 1) // 2)
    sets: dict[tuple[tuple[str, str], ...], None] = {}
    for world in circuit.sample(BATCH, seed=0):
        for _ in range(20):
            chosen = sorted(rng.sample(free, rng.randint(min(1, most), most)))
            evidence = tuple((names[v], circuit.states[names[v]][world[v]]) for v in chosen)
            if evidence not in sets:
                break
        sets[evidence] = None
    return [{}, *map(dict, (list(sets) * BATCH)[:BATCH])]


def run_relac(scratch: Path, threads: str) -> None:
    import relac
    from benchmarks.measure import median_seconds

    circuit = relac.load_circuit(scratch / "model.ac")
    report(edges=circuit.info()["edges"])
    given = {name: circuit.states[name][state] for name, state in circuit._compiled.roles.given.items()}
    sets = _draw_sets(circuit, given)
    (scratch / "sets.json").write_text(json.dumps({"given": given, "sets": sets}))
    evaluate = partial(circuit.evaluate, threads=int(threads) or None)
    report(
        answers=[
            Answer(log=each.log_probability, marginals={v: list(m.values()) for v, m in each.marginals.items()})
            for each in map(evaluate, sets[:CHECKED_SETS])
        ]
    )
    report(alone=time_per_set(evaluate, sets))
    evaluate_batch = partial(circuit.evaluate_batch, circuit.encode(sets[1:]), threads=int(threads) or None)
    batches = {}
    for key, engine in (("batch", "native"), ("numpy", "numpy")):
        seconds = median_seconds(lambda e=engine: batches.update({e: evaluate_batch(engine=e)}), at_least=1)
        if batches[engine].errors or not abs(batches[engine].marginals - batches["native"].marginals).max() < 1e-9:
            report(agrees=False)
            raise SystemExit("a drawn set was refused, or the engines disagree")
        report(**{key: seconds / BATCH})


def run_pyagrum(scratch: Path, model: str) -> None:
    """It gets relac's reading of the tables, because its own readers refuse some files and round others."""
    import pyagrum

    import relac
    from relac.languages.tabulate import tabulated

    network, tables = pyagrum.BayesNet(), tabulated(relac.read_model(model).network)
    for variable, states in enumerate(tables.states):
        network.add(pyagrum.RangeVariable(f"v{variable}", "", 0, len(states) - 1))
    for (*parents, child), table in tables.tables:
        for parent in reversed(parents):
            network.addArc(parent, child)
        network.cpt(child).fillWith((table / table.sum(axis=-1, keepdims=True)).ravel().tolist())
    numbers = {name: variable for variable, name in enumerate(tables.names)}
    job, inference = json.loads((scratch / "sets.json").read_text()), pyagrum.LazyPropagation(network)

    def solve(evidence: Evidence) -> list:
        pairs = ((numbers[name], state) for name, state in (job["given"] | evidence).items())
        inference.setEvidence({f"v{v}": tables.states[v].index(state) for v, state in pairs})
        inference.makeInference()
        return [inference.posterior(variable) for variable in numbers.values()]

    answers = []
    for evidence in job["sets"][:CHECKED_SETS]:
        marginals = {name: each.tolist() for name, each in zip(numbers, solve(evidence), strict=True)}
        answers.append(Answer(log=math.log(inference.evidenceProbability()), marginals=marginals))
    report(answers=answers)
    report(alone=time_per_set(solve, job["sets"]))


def _weights_and_indicators(scratch: Path) -> tuple[dict[int, float], dict[str, dict[str, int]]]:
    text = (scratch / "model.cnf").read_text()
    indicators: dict[str, dict[str, int]] = {}
    for literal, name, state in re.findall(r'^c \w+ (-?\d+) ("(?:[^"\\]|\\.)*") (.*)', text, re.MULTILINE):
        indicators.setdefault(json.loads(name), {})[json.loads(state)] = int(literal)
    return {int(a): float(b) for a, b in re.findall(r"^c p weight (\S+) (\S+)", text, re.MULTILINE)}, indicators


def run_d4solver(scratch: Path) -> None:
    """It counts, but has no pass for all marginals."""
    import py_d4

    weights, indicators = _weights_and_indicators(scratch)
    solver = py_d4.Solver(str(scratch / "model.cnf"))
    solver.setWeights({literal: repr(weight) for literal, weight in weights.items()}, py_d4.WeightType.FLOAT)
    compiled = solver.compile()
    report(compiled_at=time.time())
    # An arc is "PARENT CHILD LITERALS 0". Each literal is an edge too, as in the other systems' circuits.
    report(edges=sum(len(arc[0].split()) - 2 for arc in re.finditer(r"^\d.*", compiled.getNNFString(), re.MULTILINE)))
    sets = json.loads((scratch / "sets.json").read_text())["sets"][:CHECKED_SETS]
    counts = (compiled.count([indicators[name][state] for name, state in evidence.items()]) for evidence in sets)
    report(answers=[Answer(log=math.log(float(count)), marginals={}) for count in counts])


def run_pysdd(scratch: Path) -> None:
    """With its own search for a vtree. Each element of an SDD counts as three edges."""
    from pysdd.sdd import Fnf, SddManager, Vtree

    cnf = Fnf.from_cnf_file(bytes(scratch / "model.cnf"))
    manager = SddManager.from_vtree(Vtree(var_count=cnf.var_count, vtree_type="balanced"))
    manager.auto_gc_and_minimize_on()
    root = manager.fnf_to_sdd(cnf)
    report(compiled_at=time.time(), edges=3 * root.size())
    weights, indicators = _weights_and_indicators(scratch)
    counter = root.wmc(log_mode=False)
    for literal, weight in weights.items():
        counter.set_literal_weight(literal, weight)

    def solve(evidence: Evidence) -> Answer:
        excluded = [x for name, state in evidence.items() for other, x in indicators[name].items() if other != state]
        for literal in excluded:
            counter.set_literal_weight(literal, 0.0)
        log = math.log(counter.propagate())
        marginals = {name: list(map(counter.literal_pr, states.values())) for name, states in indicators.items()}
        for literal in excluded:
            counter.set_literal_weight(literal, weights[literal])
        return Answer(log=log, marginals=marginals)

    sets = json.loads((scratch / "sets.json").read_text())["sets"]
    report(answers=list(map(solve, sets[:CHECKED_SETS])))
    report(alone=time_per_set(solve, sets))


if __name__ == "__main__":
    workers = {"relac": run_relac, "pyagrum": run_pyagrum, "d4solver": run_d4solver, "pysdd": run_pysdd}
    workers[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
