"""Writes the picture of a model or a circuit, in the format that the file's extension names."""

from __future__ import annotations

import os
from collections.abc import Callable

from relac.circuits.online import OnlineCircuit
from relac.drawing.picture import Picture
from relac.drawing.render import to_dot, to_png, to_svg
from relac.drawing.subjects import circuit_picture, network_picture
from relac.languages.model import Model
from relac.languages.route import outline
from relac.models.request import Request
from relac.support.errors import InputError
from relac.support.files import PathLike, write_atomically
from relac.support.monitor import Monitor, current_monitor

_RENDERERS: dict[str, Callable[[Picture], bytes | str]] = {".svg": to_svg, ".png": to_png, ".dot": to_dot}
_ADVICE = "raise the limit, or write .dot, which needs no layout"


def draw_model(model: Model, request: Request, monitor: Monitor, path: PathLike) -> None:
    requisite = outline(model, request, monitor)
    monitor.stage("drawing", advice=_ADVICE)
    has_roles = any(part.role != "hidden" for group in requisite.groups for part in group.parts)
    _write(network_picture(requisite, has_roles), path)


def draw_circuit(circuit: OnlineCircuit, path: PathLike) -> None:
    current_monitor().stage("drawing", advice=_ADVICE)
    _write(circuit_picture(circuit._compiled), path)


def _write(picture: Picture, path: PathLike) -> None:
    render = _RENDERERS.get(os.path.splitext(path)[1].lower())
    if render is None:
        raise InputError(f"a picture's name must end in {', '.join(_RENDERERS)}", os.fspath(path))
    image = render(picture)
    with write_atomically(path) as file:
        file.write(image.encode() if isinstance(image, str) else image)
