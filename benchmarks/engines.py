"""Nanoseconds per edge per evidence set for all marginals, in both engines, on one thread and on two.

By default it compiles models of several sizes from data/. Name .ac files or models to measure those instead.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import relac
from benchmarks.measure import DATA, markdown_table, median_seconds
from data import generate

# The model in data/, and the sizes of its domain.
MODELS = [("students", (3, 2)), ("blocks", (10, 3)), ("mastermind", (3, 8, 3)), ("mastermind", (3, 8, 4))]
OBSERVED_ATOMS = 30
# A batch has 256 sets, or fewer if edges x sets would pass the engine's figure here.
BATCH_SETS = 256
BATCH_WORK = {"native": 10**9, "numpy": 10**8}
FEWEST_SETS = {"native": 16, "numpy": 2}
TOLERANCE = 1e-9


def own_circuits() -> Iterator[tuple[str, relac.Circuit]]:
    yield "greenhouse", relac.compile_model(relac.read_model(DATA / "greenhouse.net"))
    with tempfile.TemporaryDirectory() as scratch:
        domain = Path(scratch) / "domain.rdef"
        for model, sizes in MODELS:
            domain.write_text(getattr(generate, model)(*sizes))
            circuit = relac.compile_model(relac.read_model(DATA / f"{model}.rbn", domain))
            yield "-".join(map(str, (model, *sizes))), circuit


def open_circuit(path: Path) -> relac.Circuit:
    if path.suffix == ".ac":
        return relac.load_circuit(path)
    return relac.compile_model(relac.read_model(path), normalize=True)


def possible_evidence(circuit: relac.Circuit, sets: int) -> np.ndarray:
    """Samples with most of their atoms hidden."""
    matrix = circuit.sample(sets, seed=0)
    share = min(OBSERVED_ATOMS / matrix.shape[1], 0.3)
    matrix[np.random.default_rng(0).random(matrix.shape) > share] = -1
    return matrix


def measure(name: str, circuit: relac.Circuit) -> list[object]:
    edges = max(circuit.info()["edges"], 1)
    counts = {engine: min(max(work // edges, FEWEST_SETS[engine]), BATCH_SETS) for engine, work in BATCH_WORK.items()}
    matrix = possible_evidence(circuit, counts["native"])

    def batch(engine: str, threads: int) -> relac.Batch:
        return circuit.evaluate_batch(matrix[: counts[engine]], engine=engine, threads=threads)

    def nanoseconds(engine: str, threads: int) -> float:
        return 1e9 * median_seconds(partial(batch, engine, threads)) / (edges * counts[engine])

    native, reference = batch("native", 1).marginals, batch("numpy", 1).marginals
    if not np.allclose(native[: len(reference)], reference, rtol=0, atol=TOLERANCE):
        raise SystemExit(f"{name}: the engines disagree")
    if not np.array_equal(native, batch("native", 2).marginals):
        raise SystemExit(f"{name}: the answers depend on the number of threads")
    states = circuit.states
    evidence = {atom: states[atom][state] for atom, state in zip(states, matrix[0], strict=True) if state >= 0}
    alone = median_seconds(partial(circuit.evaluate, evidence))
    one, two = nanoseconds("native", 1), nanoseconds("native", 2)
    return [name, edges, 1e6 * alone, 1e9 * alone / edges, one, two, one / two, nanoseconds("numpy", 1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    files = parser.parse_args().files
    circuits = ((path.stem, open_circuit(path)) for path in files) if files else own_circuits()
    header = ["Circuit", "Edges", "One set, µs", "One set", "Batch, 1 thread", "Batch, 2 threads", "Speed-up", "numpy"]
    print("Nanoseconds per edge per evidence set, unless a column says otherwise. numpy runs on one thread.\n")
    print(markdown_table(header, [measure(name, circuit) for name, circuit in circuits]))


if __name__ == "__main__":
    main()
