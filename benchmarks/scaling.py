"""Whether reading, grounding and evaluating are linear: CPU time at a usual size, and at ten times that."""

from __future__ import annotations

import argparse
import gc
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import relac
from benchmarks.measure import DATA, markdown_table
from data import generate

# Makes its files in a folder, for a size, and returns the action to time.
Job = Callable[[Path, int], Callable[[], object]]

FACTOR = 10
# Linear growth gives 10, and more where the larger size leaves a cache. Quadratic growth gives 100.
MOST_RATIO = 3 * FACTOR
# Seconds at the usual size, below which the larger run is short enough to repeat.
REPEATED_BELOW = 0.05
# A chain that stays on with 0.9 and comes on with 0.2 forgets its start, and is then on two thirds of the time.
STATIONARY = 2 / 3


def _links(size: int) -> Iterator[tuple[int, int, str]]:
    """Each node's number, its parent's, and a table of its own, so that no reader can reuse one."""
    for at in range(1, size):
        chance = at / size
        yield at, at - 1, f"{chance:.7f} {1 - chance:.7f} 0.25 0.75"


def net(size: int) -> str:
    nodes = (f'node n{at} {{ states = ("on" "off"); }}\n' for at in range(size))
    tables = (f"potential (n{at} | n{up}) {{ data = ({table}); }}\n" for at, up, table in _links(size))
    return "".join([*nodes, "potential (n0) { data = (0.5 0.5); }\n", *tables])


def bif(size: int) -> str:
    nodes = (f"variable n{at} {{ type discrete [ 2 ] {{ on, off }}; }}\n" for at in range(size))
    tables = (
        f"probability ( n{at} | n{up} ) {{ (on) {table.removesuffix(' 0.25 0.75')}; (off) 0.25, 0.75; }}\n"
        for at, up, table in _links(size)
    )
    return "".join([*nodes, "probability ( n0 ) { table 0.5, 0.5; }\n", *tables])


def xmlbif(size: int) -> str:
    states = "<OUTCOME>on</OUTCOME><OUTCOME>off</OUTCOME>"
    nodes = (f"<VARIABLE><NAME>n{at}</NAME>{states}</VARIABLE>\n" for at in range(size))
    root = "<DEFINITION><FOR>n0</FOR><TABLE>0.5 0.5</TABLE></DEFINITION>\n"
    tables = (
        f"<DEFINITION><FOR>n{at}</FOR><GIVEN>n{up}</GIVEN><TABLE>{table}</TABLE></DEFINITION>\n"
        for at, up, table in _links(size)
    )
    return "".join(['<BIF VERSION="0.3"><NETWORK>\n', *nodes, root, *tables, "</NETWORK></BIF>"])


def xdsl(size: int) -> str:
    states = '<state id="on"/><state id="off"/>'
    root = f'<cpt id="n0">{states}<probabilities>0.5 0.5</probabilities></cpt>\n'
    nodes = (
        f'<cpt id="n{at}">{states}<parents>n{up}</parents><probabilities>{table}</probabilities></cpt>\n'
        for at, up, table in _links(size)
    )
    return "".join(["<smile><nodes>\n", root, *nodes, "</nodes></smile>"])


def uai(size: int) -> str:
    scopes = (f"2 {up} {at}\n" for at, up, _ in _links(size))
    tables = (f"4 {table}\n" for _, _, table in _links(size))
    return "".join([f"BAYES\n{size}\n{'2 ' * size}\n{size}\n1 0\n", *scopes, "2 0.5 0.5\n", *tables])


def rbn(size: int) -> str:
    return "n0() = 0.5;\n" + "".join(f"n{at}() = (n{at - 1}() : {at / size:.7f}, 0.25);\n" for at in range(1, size))


def rst(size: int) -> str:
    pairs = " ".join(f"({at - 1},{at})" for at in range(1, size))
    names = ", ".join(f"p{at}" for at in range(size))
    return f"DOMAIN: {{{names}}};\nRELATION: neighbor/2 {{{pairs}}};\nRELATION: prankster/1 {{0}};\n"


def problog(size: int) -> str:
    return "".join(
        f"{at / size:.7f}::n({at}) :- n({at - 1}), \\+ stop({at}).\n0.5::stop({at}).\n" for at in range(size)
    )


def pbn(size: int) -> str:
    clauses = (f"random n{at}. n{at} ~ {{ n{at - 1}: {at / size:.7f}, else: 0.25 }}.\n" for at in range(1, size))
    return "".join(["random n0. n0 ~ 0.5.\n", *clauses])


def _written(path: Path, text: str) -> Path:
    path.write_text(text)
    return path


def reading(suffix: str, text: Callable[[int], str]) -> Job:
    def job(folder: Path, size: int) -> Callable[[], object]:
        path = _written(folder / f"model{suffix}", text(size))
        if suffix in (".rdef", ".rst"):
            return partial(relac.read_model, DATA / "alarm.rbn", path)
        return partial(relac.read_model, path, _written(folder / "one.rst", rst(1)) if suffix == ".rbn" else None)

    return job


def chain(suffix: str) -> Job:
    """From the file to the marginal of the far end of a recursive relation."""

    def job(folder: Path, size: int) -> Callable[[], object]:
        steps = ", ".join(f"({at}, {at + 1})" for at in range(size))
        text = {
            ".rbn": "on(t) = (zero(t) : 0.5, n-or{ (on(s) : 0.9, 0.2) | s : pred(s, t) });",
            ".pl": "0.5::on(0). 0.9::on(T) :- T > 0, S is T-1, on(S). 0.2::on(T) :- T > 0, S is T-1, \\+ on(S).",
            ".pbn": f"domain t = 0..{size}. relation next(t, t) = {{{steps}}}. random on(t). on(0) ~ 0.5.\n"
            "on(T) ~ { on(S): 0.9, else: 0.2 } where next(S, T).",
        }[suffix]
        path = _written(folder / f"chain{suffix}", text)
        domain = _written(folder / "chain.rst", rst(size + 1)) if suffix == ".rbn" else None
        atom = f"on(p{size})" if domain else f"on({size})"

        def answer() -> None:
            circuit = relac.compile_model(relac.read_model(path, domain), query=[atom])
            marginals = circuit.evaluate().marginals
            assert marginals is not None
            if not math.isclose(found := marginals[atom]["true"], STATIONARY):
                raise SystemExit(f"the {suffix} chain of {size:,} steps ends at {found}, not {STATIONARY}")

        return answer

    return job


def _evaluating(folder: Path, nodes: int, sets: int, query: str | None = None) -> Callable[[], object]:
    circuit = relac.compile_model(relac.read_model(_written(folder / "evaluated.net", net(nodes))))
    matrix = np.random.default_rng(0).integers(-1, 2, (sets, nodes), dtype=np.int32)
    # More evidence than this would underflow, and only the larger circuit would take the slower, scaled pass.
    matrix[:, 50:] = -1
    return partial(circuit.evaluate_batch, matrix, query=query, threads=1)


JOBS: dict[str, tuple[Job, int]] = {
    "Reading .net (nodes)": (reading(".net", net), 3000),
    "Reading .bif (nodes)": (reading(".bif", bif), 3000),
    "Reading XMLBIF (nodes)": (reading(".xml", xmlbif), 3000),
    "Reading .xdsl (nodes)": (reading(".xdsl", xdsl), 3000),
    "Reading .uai (nodes)": (reading(".uai", uai), 3000),
    "Reading .rbn (definitions)": (reading(".rbn", rbn), 1000),
    "Reading .rdef (objects)": (reading(".rdef", generate.alarm), 10_000),
    "Reading .rst (objects)": (reading(".rst", rst), 10_000),
    "Reading .pl (rules)": (reading(".pl", problog), 1000),
    "Reading .pbn (clauses)": (reading(".pbn", pbn), 1000),
    "Answering an .rbn chain (steps)": (chain(".rbn"), 1000),
    "Answering a .pl chain (steps)": (chain(".pl"), 1000),
    "Answering a .pbn chain (steps)": (chain(".pbn"), 1000),
    "Evaluating 256 sets (nodes)": (lambda folder, size: _evaluating(folder, size, 256), 2000),
    "Evaluating 100 nodes (sets)": (lambda folder, size: _evaluating(folder, 100, size), 10_000),
    # This costs both passes too, but leaves out the time that the system takes to hand over a large result.
    "The same for one marginal (sets)": (lambda folder, size: _evaluating(folder, 100, size, "n0"), 10_000),
}


def cpu_seconds(action: Callable[[], object], repeats: int) -> float:
    """The least, since the first run also pays for imports."""
    times = []
    for _ in range(repeats):
        gc.collect()
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="words of the rows to run; the default is all of them")
    parser.add_argument("--scale", type=int, default=1, help="multiply every size by this")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (job, usual) in JOBS.items():
            if not options.only or any(word in name for word in options.only):
                size = usual * options.scale
                small = cpu_seconds(job(Path(folder), size), 3)
                large = cpu_seconds(job(Path(folder), size * FACTOR), 1 if small > REPEATED_BELOW else 3)
                rows.append((name, size, small, large, large / small))
    print(markdown_table(["Job", "Size", "CPU seconds", "At ten times the size", "Ratio"], rows))
    if steep := [name for name, *_, ratio in rows if ratio > MOST_RATIO]:
        raise SystemExit(f"more than {MOST_RATIO} times as long: {', '.join(steep)}")


if __name__ == "__main__":
    main()
