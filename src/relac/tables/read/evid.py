"""UAI's .evid files: one sample, or a count and that many samples. Nothing in the file says which."""

from __future__ import annotations

import re

from relac.support.errors import EvidenceError
from relac.support.monitor import check_limits
from relac.support.text import Source
from relac.tables.read.blocks import Pairs

_COMMENT = re.compile(r"#.*")
_NOT_A_NUMBER = re.compile(r"(?<!\S)(?![0-9]{1,18}(?!\S))\S+")


def read_evid(source: Source, layout: str | None) -> list[Pairs]:
    """`layout` is "single", "counted", or None for the one that fits."""
    source = Source(source.file, _COMMENT.sub("", source.text))
    if stray := _NOT_A_NUMBER.search(source.text):
        cause = f"expected a whole number, found {stray[0][:40]!r}"
        raise EvidenceError(cause, source.file, source.line_at(stray.start()))
    numbers = list(map(int, source.text.split()))
    if not numbers:
        raise EvidenceError("the file is empty; write 0 for no evidence", source.file)
    single = _samples(numbers, 0, 1) if layout != "counted" else None
    counted = _samples(numbers, 1, numbers[0]) if layout != "single" else None
    if single and counted:
        raise EvidenceError(
            f"this reads both as one sample and as {len(counted)} samples; pass --evid-layout single or counted",
            source.file,
        )
    found = single or counted
    if found is None:
        expected = {"single": "one sample", "counted": "a count of samples"}.get(layout or "", "either layout")
        raise EvidenceError(
            f"its {len(numbers)} numbers do not fit {expected}: a sample is n, then n pairs of variable and state",
            source.file,
        )
    return found


def _samples(numbers: list[int], at: int, count: int) -> list[Pairs] | None:
    """`count` samples that start at `at`, if they use up the numbers exactly."""
    samples: list[Pairs] = []
    while len(samples) < count and at < len(numbers):
        check_limits()
        end = at + 1 + 2 * numbers[at]
        samples.append(list(zip(map(str, numbers[at + 1 : end : 2]), numbers[at + 2 : end : 2], strict=False)))
        at = end
    return samples if len(samples) == count and at == len(numbers) else None
