"""relac beside Ace, pyAgrum, d4Solver and PySDD on a folder of networks: size, compile time, memory, time per set.

    python -m benchmarks.peers NETWORKS --ace FOLDER [--force-c2d] [--peers ace,pyagrum] [--only 'munin*'] [-o OUT]

A network with an expected.json beside it is compiled with that file's `compile_args`. Every system answers the same
evidence sets, which are drawn from the network, so they are possible. The status is 1 if any answers disagree.
"""

from __future__ import annotations

import argparse
import gzip
import json
import sys
import tempfile
from dataclasses import asdict
from fnmatch import fnmatch
from pathlib import Path

from benchmarks.measure import DATA, GB
from benchmarks.peers_report import markdown, plot
from benchmarks.peers_systems import PEERS, Case, Job, Result, measure_peer, measure_relac

NETWORKS = {".net", ".hugin", ".bif", ".xmlbif", ".bifxml", ".xml", ".xdsl", ".uai"}


def find_cases(folders: list[Path], patterns: list[str]) -> list[Case]:
    files = [file for folder in folders for file in ([folder] if folder.is_file() else sorted(folder.rglob("*")))]
    cases: dict[str, Case] = {}
    for file in (file.resolve() for file in files if file.suffix.lower() in NETWORKS):
        expected = next(file.parent.glob("expected.json*"), None)
        name, words = file.name, []
        if expected:
            text = gzip.decompress(expected.read_bytes()) if expected.suffix == ".gz" else expected.read_bytes()
            name, words = file.parent.name, json.loads(text).get("compile_args", [])
        if any(fnmatch(name, pattern) for pattern in patterns):
            name = str(file) if name in cases else name
            cases[name] = Case(name, file, [str(file.parent / w) if (file.parent / w).is_file() else w for w in words])
    return list(cases.values())


def parse_options() -> argparse.Namespace:
    def listed(text: str) -> list[str]:
        return [word for word in text.split(",") if word]

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, default=[DATA], help="folders of networks, or networks")
    parser.add_argument("--ace", type=Path, help="the folder of Ace's `compile` and `evaluate`; without it, no Ace")
    parser.add_argument("--force-c2d", action="store_true", help="pass -forceC2d to Ace")
    parser.add_argument("--peers", type=listed, help=f"some of {','.join(PEERS)} (default: all)")
    parser.add_argument("--only", type=listed, default=["*"], help="names of networks, with * as a wildcard")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each process (default: 120)")
    parser.add_argument("--memory-limit", type=float, default=8, help="GB for each process (default: 8)")
    parser.add_argument("--threads", type=int, help="threads of relac's native engine (default: its own)")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/peers"), help="writes OUT.md, .png and .json")
    options = parser.parse_args()
    if options.peers is None:
        options.peers = [peer for peer in PEERS if peer != "ace" or options.ace]
    if unknown := set(options.peers) - set(PEERS):
        parser.error(f"unknown peer {min(unknown)!r}; choose from {', '.join(PEERS)}")
    if "ace" in options.peers and not (options.ace and (options.ace / "compile").is_file()):
        parser.error("--ace must name the folder that holds Ace's `compile`")
    options.cases = find_cases(options.folders, options.only)
    if not options.cases:
        parser.error("no network was found")
    return options


def measure(case: Case, options: argparse.Namespace) -> list[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        job = Job(case, Path(scratch), options.time_limit, int(options.memory_limit * GB), options)
        results = [measure_relac(job)]
        return results + [measure_peer(job, peer) for peer in options.peers]


def main() -> int:
    options = parse_options()
    options.output.parent.mkdir(parents=True, exist_ok=True)
    results: list[Result] = []
    for case in options.cases:
        print(f"{case.name} ...", file=sys.stderr, flush=True)
        results += measure(case, options)
        # Written after each network, so that a long run can be watched or cut short.
        Path(f"{options.output}.json").write_text(json.dumps([asdict(result) for result in results], indent=1))
        Path(f"{options.output}.md").write_text(markdown(results))
    plot(results, Path(f"{options.output}.png"))
    print(markdown(results))
    return int(any(result.agrees is False for result in results))


if __name__ == "__main__":
    sys.exit(main())
