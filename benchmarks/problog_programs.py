"""relac beside ProbLog 2.3 on a folder of other people's programs: how many it answers, how alike, and how fast."""

from __future__ import annotations

import argparse
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path

from benchmarks.measure import RELAC, markdown_table, run
from benchmarks.problog_peer import PROBLOG, TOLERANCE, answers_of

# Speed is compared where ProbLog takes more seconds than this.
SLOW = 1.0


def by_spelling(answers: Iterable[tuple[str, float]]) -> dict[str, float]:
    """The two systems print spaces, quotes and variables differently."""
    merged: dict[str, float] = defaultdict(float)
    for atom, probability in answers:
        merged[re.sub(r"\b(X|V_)\d+\b", "_", re.sub(r"[ ']", "", atom))] += probability
    return merged


def programs_in(folder: Path) -> list[Path]:
    """Those with a query, each once."""
    texts = ((path, re.sub(r"%.*|\s", "", path.read_text(errors="replace"))) for path in sorted(folder.rglob("*.pl")))
    return list({text: path for path, text in texts if "query(" in text}.values())


def peer(path: Path, limit: float) -> tuple[float, dict[str, float] | None]:
    done = run([*PROBLOG, path.name], limit, cwd=path.parent)
    lines = re.findall(r"^(.+):\t([-+.e0-9]+) *$", done.stdout, re.MULTILINE)
    return done.seconds, None if done.failure or not lines else by_spelling((atom, float(p)) for atom, p in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="ProbLog runs any Python module that these programs name")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for one run")
    parser.add_argument("--every", type=int, default=1, help="take only every n-th program")
    parser.add_argument("--match", default="", help="take only the paths that this regular expression finds")
    options = parser.parse_args()
    paths = [path for path in programs_in(options.folder.resolve()) if re.search(options.match, str(path))]
    verdicts: Counter[str] = Counter()
    rows, ratios = [], []
    for path in paths[:: options.every]:
        seconds, theirs = peer(path, options.time_limit)
        if theirs is None:
            verdicts["not answered by ProbLog"] += 1
            continue
        done = run([*RELAC, "query", path, "--format", "jsonl"], options.time_limit)
        ours = {} if done.failure else by_spelling(answers_of(done).items())
        same = all(abs(ours.get(atom, 0) - theirs.get(atom, 0)) <= TOLERANCE for atom in {*ours, *theirs})
        verdict = done.failure or ("the same" if same else "different")
        verdicts[verdict] += 1
        if seconds > SLOW and not done.failure:
            ratios.append(seconds / done.seconds)
        if seconds > SLOW or verdict != "the same":
            rows.append([str(path.relative_to(options.folder.resolve())), verdict, seconds, done.seconds])
    print(markdown_table(["whole process", "answers", "ProbLog s", "relac s"], rows), end="\n\n")
    print(markdown_table(["outcome", "programs"], [list(each) for each in verdicts.most_common()]))
    if ratios:
        mean, slower = statistics.geometric_mean(ratios), sum(ratio < 1 for ratio in ratios)
        print(
            f"\nProbLog takes over {SLOW:g} s on {len(ratios)}: relac is {mean:.1f} times as fast, slower on {slower}"
        )


if __name__ == "__main__":
    main()
