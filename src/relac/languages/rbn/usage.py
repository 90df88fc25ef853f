"""What the formulas of an .rbn model tell about relations that nothing declares: their arity, types and kind."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

from relac.languages.rbn.model import ORDER_ARITIES
from relac.languages.rbn.syntax import Statement, Syntax
from relac.support.monitor import check_limits


class Usage:
    """Argument places that one variable stands in have one type, which the [type] in some head may name.

    In `ill([person]v) = n-or{ ill(w) | w : knows(w, v) }`, both places of `knows` are persons.
    """

    def __init__(self, statements: Sequence[Statement]) -> None:
        self.defined = {statement.name for statement in statements}
        self.types = {mark for statement in statements for mark in statement.marks if mark}
        self.arities = dict.fromkeys(self.types, 1)
        # The relations that are tested with =, that stand as a formula, and that stand in a condition.
        self.compared: set[str] = set()
        self.numbers: set[str] = set()
        self.conditions: set[str] = set()
        self._leaders: dict[Hashable, Hashable] = {}
        for statement in statements:
            places = {name: (statement.name, at) for at, name in enumerate(statement.variables)}
            for formula in statement.formulas:
                self._visit(formula, places, self.numbers)
        self._marks: dict[Hashable, set[str]] = defaultdict(set)
        for statement in statements:
            for at, mark in enumerate(statement.marks):
                if mark:
                    self._marks[self._leader((statement.name, at))].add(mark)

    def type_at(self, relation: str, position: int) -> str | None:
        """None where no type reaches that place, or several do."""
        marks = self._marks[self._leader((relation, position))]
        return min(marks) if len(marks) == 1 else None

    def _visit(self, syntax: Syntax, places: Mapping[str, Hashable], within: set[str]) -> None:
        check_limits()
        if syntax.kind == "atom":
            self.arities.setdefault(syntax.text, len(syntax.names))
            within.add(syntax.text)
        if syntax.kind in ("atom", "call") and syntax.text not in ORDER_ARITIES:
            for at, name in enumerate(syntax.names):
                if name in places:
                    self._leaders[self._leader((syntax.text, at))] = self._leader(places[name])
        elif syntax.kind == "combination":
            places = {**places, **{name: object() for name in syntax.names}}
        for at, part in enumerate(syntax.parts):
            selects = syntax.kind == "combination" and at == len(syntax.parts) - 1
            logical = selects or syntax.kind in ("~", "&", "|")
            self._visit(
                part, places, self.compared if syntax.kind == "=" else self.conditions if logical else self.numbers
            )

    def _leader(self, place: Hashable) -> Hashable:
        while (above := self._leaders.get(place, place)) != place:
            self._leaders[place] = place = self._leaders.get(above, above)
        return place
