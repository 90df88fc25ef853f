"""Chooses a back end."""

from __future__ import annotations

from relac._monitor import Monitor
from relac.compile._eliminate import compile_eliminate
from relac.encoders._leaves import Polynomial
from relac.models._compiled import Graph


def compile_auto(polynomial: Polynomial, encoding: str, monitor: Monitor) -> tuple[Graph, str, str]:
    """The graph, the back end that made it, and why that one."""
    return compile_eliminate(polynomial, monitor), "eliminate", "it is the only back end"
