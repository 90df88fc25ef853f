"""First-order Bayes-ball against grounding everything and then pruning, on the alarm model as the street grows."""

from __future__ import annotations

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path

import relac
from benchmarks.measure import DATA, GB, MB, RELAC, markdown_table, run
from data import generate
from relac.languages.model import NetworkModel
from relac.languages.route import ground
from relac.models.request import Request
from relac.support.monitor import Monitor

MODEL = DATA / "alarm.rbn"
QUERY = "burglary(p5)"
# A call about this house, one about another house, and the news that the house next door was alarmed.
EVIDENCE = {"calls(p4,p5)": "true", "calls(p1,p2)": "true", "alarmed(p6)": "true"}
TIME_LIMIT = 60
MEMORY_LIMIT = 4 * GB


def ground_then_prune(domain: Path) -> None:
    """Grounds every atom, and lets Bayes-ball prune the ground network."""
    network = ground(relac.read_model(MODEL, domain), Request(), Monitor()).network
    circuit = relac.compile_model(NetworkModel(network), query=[QUERY], evidence=EVIDENCE)
    print(json.dumps({"marginals": {QUERY: dict(circuit.evaluate().marginals[QUERY])}}))


def measure(people: int, scratch: Path) -> list[object]:
    domain = scratch / "street.rdef"
    domain.write_text(generate.alarm(people))
    given = [f"--given={atom}={state}" for atom, state in EVIDENCE.items()]
    first_order = run([*RELAC, "query", MODEL, domain, "--query", QUERY, *given, "--format", "jsonl"]).checked()
    model = relac.read_model(MODEL, domain)
    grounded = relac.compile_model(model, query=[QUERY], evidence=EVIDENCE).info()["ground_atoms"]
    row = [f"{people:,}", people * (people + 3), grounded, first_order.seconds, first_order.peak_bytes // MB]
    baseline = [sys.executable, "-m", "benchmarks.pruning", "--ground-then-prune", domain]
    whole = run(baseline, TIME_LIMIT, MEMORY_LIMIT, cwd=DATA.parent)
    if whole.failure:
        if whole.failure.startswith("status") and "LimitError" not in whole.stderr:
            whole.checked()
        return [*row, "timeout" if whole.failure == "timeout" else "out of memory", None, None]
    chances = [json.loads(each.stdout)["marginals"][QUERY]["true"] for each in (first_order, whole)]
    if not math.isclose(*chances):
        raise SystemExit(f"the answers for {people:,} people differ: {chances}")
    return [*row, whole.seconds, whole.peak_bytes // MB, whole.seconds / first_order.seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("people", nargs="*", type=int, default=[10, 100, 1000, 10_000, 100_000])
    parser.add_argument("--ground-then-prune", type=Path, metavar="DOMAIN", help="run only that, as the table does")
    options = parser.parse_args()
    if options.ground_then_prune:
        return ground_then_prune(options.ground_then_prune)
    header = ["People", "Atoms", "Atoms grounded", "First-order (s)", "First-order (MB)"]
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(people, Path(folder)) for people in options.people]
    print(markdown_table([*header, "Ground, then prune (s)", "Ground, then prune (MB)", "Times faster"], rows))


if __name__ == "__main__":
    main()
