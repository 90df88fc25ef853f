"""What every kind of model has in common, and the kind that is already ground."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from relac.models.network import GroundNetwork


class Model:
    """A model as read from a file or built in code. Pass it to `compile_model`; its contents are private."""

    # The room of `languages` whose grounder takes it. A model without one can only be described.
    _language: ClassVar[str] = ""

    def _summary(self) -> dict[str, object]:
        """What `relac info` prints, starting with "kind". Values are numbers, text and lists of text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        summary = self._summary()
        counts = ", ".join(f"{key}={value}" for key, value in summary.items() if isinstance(value, int))
        return f"<relac.Model: {summary['kind']}, {counts}>"


@dataclass(frozen=True, eq=False, repr=False)
class NetworkModel(Model):
    """A network as written: rows are checked and rescaled when it is compiled. `lines` has each factor's line."""

    _language = "networks"

    network: GroundNetwork
    file: str | None = None
    lines: Sequence[int] | None = None

    def _summary(self) -> dict[str, object]:
        network = self.network
        return {
            "kind": "Bayesian network" if network.directed.all() else "undirected network",
            "variables": len(network.variables),
            "states": int(network.variables.cardinalities.sum()),
            "factors": network.factor_count,
            "largest_scope": max(map(len, network.scope_lists), default=0),
        }
