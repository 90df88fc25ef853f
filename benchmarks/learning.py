"""Learning beside pyAgrum, pgmpy and `problog lfi`, from the same start, and on a million rows.

    python -m benchmarks.learning ALARM INSURANCE HAILFINDER [--quick] [--only pyagrum,pgmpy,problog,million]

Each network's data is sampled from it, and its start is the network mixed half and half with uniform rows. The
million rows are from the first network. relac scores every result, the peers' too.
"""

from __future__ import annotations

import argparse
import compileall
import json
import logging
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import relac
from benchmarks.measure import MB, RELAC, markdown_table, median_seconds, run

MISSING = 0.2
PEER_ITERATIONS = 2
OWN_ITERATIONS = 20
# pgmpy drops a row with a missing cell, and enumerates the joint states of hidden variables. So it gets this many.
PGMPY_HIDDEN = 3
SMOKERS = """\
{0}::stress(X) :- person(X).
{1}::influences(X,Y) :- friend(X,Y).
smokes(X) :- stress(X).
smokes(X) :- friend(X,Y), influences(Y,X), smokes(Y).
{2}::asthma(X) :- smokes(X).
{3}::asthma(X) :- person(X).
person(a). person(b). person(c). person(d).
friend(a,b). friend(b,a). friend(b,c). friend(c,b). friend(c,d). friend(d,c).
"""
SMOKERS_ATOMS = [f"{name}({person})" for name in ("smokes", "asthma") for person in "abcd"]
SMOKERS_MISSING = 0.3

Result = TypeVar("Result")


def timed(action: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def start_of(truth: relac.Model) -> relac.Model:
    """States are called s0, s1, ..., which no peer takes for a number or a missing value."""
    builder = relac.NetworkBuilder()
    for name, states in truth.states.items():
        builder.variable(name, [f"s{at}" for at in range(len(states))])
    for name, states in truth.states.items():
        mixed = truth.table(name) + 1 / len(states)
        builder.table(name, mixed / mixed.sum(axis=-1, keepdims=True), truth.parents(name))
    return builder.build()


def rows_of(truth: relac.Model, count: int, missing: float) -> pd.DataFrame:
    circuit = relac.compile_model(truth)
    rng, columns = np.random.default_rng(0), {}
    for name, states in zip(circuit.variables, circuit.sample(count, seed=0).T, strict=True):
        names = [f"s{at}" for at in range(len(circuit.states[name]))]
        columns[name] = pd.Categorical.from_codes(np.where(rng.random(count) < missing, -1, states), names)
    return pd.DataFrame(columns)


def score(model: relac.Model, rows: Any, **options: Any) -> float:
    return float(relac.compile_model(model, **options).evaluate_batch(rows).log_probability.sum())


def own_times(start: relac.Model, rows: pd.DataFrame) -> tuple[float, float, float]:
    """Seconds for one more iteration and for a whole call as short as the peers', and that call's log-likelihood."""

    def fit(iterations: int) -> relac.Fit:
        return relac.learn(start, rows, iterations=iterations, tolerance=0)

    more = fit(OWN_ITERATIONS).iterations - PEER_ITERATIONS
    short, long = (median_seconds(lambda n=n: fit(n), 1.0) for n in (PEER_ITERATIONS, OWN_ITERATIONS))  # type: ignore[misc]
    return (long - short) / more, short, fit(PEER_ITERATIONS).log_likelihood


def with_pyagrum(start: relac.Model, truth: relac.Model, count: int, folder: Path) -> tuple[pd.DataFrame, Any, float]:
    import pyagrum

    rows, network = rows_of(truth, count, MISSING), relac.to_pyagrum(start)
    rows.to_csv(folder / "rows.csv", index=False, na_rep="?")
    learner = pyagrum.BNLearner(str(folder / "rows.csv"), network, ["?"])
    # Without a prior it refuses a row of a table that no data reaches.
    learner.useSmoothingPrior(1e-12).useEM(1e-12, noise=0.0).EMsetMaxIter(PEER_ITERATIONS)
    fitted, seconds = timed(lambda: learner.learnParameters(network, False))
    assert learner.EMnbrIterations() == PEER_ITERATIONS
    return rows, relac.from_pyagrum(fitted), seconds


def with_pgmpy(start: relac.Model, truth: relac.Model, count: int, folder: Path) -> tuple[pd.DataFrame, Any, float]:
    from pgmpy.estimators import ExpectationMaximization

    logging.getLogger("pgmpy").setLevel(logging.ERROR)
    network = relac.to_pgmpy(start)
    inner = [name for name in start.variables if start.parents(name) and network.get_children(name)]
    hidden = sorted(inner, key=lambda name: len(start.states[name]))[:PGMPY_HIDDEN]
    rows = rows_of(truth, count, 0).drop(columns=hidden)
    # It calls the states of a hidden variable 0, 1, ...
    names = {name: list(range(len(each))) for name, each in start.states.items()}
    tables = {each.variable: each for each in network.get_cpds()}
    for table in tables.values():
        table.store_state_names(table.variables, table.cardinality, {name: names[name] for name in table.variables})
    network.latents = set(hidden)
    learner = ExpectationMaximization(network, rows.apply(lambda each: each.cat.codes), state_names=names)
    options = {"latent_card": {name: len(names[name]) for name in hidden}, "init_cpds": tables, "show_progress": False}
    fitted, seconds = timed(lambda: learner.get_parameters(max_iter=PEER_ITERATIONS, **options))
    builder = relac.NetworkBuilder()
    for name, states in start.states.items():
        builder.variable(name, states)
    for table in fitted:
        builder.table(table.variable, np.moveaxis(table.values, 0, -1), table.variables[1:])
    return rows, builder.build(), seconds


def networks(peer: str, files: list[Path], count: int, folder: Path) -> str:
    lines = []
    for file in files:
        truth = relac.read_model(file)
        start = start_of(truth)
        rows, fitted, seconds = {"pyagrum": with_pyagrum, "pgmpy": with_pgmpy}[peer](start, truth, count, folder)
        each, whole, reached = own_times(start, rows)
        theirs = seconds / PEER_ITERATIONS
        likelihoods = (f"{value:.3f}" for value in (score(fitted, rows), reached))
        lines.append([file.stem, theirs, each * 1000, theirs / each, seconds / whole, *likelihoods])
    means = (statistics.geometric_mean(line[at] for line in lines) for at in (3, 4))
    header = [f"{count:,} rows", f"{peer}, s an iteration", "relac, ms an iteration", "ratio"]
    header += [f"ratio for {PEER_ITERATIONS} iterations, compiling included", f"{peer}'s log-likelihood", "relac's"]
    return markdown_table(header, [*lines, ["geometric mean", None, None, *means, None, None]])


def smokers(time_limit: float, folder: Path) -> str:
    truth = relac.compile_model(relac.parse_model(SMOKERS.format(0.3, 0.2, 0.5, 0.1), "problog"), query=SMOKERS_ATOMS)
    columns = [truth.variables.index(atom) for atom in SMOKERS_ATOMS]
    program, examples, output = folder / "smokers.pl", folder / "examples.pl", folder / "fitted.pl"
    program.write_text(SMOKERS.format(*["t(0.4)"] * 4))
    lines = []
    for count in (100, 1000):
        rng = np.random.default_rng(0)
        rows = [
            {
                atom: bool(state)
                for atom, state in zip(SMOKERS_ATOMS, row, strict=True)
                if rng.random() > SMOKERS_MISSING
            }
            for row in truth.sample(count, seed=0)[:, columns]
        ]
        texts = ("".join(f"evidence({atom},{str(state).lower()}).\n" for atom, state in row.items()) for row in rows)
        examples.write_text("---\n".join(texts))
        runs = [run([*RELAC, "learn", program, "--data", examples, "-o", output, "--json"]).checked() for _ in range(5)]
        seconds, reached = (
            statistics.median(each.seconds for each in runs),
            json.loads(runs[0].stdout)["log_likelihood"],
        )
        theirs: list[object] = [None] * 3
        if count == 100:
            peer = run([sys.executable, "-m", "problog", "lfi", program, examples, "-O", output], time_limit)
            if peer.failure == "timeout":
                theirs = [f"over {time_limit:g}", f"over {time_limit / seconds:.0f}", None]
            else:
                fitted = score(relac.read_model(output), rows, query=SMOKERS_ATOMS, likelihood=True)
                theirs = [peer.checked().seconds, peer.seconds / seconds, f"{fitted:.6f}"]
        lines.append([count, seconds, f"{reached:.6f}", *theirs])
    return markdown_table(["smokers, examples", "relac, s", "log-likelihood", "lfi, s", "ratio", "lfi's"], lines)


def million(file: Path, folder: Path) -> str:
    truth, counts = relac.read_model(file), (1, 6)
    relac.write_model(start_of(truth), folder / "start.net")
    rows_of(truth, 10**6, MISSING).to_csv(folder / "million.csv", index=False)
    command = [*RELAC, "learn", folder / "start.net", "--data", folder / "million.csv", "-o", folder / "fitted.net"]
    short, long = (run([*command, "--iterations", each, "--tolerance", 0]).checked() for each in counts)
    each = (long.seconds - short.seconds) / (counts[1] - counts[0])
    header = ["a million rows", "s an iteration", "s for the whole process with one", "MB"]
    return markdown_table(header, [[file.stem, each, short.seconds, max(short.peak_bytes, long.peak_bytes) / MB]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("networks", nargs="+", type=Path)
    parser.add_argument("--quick", action="store_true", help="fewer rows for the peers, and 45 s for lfi")
    parser.add_argument("--only", default="pyagrum,pgmpy,problog,million")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    compileall.compile_dir(Path(relac.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        folder, files, quick = Path(name), options.networks, options.quick
        parts = {
            "pyagrum": lambda: networks("pyagrum", files, 500 if quick else 2000, folder),
            "pgmpy": lambda: networks("pgmpy", files, 50 if quick else 2000, folder),
            "problog": lambda: smokers(45 if quick else 900, folder),
            "million": lambda: million(files[0], folder),
        }
        for part in options.only.split(","):
            print(parts[part](), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
