"""How long small jobs take as whole processes, beside Python itself and Python importing numpy."""

from __future__ import annotations

import argparse
import json
import os
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import DATA, RELAC, markdown_table, run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=51)
    repeats = parser.parse_args().repeats
    model, evidence = (DATA / "alarm.rbn", DATA / "street.rdef"), DATA / "calls.csv"
    with tempfile.TemporaryDirectory() as scratch:
        # An installed package has its bytecode compiled, and a checkout may not.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = scratch
        circuit = Path(scratch, "alarm.ac")
        evaluate = (*RELAC, "eval", circuit, evidence, "--format", "jsonl")
        query = (*RELAC, "query", *model, "--evidence", evidence, "--format", "jsonl")
        jobs = {
            "python -c pass": ((sys.executable, "-c", "pass"), None),
            "python -c 'import numpy'": ((sys.executable, "-c", "import numpy"), None),
            "relac --help": ((*RELAC, "--help"), 0.15),
            "relac compile": ((*RELAC, "compile", *model, "-o", circuit), None),
            "relac eval": (evaluate, 0.3),
            "relac query": (query, None),
        }
        seconds: dict[str, list[float]] = {name: [] for name in jobs}
        # In turns, so that a busy moment slows all alike.
        for _ in range(repeats):
            for name, (command, _) in jobs.items():
                seconds[name].append(run(command).checked().seconds)
        _check_agreement(run(evaluate).checked().stdout, run(query).checked().stdout)
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    numpy = medians["python -c 'import numpy'"]
    rows = [(f"`{name}`", medians[name], medians[name] / numpy, target) for name, (_, target) in jobs.items()]
    print(markdown_table(["Command", "Median seconds", "Against importing numpy", "Target seconds"], rows))


def _check_agreement(evaluated: str, queried: str) -> None:
    first, second = ([json.loads(line)["probability"] for line in text.splitlines()] for text in (evaluated, queried))
    if not first or any(abs(a - b) > 1e-12 for a, b in zip(first, second, strict=True)):
        raise SystemExit("eval and query disagree")


if __name__ == "__main__":
    main()
