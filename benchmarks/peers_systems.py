"""Runs each system of benchmarks.peers on one network, in processes of its own, and compares its answers."""

from __future__ import annotations

import argparse
import json
import math
import re
import shutil
import sys
import time
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

import relac
from benchmarks.measure import RELAC, Run, run
from benchmarks.peers_workers import CHECKED_SETS, Answer
from relac.languages.registry import write_network
from relac.languages.rows import rescale_rows
from relac.support.spelling import IDENTIFIER, stand_ins

PEERS = {"ace": "Ace", "pyagrum": "pyAgrum", "d4solver": "d4Solver", "pysdd": "PySDD"}
_TOLERANCE = 1e-6
# Ace answers this much work, in edges, so that its JIT compiler is warm for the median set. Printing a variable's
# marginal takes it about as long as 200 edges.
_ACE_WORK, _ACE_EDGES_PER_VARIABLE = 3e8, 200
_ACE_FEWEST_SETS, _ACE_MOST_SETS = 20, 1000


@dataclass(frozen=True)
class Case:
    name: str
    model: Path
    compile_args: list[str]

    @property
    def evidence_file(self) -> str | None:
        words = self.compile_args
        return words[words.index("--evidence") + 1] if "--evidence" in words else None


@dataclass
class Result:
    """One system on one network. Times are in seconds, those of evaluation for all marginals of one set."""

    network: str
    system: str
    with_evidence: bool
    edges: int | None = None
    compile: float | None = None
    peak_bytes: int | None = None
    alone: float | None = None
    batch: float | None = None
    numpy: float | None = None
    difference: float | None = None
    agrees: bool | None = None
    failure: str | None = None


@dataclass
class Job:
    case: Case
    scratch: Path
    time_limit: float
    memory_limit: int
    options: argparse.Namespace
    # relac's answers, against which the others are checked.
    reference: list[Answer] | None = None

    def result(self, system: str) -> Result:
        return Result(self.case.name, system, bool(self.case.evidence_file))

    def run(self, result: Result, stage: str, *command: object) -> Run:
        done = run(command, self.time_limit, self.memory_limit, Path(__file__).parent.parent)
        if done.failure:
            result.failure = f"{stage}: {done.failure}"
            print(f"  {result.system} {result.failure} {done.stderr.strip()[-300:]}", file=sys.stderr)
        return done

    def work(self, result: Result, worker: str, *words: object) -> list[Answer] | None:
        """Run a function of peers_workers. What it reported before any failure still counts."""
        start = time.time()
        done = self.run(result, "run", sys.executable, "-m", "benchmarks.peers_workers", worker, self.scratch, *words)
        reported = {}
        for line in re.findall(r"^reported (.*)\n", done.stdout, re.MULTILINE):
            reported |= json.loads(line)
        if "compiled_at" in reported:
            result.compile = reported.pop("compiled_at") - start
        answers = reported.pop("answers", None)
        vars(result).update(reported, peak_bytes=result.peak_bytes or done.peak_bytes)
        return answers

    @cached_property
    def model(self) -> relac.Model:
        with warnings.catch_warnings(action="ignore"):
            return relac.read_model(self.case.model)

    @cached_property
    def cnf_failure(self) -> str | None:
        """Exports the CNF, once. That is not counted in a peer's time."""
        case, result = self.case, self.result("relac")
        words = [case.model, *case.compile_args, "--format", "cnf", "-o", self.scratch / "model.cnf"]
        self.run(result, "export", *RELAC, "export", *words)
        return result.failure


def measure_relac(job: Job) -> Result:
    result, case = job.result("relac"), job.case
    # If relac fails there is nothing to draw sets from, but the peers still compile.
    (job.scratch / "sets.json").write_text(json.dumps({"given": {}, "sets": [{}]}))
    done = job.run(result, "compile", *RELAC, "compile", case.model, *case.compile_args, "-o", job.scratch / "model.ac")
    if not done.failure:
        result.compile, result.peak_bytes = done.seconds, done.peak_bytes
        job.reference = job.work(result, "relac", job.options.threads or 0)
    return result


def measure_peer(job: Job, peer: str) -> Result:
    result, answers = job.result(PEERS[peer]), None
    try:
        if peer in ("d4solver", "pysdd"):
            result.failure = job.cnf_failure
            answers = None if result.failure else job.work(result, peer)
        elif not job.model.network.directed.all():
            result.failure = "not run on undirected networks"
        elif peer == "pyagrum":
            answers = job.work(result, peer, job.case.model)
        else:
            answers = _measure_ace(job, result)
    except relac.RelacError as error:
        result.failure = error.cause
    if answers and job.reference:
        result.difference = largest_difference(answers, job.reference)
        result.agrees = result.difference <= _TOLERANCE
    return result


def largest_difference(answers: list[Answer], reference: list[Answer]) -> float:
    """Over the marginals, and log P(e) relative to the first set, which is empty. It is NaN if any of them is."""
    differences = []
    for answer, wanted in zip(answers, reference, strict=False):
        logs = [each["log"] - first[0]["log"] for each, first in ((answer, answers), (wanted, reference))]
        differences.append(logs[0] - logs[1])
        for name, values in answer["marginals"].items():
            differences += np.subtract(values, wanted["marginals"][name]).tolist()
    return float(np.abs(differences).max())


def _measure_ace(job: Job, result: Result) -> list[Answer] | None:
    """Ace is measured on a .net file as it is, and on any other network as relac writes it."""
    network = job.scratch / "ace.net"
    if job.case.model.suffix.lower() == ".net":
        shutil.copyfile(job.case.model, network)
    else:
        relac.write_model(job.model, network)
    answers = _run_ace(job, result, network, _ACE_MOST_SETS)
    if answers and job.reference and not largest_difference(answers, job.reference) <= _TOLERANCE:
        # Ace takes rows that are rounded or in percent as they are, so its answers are checked on rescaled ones.
        with warnings.catch_warnings(action="ignore"):
            write_network(rescale_rows(job.model, normalize=True), network)
        check = job.result(result.system)
        answers = _run_ace(job, check, network, CHECKED_SETS)
        result.failure = check.failure and f"check on rescaled rows, {check.failure}"
    return answers


def _run_ace(job: Job, result: Result, network: Path, most_sets: int) -> list[Answer] | None:
    ace, evidence, circuit = job.options.ace.resolve(), job.case.evidence_file, Path(f"{network}.ac")
    circuit.unlink(missing_ok=True)
    words = ["-forceC2d"] * job.options.force_c2d + (["-e", evidence] if evidence else [])
    done = job.run(result, "compile", ace / "compile", *words, network)
    if done.failure or not circuit.exists():
        result.failure = result.failure or "compile: no circuit"
        return None
    with circuit.open() as lines:
        result.edges = int(next(line for line in lines if line.startswith("nnf")).split()[2])
    result.compile, result.peak_bytes = done.seconds, done.peak_bytes
    return _evaluate_with_ace(job, result, ace / "evaluate", network, most_sets)


def _evaluate_with_ace(job: Job, result: Result, evaluate: Path, network: Path, most_sets: int) -> list[Answer] | None:
    names = job.model.network.variables.names
    labels = dict(zip(names, stand_ins(names, IDENTIFIER), strict=True))
    files = []
    for number, evidence in enumerate(json.loads((job.scratch / "sets.json").read_text())["sets"]):
        entries = "".join(f"<inst id={quoteattr(labels[v])} value={quoteattr(s)}/>" for v, s in evidence.items())
        files.append(job.scratch / f"{number}.inst")
        files[-1].write_text(f"<instantiation>{entries}</instantiation>", encoding="utf-8")
    count = _ACE_WORK / ((result.edges or 0) + _ACE_EDGES_PER_VARIABLE * len(names))
    count = min(most_sets, max(_ACE_FEWEST_SETS, int(count)))
    done = job.run(result, "evaluate", evaluate, network, *(files[number % len(files)] for number in range(count)))
    median = re.search(r"Median Inference Time \(ms\) : (\S+)", done.stdout)
    if done.failure or not median:
        result.failure = result.failure or "evaluate: no answer"
        return None
    result.alone = float(median[1]) / 1000
    probabilities = re.findall(r"^Pr\(e\) = (\S+)", done.stdout, re.MULTILINE)[:CHECKED_SETS]
    blocks = Path(f"{network}.marginals").read_text(errors="replace").split("\nPr(e) = ")[1:]
    answers: list[Answer] = []
    for probability, block in zip(probabilities, blocks, strict=False):
        marginals = dict(re.findall(r"^Pr\((\w+),e\) = \[(.*)\]", block, re.MULTILINE))
        values = {name: [float(word) for word in marginals[label].split(",")] for name, label in labels.items()}
        answers.append({"log": math.log(float(probability) or math.nan), "marginals": values})
    return answers
