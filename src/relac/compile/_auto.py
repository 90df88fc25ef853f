"""Chooses a back end."""

from __future__ import annotations

import math

from relac._monitor import Monitor
from relac.compile._eliminate import Elimination
from relac.encoders._leaves import Polynomial
from relac.models._compiled import Graph


def compile_auto(polynomial: Polynomial, encoding: str, monitor: Monitor) -> tuple[Graph, str, str]:
    """The graph, the back end that made it, and why that one."""
    from relac.compile._ddnnf import compile_ddnnf

    elimination = Elimination(polynomial, monitor)
    if encoding != "auto" or elimination.first_estimate() > 1e10 or math.isinf(elimination.estimate()):
        return compile_ddnnf(polynomial, encoding, monitor), "ddnnf", "elimination would be too large"
    return elimination.graph(), "eliminate", "elimination is small"
