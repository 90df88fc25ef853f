"""All marginals of UAI problems, each with its own evidence, as one `relac query` under limits of time and memory.

    python -m benchmarks.uai FOLDER [--baseline SCRIPT] [--only 'Grids*,CSP*'] [--sample 1] [-o build/uai.json]

Results are saved after each problem, and a later run takes up where that one stopped; `--again` measures relac anew.
The baseline's times and answers are saved apart, and are never measured twice. SCRIPT is a Python file with
`read(path)`, `evidence(path)` and `solve(cardinalities, scopes, tables, evidence)`, which returns log Z(e) and the
marginals by variable, or None for both. The status is 1 if any answers disagree.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
import time
from collections import defaultdict
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from benchmarks.measure import GB, MB, RELAC, markdown_table, run

TOLERANCE = 1e-8
# The baseline's time is compared only where it is more than starting a process.
SLOW_SECONDS = 2
RUN_BASELINE = """
import json, os, runpy, sys
script, file = runpy.run_path(sys.argv[1]), sys.argv[2]
given = script["evidence"](file + ".evid") if os.path.exists(file + ".evid") else {}
log_z, marginals = script["solve"](*script["read"](file), given)[:2]
print(json.dumps({"log_partition": log_z, "marginals": marginals}))
"""

Record = dict[str, Any]


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="holds NAME.uai and NAME.uai.evid")
    parser.add_argument("--only", default="*", help="names of problems, with commas between and * as a wildcard")
    parser.add_argument("--sample", type=int, help="only the first so many of each family")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each process (default: 60)")
    parser.add_argument("--memory-limit", type=float, default=8, help="GB for each process (default: 8)")
    parser.add_argument("--budget", type=float, default=float("inf"), help="start no process after so many seconds")
    parser.add_argument("--baseline", type=Path, help="the script to run where its answer is not saved yet")
    parser.add_argument("--answers", type=Path, default=Path("build/uai-baseline.json"), help="the baseline's results")
    parser.add_argument("--cpu", action="store_true", help="report CPU time, which a busy machine disturbs less")
    parser.add_argument("--again", action="store_true", help="measure relac even where a result is saved")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/uai.json"), help="relac's results")
    return parser.parse_args()


def family_of(name: str) -> str:
    return name.rpartition("_")[0] or name


def problems(options: argparse.Namespace) -> list[Path]:
    families = defaultdict(list)
    for file in sorted(options.folder.glob("*.uai")):
        if any(fnmatch(file.stem, pattern) for pattern in options.only.split(",")):
            families[family_of(file.stem)].append(file)
    return [file for files in families.values() for file in files[: options.sample]]


def measure(command: list[object], options: argparse.Namespace) -> tuple[Record, Any]:
    before = os.times()
    done = run(command, options.time_limit, int(options.memory_limit * GB))
    record = {"seconds": done.seconds, "bytes": done.peak_bytes, "failure": done.failure}
    record["cpu_seconds"] = sum(os.times()[2:4]) - sum(before[2:4])
    record["limits"] = options.time_limit, options.memory_limit
    return record, None if done.failure else json.loads(done.stdout)


def measure_relac(file: Path, options: argparse.Namespace) -> Record:
    evidence = ["--evidence", f"{file}.evid"] if Path(f"{file}.evid").exists() else []
    limit = ["--memory-limit", f"{options.memory_limit}GB"]
    record, answer = measure([*RELAC, "query", file, *evidence, *limit, "--format", "jsonl"], options)
    if answer:
        record["log_partition"] = answer.get("log_partition", answer["log_probability"])
        record["marginals"] = {name: list(states.values()) for name, states in answer["marginals"].items()}
    return record


def measure_baseline(file: Path, options: argparse.Namespace) -> Record:
    record, answer = measure([sys.executable, "-c", RUN_BASELINE, options.baseline, file], options)
    return record | (answer if answer and answer["marginals"] else {"failure": record["failure"] or "too large"})


def is_settled(record: Record | None, options: argparse.Namespace) -> bool:
    """A failure is tried again under wider limits."""
    if record is None or not record["failure"]:
        return record is not None
    return record["limits"][0] >= options.time_limit and record["limits"][1] >= options.memory_limit


def error(ours: Record, theirs: Record) -> float:
    marginals = (zip(ours["marginals"][v], expected, strict=True) for v, expected in theirs["marginals"].items())
    gaps = [abs(x - y) for pairs in marginals for x, y in pairs]
    return max(abs(ours["log_partition"] - theirs["log_partition"]), *gaps)


def report(names: list[str], results: dict[str, Record], baseline: dict[str, Record]) -> bool:
    """Prints the counts, and returns whether all answers agree."""
    answered = [name for name in names if not results[name]["failure"]]
    checked = [name for name in answered if name in baseline and not baseline[name]["failure"]]
    rows = []
    for family in [*dict.fromkeys(map(family_of, names)), "All"]:
        own, done, both = ([n for n in each if family in (family_of(n), "All")] for each in (names, answered, checked))
        seconds, sizes = [results[n]["seconds"] for n in done], [results[n]["bytes"] for n in done]
        quick = sum(each <= 60 and size <= 8 * GB for each, size in zip(seconds, sizes, strict=True))
        extremes = max(seconds, default=None), max(sizes, default=0) // MB
        rows.append([family, len(own), len(done), quick, float(sum(seconds)), *extremes, len(both)])
    header = ["Family", "Problems", "Answered", "In 60 s and 8 GB", "Total (s)", "Longest (s)", "Most MB", "Checked"]
    print(markdown_table(header, rows), end="\n\n")
    print("Missed:", ", ".join(f"{n} ({results[n]['failure']})" for n in names if n not in answered) or "none")
    if slow := [name for name in checked if baseline[name]["seconds"] >= SLOW_SECONDS]:
        theirs, ours = (sum(each[name]["seconds"] for name in slow) for each in (baseline, results))
        slower = [name for name in slow if results[name]["seconds"] > baseline[name]["seconds"]]
        print(
            f"On the {len(slow)} that take the baseline {SLOW_SECONDS} s or more: {theirs:.0f} s against {ours:.0f} s,"
        )
        print(f"{theirs / ours:.1f} times faster; slower on: {', '.join(slower) or 'none'}")
    errors = {name: error(results[name], baseline[name]) for name in checked}
    wrong = [name for name, each in errors.items() if not each <= TOLERANCE]
    print(f"Largest difference: {max(errors.values(), default=0):.1e}; disagreeing: {', '.join(wrong) or 'none'}")
    return not wrong


def main() -> int:
    options, start = parse_options(), time.monotonic()
    files = problems(options)
    results, baseline = (json.loads(p.read_text()) if p.exists() else {} for p in (options.output, options.answers))
    for file in files if options.again else ():
        results.pop(file.stem, None)
    systems = [(measure_relac, results, options.output), (measure_baseline, baseline, options.answers)]
    for measured, saved, path in systems[: 2 if options.baseline else 1]:
        for file in files:
            if is_settled(saved.get(file.stem), options) or time.monotonic() - start > options.budget:
                continue
            record = saved[file.stem] = measured(file, options)
            outcome = f"{record['seconds']:.1f} s, {record['bytes'] // MB} MB, {record['failure'] or 'answered'}"
            print(f"{path.stem}: {file.stem}: {outcome}", file=sys.stderr, flush=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".part").write_text(json.dumps(saved))
            path.with_suffix(".part").replace(path)
    for record in (*results.values(), *baseline.values()) if options.cpu else ():
        record["seconds"] = record["cpu_seconds"]
    return int(not report([file.stem for file in files if file.stem in results], results, baseline))


if __name__ == "__main__":
    sys.exit(main())
