"""What a ground back end hands back."""

from __future__ import annotations

from typing import NamedTuple

from relac.encoders.leaves import Polynomial
from relac.models.compiled import Blocks, Graph


class Choice(NamedTuple):
    graph: Graph
    backend: str
    # Why this back end was used.
    reason: str
    # The one that was compiled. It may have fewer named variables than the one that was offered.
    polynomial: Polynomial
    blocks: Blocks | None = None
