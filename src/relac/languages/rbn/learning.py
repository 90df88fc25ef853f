"""The free numbers of an .rbn model: its named parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from relac.languages.learnable import Edit, FreeTable, Numbers, TextLearnable, number_text
from relac.languages.rbn.grounder import parameter_values
from relac.languages.rbn.model import RbnModel
from relac.models.distributions import Table
from relac.models.request import Request


class RbnLearnable(TextLearnable):
    _model: RbnModel
    advice = "write #p for a probability, or $w for any real number, where one is to be learned"

    def __init__(self, model: RbnModel, request: Request, ground: object) -> None:
        self._model, self._source = model, model.source
        self._given = {name.lstrip("#$") for name in request.parameters}
        self.tables = [_table(*each) for each in parameter_values(model, request.parameters).items()]

    def symbolic(self, numbers: Sequence[Table]) -> RbnModel:
        return self._model

    def edits(self, numbers: Numbers) -> Iterator[Edit]:
        """A parameter that got no value, from the data or the user, keeps its name."""
        texts = {
            table.name: number_text((table.values if learned is None else learned)[-1])
            for table, learned in zip(self.tables, numbers, strict=True)
            if table.name[1:] in self._given or learned is not None
        }
        return ((start, end, texts[name]) for name, start, end in self._model.parameter_spans if name in texts)


def _table(name: str, value: float) -> FreeTable:
    if name.startswith("$"):
        return FreeTable(name, (name[1:],), "real", np.array([value]), shown=0, symbols=(name,))
    return FreeTable(
        name, (name[1:],), "distribution", np.array([1 - value, value]), shown=1, symbols=(f"~{name}", name)
    )


LEARNABLE = RbnLearnable
