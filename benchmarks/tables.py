"""All marginals for every row of a large CSV file: relac's whole process against pgmpy and a pyAgrum loop.

The rows are exact samples of the network. For the peers the same variables are kept in every row, as pgmpy needs. With
cells left out at random the answers hardly repeat, which makes the largest file. The peers answer only the first rows,
and are timed without reading or writing.

With --against or --classify the peers are left out, and two commands run in turns on the same rows.
"""

from __future__ import annotations

import argparse
import logging
import random
import resource
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import relac
from benchmarks.measure import MB, RELAC, Run, markdown_table, run
from relac.languages.rows import rescale_rows
from relac.models.network import GroundNetwork
from tests.helpers.oracle import full_table

# pgmpy builds the joint table of everything that is missing, so it is also timed with this few variables missing.
FEW_MISSING = 3
SHARE_OF_CELLS = 0.3
TOLERANCE = 1e-9

Marginals = dict[str, float]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path)
    parser.add_argument("--rows", type=int, default=10**6)
    parser.add_argument("--longer", type=int, default=10, help="memory is measured again at this many times the rows")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--against", metavar="COMMAND", help="beside another installation's relac")
    parser.add_argument("--classify", action="store_true", help="with and without kept columns and --predict")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (_side_by_side if options.against or options.classify else _compare)(options, Path(scratch))


def _side_by_side(options: argparse.Namespace, scratch: Path) -> None:
    circuit = relac.compile_model(relac.read_model(options.network))
    circuit.save(scratch / "circuit.ac")
    label, *shuffled = random.Random(0).sample(circuit.variables, len(circuit.variables))
    half = shuffled[: len(circuit.variables) // 2]
    _write_rows(scratch, [label, *half], options.rows)
    frame = pd.read_csv(scratch / "rows.csv", dtype="category", keep_default_na=False)
    frame[half].to_csv(scratch / "rows.csv", index=False)
    frame.insert(0, "case", [f"case-{number}" for number in range(options.rows)])
    frame.to_csv(scratch / "labelled.csv", index=False)
    lines: list[Sequence[object]] = []

    def evaluate(program: Sequence[str], rows: str, output: str, *more: str) -> list[object]:
        return [*program, "eval", scratch / "circuit.ac", scratch / rows, *more, "-o", scratch / output]

    def pair(name: str, ours: list[object], other: list[object]) -> None:
        times = np.median([[_seconds(ours), _seconds(other)] for _ in range(options.repeats)], axis=0)
        lines.append((name, *times[:, 0].tolist(), *(times[0] / times[1]).tolist()))

    if options.against:
        commands = evaluate(RELAC, "rows.csv", "a.parquet"), evaluate([options.against], "rows.csv", "b.parquet")
        pair("All marginals to Parquet, beside the other relac", *commands)
        theirs = next(pq.ParquetFile(scratch / "b.parquet").iter_batches(1000)).drop_columns("error").to_pylist()
        _check("the other relac", theirs, scratch / "a.parquet")
    kept = ("--keep", "case", "--keep", label, "--predict")
    jobs = [
        ("All marginals", "parquet", ()),
        *(("The label's", each, ("--query", label)) for each in ("parquet", "csv")),
    ]
    for name, format, query in jobs if options.classify else ():
        ours = evaluate(RELAC, "labelled.csv", f"a.{format}", *query, *kept)
        plain = evaluate(RELAC, "rows.csv", f"b.{format}", *query)
        pair(f"{name} to {format}, with two kept columns and --predict, beside none", ours, plain)
    print(markdown_table([f"{options.rows:,} rows", "Seconds", "The other's", "Ratio", "Ratio of CPU time"], lines))


def _seconds(command: Sequence[object]) -> tuple[float, float]:
    """On the clock, and of CPU. The last word is the output."""
    Path(str(command[-1])).unlink(missing_ok=True)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return run(command).checked().seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _compare(options: argparse.Namespace, scratch: Path) -> None:
    model = relac.read_model(options.network)
    circuit = relac.compile_model(model)
    circuit.save(scratch / "circuit.ac")
    network = rescale_rows(model, False)
    shuffled = random.Random(0).sample(circuit.variables, len(circuit.variables))
    half, most = shuffled[: len(shuffled) // 2], shuffled[FEW_MISSING:]
    print(f"{options.network.name}: {len(shuffled)} variables, {circuit.info()['edges']:,} edges\n")
    lines: list[Sequence[object]] = []

    def measure(label: str, rows: int, output: str, threads: Sequence[int], repeats: int = 1) -> list[Run]:
        command = (*RELAC, "eval", scratch / "circuit.ac", scratch / "rows.csv", "-o", scratch / output, "--threads")
        runs: dict[int, list[Run]] = {count: [] for count in threads}
        # In turns, so that a busy moment slows all alike.
        for count in [*threads] * repeats:
            (scratch / output).unlink(missing_ok=True)
            runs[count].append(run((*command, count)).checked())
        medians = [sorted(some, key=lambda each: each.seconds)[repeats // 2] for some in runs.values()]
        size = (scratch / output).stat().st_size / MB
        for count, each in zip(threads, medians, strict=True):
            name = f"relac to {output.partition('.')[2]}, {count} thread(s)"
            gain = medians[0].seconds / each.seconds if count != threads[0] else None
            lines.append((name, label, rows, each.seconds, rows / each.seconds, each.peak_bytes / MB, size, gain, None))
        return medians

    def beside(name: str, label: str, peer: Callable[..., list[Marginals]], rows: int, ours: Run) -> None:
        frame = pd.read_csv(scratch / "rows.csv", nrows=rows, dtype=str, keep_default_na=False)
        answer = peer(network)
        start = time.perf_counter()
        theirs = answer(frame)
        seconds = time.perf_counter() - start
        _check(name, theirs, scratch / "answers.parquet")
        ratio = options.rows / ours.seconds * seconds / rows
        lines.append((name, label, rows, seconds, rows / seconds, None, None, None, ratio))

    _write_rows(scratch, shuffled, options.rows)
    _blank_cells(scratch / "rows.csv")
    measure(f"{SHARE_OF_CELLS:.0%} at random", options.rows, "answers.parquet", (1, 2), options.repeats)
    for kept in (most, half):
        label = f"{len(kept)} of {len(shuffled)}"
        _write_rows(scratch, kept, options.rows)
        _, two = measure(label, options.rows, "answers.parquet", (1, 2), options.repeats)
        beside("pyAgrum loop", label, _pyagrum, 2000, two)
        if kept is most:
            beside("pgmpy predict_probability", label, _pgmpy, 200, two)
    measure(label, options.rows, "answers.csv", (2,))
    (scratch / "answers.csv").unlink()
    if options.longer > 1:
        body = (scratch / "rows.csv").read_bytes().partition(b"\n")[2]
        with open(scratch / "rows.csv", "ab") as file:
            file.writelines([body] * (options.longer - 1))
        measure(label, options.rows * options.longer, "answers.parquet", (2,))
    header = ["System", "Observed", "Rows", "Seconds", "Rows a second", "Peak MB", "File MB", "Gain over one thread"]
    print(markdown_table([*header, "relac is faster by"], lines))


def _blank_cells(path: Path) -> None:
    frame = pd.read_csv(path, dtype="category", keep_default_na=False)
    frame.where(np.random.default_rng(0).random(frame.shape) < SHARE_OF_CELLS).to_csv(path, index=False)


def _write_rows(scratch: Path, atoms: Sequence[str], rows: int) -> None:
    chosen = [word for atom in atoms for word in ("--query", atom)]
    run(
        (*RELAC, "sample", scratch / "circuit.ac", "-n", rows, "--seed", 0, *chosen, "-o", scratch / "rows.csv")
    ).checked()


def _check(name: str, theirs: list[Marginals], path: Path) -> None:
    ours = next(pq.ParquetFile(path).iter_batches(len(theirs))).to_pylist()
    pairs = zip(ours, theirs, strict=True)
    worst = np.max([abs(row[column] - value) for row, other in pairs for column, value in other.items()])
    if not worst <= TOLERANCE:
        raise SystemExit(f"{name} and relac differ by {worst:g}")


def _families(network: GroundNetwork) -> list[tuple[list[str], np.ndarray]]:
    """The peers are given relac's own tables, since their readers round or refuse some files."""
    names = network.variables.names
    return [([names[v] for v in scope], full_table(network, f)) for f, scope in enumerate(network.scope_lists)]


def _states(network: GroundNetwork) -> dict[str, list[str]]:
    return {name: list(network.variables.states(v)) for v, name in enumerate(network.variables.names)}


def _pyagrum(network: GroundNetwork) -> Callable[[pd.DataFrame], list[Marginals]]:
    import pyagrum

    states, net = _states(network), pyagrum.BayesNet()
    for name, labels in states.items():
        net.add(pyagrum.LabelizedVariable(name, name, labels))
    for (*parents, child), table in _families(network):
        for parent in reversed(parents):
            net.addArc(parent, child)
        net.cpt(child).fillWith(table.ravel().tolist())
    inference = pyagrum.LazyPropagation(net)
    # On a small network its threads cost more than they save.
    inference.setNumberOfThreads(1)

    def answer(frame: pd.DataFrame) -> list[Marginals]:
        missing = [name for name in states if name not in frame]
        found = []
        for row in frame.to_dict("records"):
            # Changing the values of the same observed variables keeps its junction tree.
            inference.updateEvidence(row)
            inference.makeInference()
            posteriors = ((name, inference.posterior(name).tolist()) for name in missing)
            found.append({f"{name}={s}": p for name, ps in posteriors for s, p in zip(states[name], ps, strict=True)})
        return found

    return answer


def _pgmpy(network: GroundNetwork) -> Callable[[pd.DataFrame], list[Marginals]]:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    states, net = _states(network), DiscreteBayesianNetwork()
    net.add_nodes_from(states)
    for (*parents, child), table in _families(network):
        net.add_edges_from((parent, child) for parent in parents)
        values, names = table.reshape(-1, table.shape[-1]).T, {name: states[name] for name in (*parents, child)}
        net.add_cpds(TabularCPD(child, len(values), values, parents or None, table.shape[:-1] or None, names))
    ours = {f"{name}_{state}": f"{name}={state}" for name in states for state in states[name]}
    return lambda frame: net.predict_probability(frame).rename(columns=ours).to_dict("records")


if __name__ == "__main__":
    main()
