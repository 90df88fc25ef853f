"""Runs a script in a child process, for a foreign call that cannot poll and so can be stopped only by killing it."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

_POLL_SECONDS = 0.02
_START = Path(__file__).with_name("child_start.py")


class ChildError(Exception):
    """The child could not be run, or failed. The message is the predicate of a sentence about it."""


def run_child(script: Path, question: bytes, poll: Callable[[int], None]) -> bytes:
    """What the script writes, given `question` as its input. `poll` gets its process id, and may raise to stop it."""
    # Where Python is embedded or frozen, this is the host's own program.
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith(("python", "pypy")):
        raise ChildError("could not be run (sys.executable is not Python)")
    command = [
        sys.executable,
        "-P",
        "-S",
        str(_START),
        str(os.getpid()),
        json.dumps(sys.path, default=str),
        str(script),
    ]
    try:
        # These files have no names, so nothing is left on the disk however either process ends.
        with TemporaryFile() as asked, TemporaryFile() as answer, TemporaryFile() as messages:
            asked.write(question)
            asked.seek(0)
            if status := _wait(subprocess.Popen(command, stdin=asked, stdout=answer, stderr=messages), poll):
                messages.seek(0)
                said = messages.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise ChildError(f"stopped with status {status}" + f" ({said})" * bool(said))
            answer.seek(0)
            return answer.read()
    except OSError as error:
        raise ChildError(f"could not be run ({error.strerror})") from None


def _wait(child: subprocess.Popen[bytes], poll: Callable[[int], None]) -> int:
    try:
        while child.poll() is None:
            poll(child.pid)
            with suppress(subprocess.TimeoutExpired):
                child.wait(_POLL_SECONDS)
    finally:
        child.kill()
        child.wait()
    return child.returncode
