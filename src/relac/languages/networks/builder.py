"""Networks built in Python code."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from relac.languages.model import Model
from relac.languages.networks.assembly import Assembly
from relac.models.atoms import BOOLEAN, find_state
from relac.models.distributions import Noisy
from relac.models.probability import complement
from relac.support.arrays import Floats
from relac.support.errors import EvidenceError


class NetworkBuilder:
    """Builds a network: declare each variable, give it a distribution, then call `build`.

    A distribution is a list of probabilities in the order of the child's states. For a child that is true or false,
    one number, the probability of true, will do. States are named as in evidence, so `True` is the state "true".

    >>> network = NetworkBuilder()
    >>> network.variable("season", ["dry", "wet"])
    >>> network.variable("rain")
    >>> network.table("season", [0.6, 0.4])
    >>> network.table("rain", [0.1, 0.7], parents=["season"])
    >>> network.build()
    <relac.Model: Bayesian network, variables=2, states=4, factors=2, largest_scope=2>
    """

    def __init__(self) -> None:
        self._assembly = Assembly()

    def variable(self, name: str, states: Iterable[object] = BOOLEAN) -> None:
        """Declare a variable. Its states are "false" and "true" unless given."""
        self._assembly.variable(str(name), self._names(states, f"the states of {name}"))

    def table(self, child: str, values: ArrayLike, parents: Iterable[str] = ()) -> None:
        """Give `child` a distribution for each case: `values[a][b]` when two parents are in states a and b.

        A list of the rows, with the last parent changing fastest, works too.
        """
        assembly = self._assembly
        scope = assembly.scope([*self._names(parents, f"the parents of {child}"), str(child)])
        shape, array = assembly.shape(scope), self._array(values, assembly.title(scope))
        if array.shape == shape[:-1] and shape[-1] == 2:
            array = self._from_true(scope[-1], array)
        if array.shape not in (shape, (math.prod(shape[:-1]), shape[-1])):
            raise assembly.error(f"{assembly.title(scope)} has shape {array.shape}, but needs {shape}, child last")
        assembly.table(scope, array)

    def rules(
        self, child: str, rules: Iterable[tuple[Mapping[str, object], ArrayLike]], otherwise: ArrayLike | None = None
    ) -> None:
        """Give `child` a distribution for each context, as pairs such as `({"rain": True}, 0.9)`.

        The parents are the variables that the contexts name. Contexts must exclude each other and, unless there is an
        `otherwise`, cover every case. No table is made.
        """
        try:
            pairs = [({str(name): state for name, state in context.items()}, row) for context, row in rules]
        except (AttributeError, TypeError, ValueError):
            raise self._assembly.error(
                f"the rules of {child} must be pairs ({{parent: state}}, distribution)"
            ) from None
        parents = dict.fromkeys(name for context, _ in pairs for name in context)
        positions = {name: position for position, name in enumerate(parents)}
        scope = self._assembly.scope([*parents, str(child)])
        contexts = [
            tuple(
                sorted((positions[name], self._state(scope[positions[name]], state)) for name, state in tests.items())
            )
            for tests, _ in pairs
        ]
        rows = [row for _, row in pairs] + ([] if otherwise is None else [otherwise])
        if not rows:
            raise self._assembly.error(f"{child} has no rules")
        self._assembly.rules(scope, contexts, np.array([self._row(scope[-1], row) for row in rows]))

    def noisy_or(self, child: str, causes: Mapping[str, float], leak: float = 0.0) -> None:
        """Each cause that is true makes `child` true with its probability, and so does the leak."""
        self._gate(child, causes, leak, True)

    def noisy_and(self, child: str, causes: Mapping[str, float], leak: float = 0.0) -> None:
        """Each cause that is false makes `child` false with its probability, and so does the leak."""
        self._gate(child, causes, leak, False)

    def noisy_max(
        self, child: str, causes: Mapping[str, Mapping[object, ArrayLike]], leak: ArrayLike | None = None
    ) -> None:
        """Each cause draws a state of `child` from `causes[cause][its state]`, and `child` takes the latest drawn.

        A state that is left out has no effect. `leak` is one more draw.
        """
        self._noisy("max", child, causes, leak)

    def noisy_min(
        self, child: str, causes: Mapping[str, Mapping[object, ArrayLike]], leak: ArrayLike | None = None
    ) -> None:
        """As `noisy_max`, but `child` takes the earliest state drawn."""
        self._noisy("min", child, causes, leak)

    def factor(self, variables: Iterable[str], weights: ArrayLike) -> None:
        """Multiply in an undirected factor, with one axis of non-negative `weights` for each variable."""
        assembly = self._assembly
        scope = assembly.scope(self._names(variables, "the variables of a factor"))
        title = assembly.title(scope, directed=False)
        array = self._array(weights, title)
        if array.shape != assembly.shape(scope):
            raise assembly.error(f"{title} has shape {array.shape}, but needs {assembly.shape(scope)}")
        assembly.table(scope, array, directed=False)

    def build(self) -> Model:
        """The model so far, for `compile_model` or `write_model`."""
        return self._assembly.model()

    def _gate(self, child: str, causes: Mapping[str, float], leak: float, active: bool) -> None:
        (variable,) = self._assembly.scope([str(child)])
        effects = {
            cause: {active: self._from_true(variable, self._array(strength, f"the strength of {cause}"), active)}
            for cause, strength in self._mapping(causes, f"the causes of {child}").items()
        }
        leak_row = self._from_true(variable, self._array(leak, f"the leak of {child}"), active)
        self._noisy("max" if self._state(variable, active) else "min", child, effects, leak_row)

    def _noisy(
        self, operator: Literal["max", "min"], child: str, causes: Mapping[str, object], leak: ArrayLike | None
    ) -> None:
        assembly = self._assembly
        scope = assembly.scope([*map(str, self._mapping(causes, f"the causes of {child}")), str(child)])
        *sizes, size = assembly.shape(scope)
        neutral = np.zeros(size)
        neutral[0 if operator == "max" else -1] = 1
        effects = tuple(np.tile(neutral, (states, 1)) for states in sizes)
        for parent, effect, rows in zip(scope, effects, causes.values(), strict=False):
            for state, row in self._mapping(rows, f"the effects of {assembly.names[parent]}").items():
                effect[self._state(parent, state)] = self._row(scope[-1], row)
        assembly.factor(scope, Noisy(operator, effects, neutral if leak is None else self._row(scope[-1], leak)))

    def _row(self, child: int, distribution: ArrayLike) -> Floats:
        title = f"a distribution of {self._assembly.names[child]}"
        row = self._array(distribution, title)
        return self._assembly.numbers(
            row if row.ndim else self._from_true(child, row), self._assembly.shape([child]), title
        )

    def _from_true(self, child: int, probabilities: Floats, truth: bool = True) -> Floats:
        """Rows of `child` that give the state `truth` these probabilities."""
        name = self._assembly.names[child]
        if len(self._assembly.states[child]) != 2:
            raise self._assembly.error(f"{name} is not true or false, so it needs a probability for each state")
        if not ((probabilities >= 0) & (probabilities <= 1)).all():
            raise self._assembly.error(f"a probability of {name} is not between 0 and 1")
        columns = [np.vectorize(complement, otypes=[np.float64])(probabilities), probabilities]
        return np.stack(columns if self._state(child, truth) else columns[::-1], axis=-1)

    def _state(self, variable: int, value: object) -> int:
        try:
            return find_state(self._assembly.names[variable], self._assembly.states[variable], value)
        except EvidenceError as error:
            raise self._assembly.error(error.cause) from None

    def _array(self, values: ArrayLike, title: str) -> Floats:
        try:
            return np.array(values, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            raise self._assembly.error(f"{title} must be numbers, in lists of equal length") from None

    def _names(self, names: Iterable[object], title: str) -> tuple[str, ...]:
        # A set has no order, and order decides what a table means.
        if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable):
            raise self._assembly.error(f"{title} must be a list, not {type(names).__name__}")
        return tuple(map(str, names))

    def _mapping(self, value: object, title: str) -> Mapping[str, ArrayLike]:
        if not isinstance(value, Mapping):
            raise self._assembly.error(f"{title} must be a dict, not {type(value).__name__}")
        return value
