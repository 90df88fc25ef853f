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
    parser.add_argument("--against", metavar="COMMAND", help="another installation's relac, to run side by side")
    options = parser.parse_args()
    model, evidence = (DATA / "alarm.rbn", DATA / "street.rdef"), DATA / "calls.csv"
    with tempfile.TemporaryDirectory() as scratch:
        # An installed package has its bytecode compiled, and a checkout may not.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = scratch
        circuit = Path(scratch, "alarm.ac")
        evaluate = (*RELAC, "eval", circuit, evidence, "--format", "jsonl")
        query = (*RELAC, "query", *model, "--evidence", evidence, "--format", "jsonl")
        jobs = {
            "python -c pass": (sys.executable, "-c", "pass"),
            "python -c 'import numpy'": (sys.executable, "-c", "import numpy"),
            "relac --help": (*RELAC, "--help"),
            "relac compile": (*RELAC, "compile", *model, "-o", circuit),
            "relac eval": evaluate,
            "relac query": query,
        }
        ours = list(jobs)
        for name in ours[2:] if options.against else ():
            jobs[f"other {name}"] = (options.against, *jobs[name][len(RELAC) :])
        seconds: dict[str, list[float]] = {name: [] for name in jobs}
        # In turns, so that a busy moment slows all alike.
        for _ in range(options.repeats):
            for name, command in jobs.items():
                seconds[name].append(run(command).checked().seconds)
        _check_agreement(run(evaluate).checked().stdout, run(query).checked().stdout)
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    numpy = medians["python -c 'import numpy'"]
    rows = []
    for name in ours:
        other = medians.get(f"other {name}")
        rows.append((f"`{name}`", medians[name], medians[name] / numpy, other, other and medians[name] / other))
    header = ["Command", "Median seconds", "Against importing numpy", "The other's seconds", "Against the other"]
    width = len(header) if options.against else 3
    print(markdown_table(header[:width], [row[:width] for row in rows]))


def _check_agreement(evaluated: str, queried: str) -> None:
    first, second = ([json.loads(line)["probability"] for line in text.splitlines()] for text in (evaluated, queried))
    if not first or any(abs(a - b) > 1e-12 for a, b in zip(first, second, strict=True)):
        raise SystemExit("eval and query disagree")


if __name__ == "__main__":
    main()
