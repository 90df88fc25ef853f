"""`relac draw`: the picture of a model, a circuit or a posterior."""

from __future__ import annotations

from argparse import Namespace

from relac.api.circuit import Circuit
from relac.api.draw import View, drawing_of
from relac.cli.arguments import UsageError
from relac.cli.console import Console
from relac.cli.evidence import by_name, known_values
from relac.cli.offline import read_request
from relac.cli.online import circuit_in_file
from relac.drawing.draw import extension_of
from relac.languages.model import Model
from relac.models.request import Request
from relac.support.monitor import Monitor

# The options that a circuit takes too, when its answers are drawn.
_ONLINE = ("query", "given", "evidence", "do")


def run_draw(options: Namespace, monitor: Monitor, console: Console) -> None:
    extension_of(options.output)
    view = View(options.posterior, options.vary, _range(options.range), options.backend)
    drawing = drawing_of(*_subject(options), view, monitor)
    monitor.stage("drawing", advice="raise the limit, or write .dot, which needs no layout")
    drawing.save(options.output)


def _subject(options: Namespace) -> tuple[Model | Circuit, Request]:
    online: dict[str, list[str]] = {name: [] for name in _ONLINE} if options.posterior or options.vary else {}
    circuit = circuit_in_file(Namespace(**vars(options) | online))
    if circuit is None:
        return read_request(options)
    given = known_values(options, lambda atom: circuit._resolver.atom(atom).states).given
    return circuit, Request(tuple(options.query), given=given, do=by_name(options.do, "--do"))


def _range(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise UsageError(f"--range takes two numbers, such as 0,0.5, not {text!r}") from None
    return low, high
