"""The tables and the plot of benchmarks.peers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from benchmarks.measure import MB, markdown_table
from benchmarks.peers_systems import Result
from benchmarks.peers_workers import BATCH

# A title, the peer's figure, and relac's figure that it is divided by. Peers answer one set at a time.
_RATIOS = (
    ("edges", "edges", "edges"),
    ("compile time", "compile", "compile"),
    ("one set alone", "alone", "alone"),
    (f"per set in a batch of {BATCH}", "alone", "batch"),
    ("per set in a batch, numpy engine", "alone", "numpy"),
)
_PANELS = (("edges", "edges"), ("compile", "compile time (s)"), ("alone", "all marginals, per evidence set (s)"))
_NOTES = (
    "Compile time and peak memory are those of the whole process. d4Solver and PySDD start from relac's CNF, whose "
    "export is not counted. pyAgrum compiles nothing, so its memory is that of answering. Ace's time per set is the "
    "median that it reports. Difference is the largest from relac's marginals and log P(e); where rows are rounded or "
    "in percent, Ace's is from a second run on rescaled rows."
)
_STYLES = {"relac": "oC0", "Ace": "sC1", "pyAgrum": "^C2", "d4Solver": "DC3", "PySDD": "vC4"}


def markdown(results: list[Result]) -> str:
    header = ["Network", "System", "Edges", "Compile (s)", "Peak (MB)", "One set (µs)", "In a batch (µs)"]
    header += ["numpy (µs)", "Difference", "Note"]
    parts = [markdown_table(header, map(_row, results)), _NOTES]
    for with_evidence in (False, True):
        if rows := list(_ratio_rows([result for result in results if result.with_evidence == with_evidence])):
            which = "networks compiled with their evidence" if with_evidence else "networks compiled without evidence"
            parts.append(f"The peer's figure divided by relac's, over the {which} where both have one:")
            header = ["Peer", "Figure", "Networks", "Geometric mean", "Ratio of totals", "Least", "Least on"]
            parts.append(markdown_table([*header, "relac worse on"], rows))
    return "\n\n".join(parts) + "\n"


def _row(result: Result) -> list[object]:
    times = [seconds and seconds * 1e6 for seconds in (result.alone, result.batch, result.numpy)]
    note = "; ".join(filter(None, ["ANSWERS DISAGREE" * (result.agrees is False), result.failure]))
    difference = None if result.difference is None else f"{result.difference:.0e}"
    peak = result.peak_bytes and round(result.peak_bytes / MB)
    return [result.network, result.system, result.edges, result.compile, peak, *times, difference, note]


def _ratio_rows(results: list[Result]) -> Iterator[list[object]]:
    ours = {result.network: result for result in results if result.system == "relac"}
    peers = {result.system: [result.system] for result in results if result.system != "relac"}
    if {"Ace", "pyAgrum"} <= peers.keys():
        peers["better of Ace and pyAgrum"] = ["Ace", "pyAgrum"]
    for peer, systems in peers.items():
        for title, theirs, own in _RATIOS:
            pairs: dict[str, tuple[float, float]] = {}
            for result in results:
                pair = getattr(result, theirs), getattr(ours[result.network], own)
                if result.system in systems and all(pair):
                    pairs[result.network] = min(pair, pairs.get(result.network, pair))
            if pairs and (len(systems) == 1 or theirs == "alone"):
                ratios = {network: a / b for network, (a, b) in pairs.items()}
                total = sum(a for a, _ in pairs.values()) / sum(b for _, b in pairs.values())
                least, worse = min(ratios, key=ratios.__getitem__), sum(ratio < 1 for ratio in ratios.values())
                yield [peer, title, len(pairs), geometric_mean(ratios.values()), total, ratios[least], least, worse]


def plot(results: list[Result], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    networks = list(dict.fromkeys(result.network for result in results))
    figure = Figure(figsize=(12, 1.6 + 0.32 * len(networks)), layout="constrained")
    panels = figure.subplots(1, len(_PANELS), sharey=True)
    handles = {}
    for panel, (field, title) in zip(panels, _PANELS, strict=True):
        series = [(system, field, system, "full") for system in _STYLES]
        if field == "alone":
            series.insert(1, ("relac", "batch", f"relac, in a batch of {BATCH}", "none"))
        for system, name, label, fill in series:
            shown = [result for result in results if result.system == system and getattr(result, name)]
            if shown:
                x, y = [getattr(each, name) for each in shown], [networks.index(each.network) for each in shown]
                order = 3 if system == "relac" else 2
                (handles[label],) = panel.plot(x, y, _STYLES[system], fillstyle=fill, alpha=0.85, zorder=order)
        panel.set(xscale="log", xlabel=title)
        if panel.lines:
            # Whole decades, so that even a narrow range has labelled ticks.
            low, high = map(math.log10, panel.get_xlim())
            panel.set_xlim(10 ** math.floor(low), 10 ** math.ceil(high))
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.grid(alpha=0.3)
    panels[0].set(yticks=range(len(networks)), yticklabels=networks, ylim=(len(networks) - 0.5, -0.5))
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=6, frameon=False)
    figure.supxlabel("Further left is better. No mark: the system failed, hit a limit or has no such figure.", size=9)
    figure.savefig(path, dpi=120)
