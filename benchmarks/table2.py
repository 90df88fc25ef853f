"""Compiles every row of Table 2 of "Compiling relational Bayesian networks" from the models in data/.

With --originals, it also checks our models' marginals against the paper's own ground networks.
"""

from __future__ import annotations

import argparse
import json
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

import relac
from benchmarks.measure import DATA, GB, MB, RELAC, markdown_table, median_seconds, run
from data import generate

TIME_LIMIT = 120
MEMORY_LIMIT = 8 * GB
TOLERANCE = 1e-6

# The paper's Bayesian network variables and circuit edges.
PAPER = {
    "mastermind-03-08-03": (1220, 339505),
    "mastermind-04-08-03": (1418, 541356),
    "mastermind-05-08-03": (1616, 942167),
    "mastermind-06-08-03": (1814, 1523888),
    "mastermind-10-08-03": (2606, 4315566),
    "mastermind-03-08-04": (2288, 4859201),
    "mastermind-04-08-04": (2616, 19457308),
    "mastermind-03-08-05": (3692, 55417639),
    "students-03-02": (376, 37281),
    "students-03-06": (764, 595737),
    "students-03-12": (1346, 113876),
    "students-04-08": (1571, 445410),
    "students-04-16": (2827, 815461),
    "students-05-10": (2774, 2531230),
    "students-05-20": (5064, 5236257),
    "students-06-12": (4445, 16936504),
    "students-06-24": (8201, 36450231),
    "blockmap-05-01": (700, 3364),
    "blockmap-05-02": (855, 12306),
    "blockmap-05-03": (1005, 20636),
    "blockmap-10-01": (5650, 56998),
    "blockmap-10-02": (6252, 309176),
    "blockmap-10-03": (6848, 974817),
    "blockmap-15-01": (16497, 224826),
    "blockmap-15-02": (17649, 1798085),
    "blockmap-15-03": (18787, 7643307),
    "blockmap-20-01": (39297, 726787),
    "blockmap-20-02": (41337, 6989375),
    "blockmap-20-03": (43356, 40172434),
    "blockmap-22-01": (54318, 1103074),
    "blockmap-22-02": (56873, 11707536),
    "blockmap-22-03": (59404, 76649302),
}
MODELS = {"mastermind": "mastermind", "students": "students", "blockmap": "blocks"}
# What the tables of the paper's students network hold.
ORIGINAL_RATES = {
    "fame_rate": 0.8,
    "grant_rate_famous": 0.8,
    "grant_rate_other": 0.3,
    "funding_with_grant": 3,
    "success_rate_famous": 0.7,
    "success_rate_other": 0.2,
}

# Our domain, and our atom for each of the original's nodes that has one.
Counterpart = tuple[str, dict[str, str]]


def measure(row: str, scratch: Path) -> list[object]:
    family, *sizes = row.split("-")
    domain, output = scratch / "domain.rdef", scratch / "circuit.ac"
    domain.write_text(getattr(generate, MODELS[family])(*map(int, sizes)))
    compiled = run([*RELAC, "compile", DATA / f"{MODELS[family]}.rbn", domain, "-o", output], TIME_LIMIT, MEMORY_LIMIT)
    variables, edges = PAPER[row]
    if compiled.failure:
        return [row, variables, edges, None, None, None, compiled.failure, compiled.peak_bytes // MB, None]
    info = json.loads(run([*RELAC, "info", output, "--json"]).checked().stdout)
    circuit = relac.load_circuit(output)
    if abs(circuit.evaluate().probability - 1) > TOLERANCE:
        raise SystemExit(f"{row}: the probabilities of all worlds do not add up to 1")
    empty = circuit.encode([{}])
    milliseconds = 1000 * median_seconds(lambda: circuit.evaluate_batch(empty), budget=0.1)
    ours = [info["ground_atoms"], info["edges"], edges / info["edges"], compiled.seconds, compiled.peak_bytes // MB]
    return [row, variables, edges, *ours, milliseconds]


def renamed(names: list[str], rules: Mapping[str, str]) -> dict[str, str]:
    matches = ((re.fullmatch(pattern, name), atom) for name in names for pattern, atom in rules.items())
    return {match[0]: match.expand(atom) for match, atom in matches if match}


def mastermind_counterpart(original: relac.Circuit, sizes: list[int]) -> Counterpart:
    """The original's "black" counts the right positions, and its "white" all the right colors."""
    rules = {
        r"true_colorI(p\d+)p(c\d+)I": r"true_color(\1,\2)",
        r"guess_colorIg(\d+)p(p\d+)p(c\d+)I": r"guessed_color(\2,\3,r\1)",
        r"matchIg(\d+)p(p\d+)p(p\d+)I": r"paired(\2,\3,r\1)",
        r"blackIg(\d+)p(p\d+)I": r"white(\2,r\1)",
        r"whiteIg(\d+)p(p\d+)I": rf"found(p{sizes[2]},\2,r\1)",
    }
    return generate.mastermind(*sizes), renamed(list(original.variables), rules)


def students_counterpart(original: relac.Circuit, sizes: list[int]) -> Counterpart:
    rules = {
        r"fameIPro(\d+)I": r"famous(p\1)",
        r"grantedIf_(\d+)_2I": r"granted(p\1)",
        r"advisorI(s\d+)pPro(\d+)I": r"advisor(\1,p\2)",
        r"successI(s\d+)I": r"success(\1)",
    }
    return generate.students(*sizes, rates=ORIGINAL_RATES), renamed(list(original.variables), rules)


def blockmap_counterpart(original: relac.Circuit, _: list[int]) -> Counterpart:
    """The original's map. Its blocks may also miss the map, which here is landing on an isolated location."""

    def pairs(relation: str) -> Iterator[tuple[str, str]]:
        matches = (re.fullmatch(rf"{relation}I([^I]+)p([^I]+)I", name) for name in original.variables)
        return ((match[1], match[2]) for match in matches if match)

    locations = sorted({location for location, _ in pairs("connected")})
    placements = [(block, location) for block, location in pairs("blocks") if location in locations]
    chance = original.evaluate().marginals["blocksI{}p{}I".format(*placements[0])]["true"]
    isolated = [f"off{at}" for at in range(round(1 / chance) - len(locations))]
    blocks = sorted({block for block, _ in placements})
    atoms = {f"blocksI{block}p{location}I": f"blocks({block},{location})" for block, location in placements}
    atoms |= {f"connectedI{one}p{other}I": f"connected({one},{other})" for one, other in pairs("connected")}
    return generate.block_map(locations + isolated, blocks, list(pairs("connectionblocked")), []), atoms


COUNTERPARTS: dict[str, Callable[[relac.Circuit, list[int]], Counterpart]] = {
    "mastermind": mastermind_counterpart,
    "students": students_counterpart,
    "blockmap": blockmap_counterpart,
}


def compare(row: str, network: Path, scratch: Path) -> list[object]:
    """Both models' answers with no evidence, and with part of each of a few sampled worlds."""
    family, *sizes = row.split("-")
    original = relac.compile_model(relac.read_model(network))
    text, atoms = COUNTERPARTS[family](original, list(map(int, sizes)))
    (scratch / "domain.rdef").write_text(text)
    ours = relac.compile_model(relac.read_model(DATA / f"{MODELS[family]}.rbn", scratch / "domain.rdef"))
    rng, nodes, worst = np.random.default_rng(0), list(atoms), 0.0
    worlds = [dict(zip(original.variables, row, strict=True)) for row in original.sample(8, seed=0).tolist()]
    observations = [{node: bool(world[node]) for node in rng.choice(nodes, 5).tolist()} for world in worlds]
    for evidence in [{}, *observations]:
        wanted = original.evaluate(evidence)
        found = ours.evaluate({atoms[node]: state for node, state in evidence.items()})
        errors = [abs(wanted.marginals[node]["true"] - found.marginals[atoms[node]]["true"]) for node in nodes]
        worst = max(worst, abs(found.probability / wanted.probability - 1), *errors)
    if worst > TOLERANCE:
        raise SystemExit(f"{row}: our model differs from the original by {worst:.3g}")
    return [row, len(atoms), 1 + len(observations), f"{worst:.1e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=["*"], help="rows or patterns, such as 'students-*' (default: all)")
    parser.add_argument(
        "--originals", type=Path, help="a folder that holds blockmap_05_01.net and the like, at any depth"
    )
    options = parser.parse_args()
    rows = [row for row in PAPER if any(fnmatch(row, pattern) for pattern in options.rows)]
    if not rows:
        parser.error(f"no such row; the rows are {', '.join(PAPER)}")
    with tempfile.TemporaryDirectory() as folder:
        header = ["Model", "Paper's variables", "Paper's edges", "Atoms", "Edges", "Times fewer", "Compile (s)"]
        measured = [measure(row, Path(folder)) for row in rows]
        print(markdown_table([*header, "Memory (MB)", "All marginals (ms)"], measured), flush=True)
        if options.originals:
            networks = {path.stem.replace("_", "-"): path for path in options.originals.rglob("*.net")}
            compared = [compare(row, networks[row], Path(folder)) for row in rows if row in networks]
            print(
                "\n" + markdown_table(["Original", "Atoms compared", "Evidence sets", "Largest difference"], compared)
            )


if __name__ == "__main__":
    main()
