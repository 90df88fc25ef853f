"""`examples`, which copies the example models that the package ships."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from relac.cli.console import Console
from relac.support.errors import InputError, warn
from relac.support.files import write_atomically
from relac.support.monitor import Monitor
from relac.support.printable import printable

_PACKAGE = Path(__file__).resolve().parent.parent
# Where an installed package keeps them, and where a checkout does.
_PLACES = (_PACKAGE / "data", _PACKAGE.parent.parent / "data")


def run_examples(options: Namespace, monitor: Monitor, console: Console) -> None:
    source = next((place for place in _PLACES if place.is_dir()), None)
    if source is None:
        raise InputError("this installation has no examples")
    for file in sorted(source.rglob("*")):
        relative = file.relative_to(source)
        if not file.is_file() or "__pycache__" in relative.parts:
            continue
        target, content = Path(options.folder, relative), file.read_bytes()
        if not target.exists() and not target.is_symlink():
            target.parent.mkdir(parents=True, exist_ok=True)
            with write_atomically(target) as stream:
                stream.write(content)
            console.print(printable(str(target)))
        elif not target.is_file() or target.read_bytes() != content:
            warn("exists already, and was left as it is", str(target))
