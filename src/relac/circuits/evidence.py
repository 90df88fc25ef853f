"""From atoms and states as users spell them to a matrix of state numbers, by the roles that atoms were compiled in."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import chain
from typing import Any, TypeGuard

import numpy as np

from relac.models.atoms import BOOLEAN, WILDCARD, NameIndex, canonical, find_state, split_atom
from relac.models.roles import Pattern, Roles
from relac.models.variables import Variables
from relac.support.arrays import Ints
from relac.support.errors import EvidenceError, QueryError, did_you_mean, without_suggestions

UNOBSERVED = -1
Evidence = Mapping[str, object]
# The message of each row that failed.
Errors = dict[int, str]

# Patterns can match any number of atoms, so only this many spellings are remembered.
_MAX_REMEMBERED = 2**18
# A suggestion is slow to find, and a misspelling is often in every row of a batch.
_MAX_SUGGESTIONS = 10
_NOT_PLAIN: tuple[int, dict[object, int]] = (-1, {})
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,30}")


def is_labelled(values: object) -> TypeGuard[Mapping[str, Any]]:
    """A dict, or something like a pandas Series, whose labels matter and not its order."""
    return hasattr(values, "items")


class Atom:
    """An atom that accepts evidence. `variable` is its column of the matrix, or -1 if its evidence is ignored."""

    __slots__ = ("_given", "_spellings", "name", "states", "variable")

    def __init__(self, name: str, variable: int, states: tuple[str, ...], given: int) -> None:
        self.name = name
        self.variable = variable
        self.states = states
        self._given = given
        self._spellings: dict[str, int] = {}

    def state(self, value: object) -> int:
        """The position of a state, or UNOBSERVED for None, NaN, and a blank, `?` or pandas.NA that names none."""
        if value is None or (isinstance(value, float | np.floating) and value != value):
            return UNOBSERVED
        text = str(value)
        state = self._spellings.get(text)
        if state is None:
            blank = text.strip() in ("", "?", "<NA>") and text not in self.states and text.strip() not in self.states
            state = UNOBSERVED if blank else find_state(self.name, self.states, text)
            if fault := self.fault(state):
                raise EvidenceError(fault)
            self._spellings[text] = state
        return state

    def fault(self, state: int) -> str | None:
        """Why this state number cannot be given, if it cannot."""
        if not UNOBSERVED <= state < len(self.states):
            return f"{self.name} has no state number {state} (use 0 to {len(self.states) - 1}, or -1 for unobserved)"
        if UNOBSERVED not in (state, self._given) and state != self._given:
            return (
                f"{self.name}={self.states[state]} contradicts {self.name}={self.states[self._given]}, which was "
                f"compiled in; to vary it, compile with --observe '{self.name}' instead"
            )
        return None


class Resolver:
    """Resolves names and states for one circuit."""

    def __init__(self, variables: Variables, roles: Roles) -> None:
        self._variables = variables
        self._roles = roles
        self._atoms: dict[str, Atom] = {}
        exact = variables.index.exact
        self._given = np.array([roles.given.get(name, UNOBSERVED) for name in variables.names], dtype=np.int32)
        self._fewest_states = min(map(len, variables.state_sets), default=0)
        self._has_given = bool((self._given >= 0).any())
        self._observed = np.array(sorted(exact[name] for name in roles.observed if name in exact), dtype=np.int64)

    def atom(self, name: str) -> Atom:
        """Raises EvidenceError for an atom that the circuit can neither use nor safely ignore."""
        atom = self._atoms.get(name)
        if atom is None:
            atom = self._find(str(name))
            if len(self._atoms) < _MAX_REMEMBERED and isinstance(name, str):
                self._atoms[name] = atom
        return atom

    def encode_one(self, evidence: Evidence | None) -> Ints:
        """A complete matrix of one row. Raises EvidenceError if the set is invalid."""
        row = self._given.copy()
        if evidence is not None:
            self._fill(row.data, evidence)
        if len(self._observed) and row[self._observed].min() < 0:
            raise EvidenceError(self._missing(row))
        return row[None]

    def encode(self, sets: Sequence[Evidence]) -> tuple[Ints, Errors]:
        matrix = np.full((len(sets), len(self._given)), UNOBSERVED, dtype=np.int32)
        errors: Errors = {}
        with ExitStack() as stack:
            for row, evidence in enumerate(sets):
                try:
                    self._fill(matrix[row].data, evidence)
                except EvidenceError as error:
                    errors[row] = str(error)
                    if len(errors) == _MAX_SUGGESTIONS:
                        stack.enter_context(without_suggestions())
        return matrix, errors

    def complete(self, matrix: Ints, errors: Errors) -> tuple[Ints, Errors]:
        """The matrix with compiled-in evidence merged in and invalid rows blank, and `errors` with those rows added."""
        if matrix.ndim != 2 or matrix.shape[1] != len(self._given) or matrix.dtype.kind not in "iu":
            raise EvidenceError(
                f"an evidence matrix holds integers, with a row for each set and a column for each of the circuit's "
                f"{len(self._given)} variables; this one holds {matrix.dtype} and has shape {matrix.shape}"
            )
        errors = self._state_errors(matrix) | errors
        states = np.array(matrix, dtype=np.int32, order="C", copy=bool(errors) or None)
        if self._has_given:
            states = np.maximum(states, self._given)
        if errors:
            states[list(errors)] = self._given
        if len(self._observed):
            for row in np.flatnonzero((states[:, self._observed] < 0).any(axis=1)).tolist():
                errors.setdefault(row, self._missing(states[row]))
        return states, errors

    def matching(self, patterns: Iterable[str], option: str) -> list[int]:
        """The variables that these atoms name, in the order asked for. `_` matches any object."""
        found: list[int] = []
        for pattern in map(str, patterns):
            exact = self._variables.index.find(pattern)
            matches = self._expand(pattern) if exact is None else [exact]
            if not matches:
                advice = f"; if the model has it, compile with --query '{pattern}'" if self._roles.pruned else ""
                close = did_you_mean(pattern, self._variables.names)
                raise QueryError(f"the {option} atom {pattern!r} is not in the circuit{advice}{close}")
            found += matches
        return list(dict.fromkeys(found))

    def _expand(self, pattern: str) -> list[int]:
        predicate, wanted = split_atom(pattern)
        if WILDCARD not in wanted:
            return []
        return [
            variable
            for variable, arguments in self._by_predicate.get((predicate, len(wanted)), ())
            if all(want in (WILDCARD, argument) for want, argument in zip(wanted, arguments, strict=True))
        ]

    @cached_property
    def _by_predicate(self) -> dict[tuple[str, int], list[tuple[int, list[str]]]]:
        groups: dict[tuple[str, int], list[tuple[int, list[str]]]] = {}
        for variable, (predicate, arguments) in enumerate(map(split_atom, self._variables.names)):
            groups.setdefault((predicate, len(arguments)), []).append((variable, arguments))
        return groups

    @cached_property
    def _ignored(self) -> NameIndex:
        return NameIndex(list(self._roles.ignored))

    @cached_property
    def _patterns(self) -> list[tuple[Pattern, list[frozenset[str] | range | None]]]:
        return [
            (pattern, [frozenset(each) if isinstance(each, tuple) else each for each in pattern.arguments])
            for pattern in self._roles.ignored_patterns
        ]

    def _find(self, name: str) -> Atom:
        roles, variables = self._roles, self._variables
        if name not in roles.ignored or name in variables.index.exact:
            variable = variables.index.find(name)
            if variable is not None:
                return Atom(variables.names[variable], variable, variables.states(variable), int(self._given[variable]))
        if (at := self._ignored.find(name)) is not None:
            name = self._ignored.names[at]
            return Atom(name, -1, roles.ignored[name], roles.given.get(name, UNOBSERVED))
        predicate, arguments = split_atom(name)
        for pattern, allowed in self._patterns:
            alike = canonical(pattern.predicate) == predicate and len(allowed) == len(arguments)
            if alike and all(map(_allows, allowed, arguments)):
                return Atom(canonical(name), -1, pattern.states, roles.given.get(canonical(name), UNOBSERVED))
        advice = f"; if the model has it, compile with --optional '{name}' or --observe" if roles.pruned else ""
        if WILDCARD in arguments:
            raise EvidenceError(f"{name} names no one atom; `_` gives values only when compiling")
        close = did_you_mean(name, chain(variables.names, roles.ignored))
        raise EvidenceError(f"unknown atom {name!r}: it is not in the circuit{advice}{close}")

    def _fill(self, row: memoryview, evidence: Evidence) -> None:
        if type(evidence) is not dict and not is_labelled(evidence):
            raise EvidenceError(f"an evidence set is a dict of atoms and states, not a {type(evidence).__name__}")
        plain = self._plain
        for name, value in evidence.items():
            # For a small circuit this loop takes as long as the passes, so exact spellings skip all the calls.
            variable, numbers = plain.get(name, _NOT_PLAIN)
            if (type(value) is str or type(value) is bool) and value in numbers:
                state = numbers[value]
            else:
                atom = self.atom(name)
                variable, state = atom.variable, atom.state(value)
                if variable < 0 or state < 0:
                    continue
            if 0 <= row[variable] != state:
                raise EvidenceError(f"{self._variables.names[variable]} is given twice, with different states")
            row[variable] = state

    @cached_property
    def _plain(self) -> dict[str, tuple[int, dict[object, int]]]:
        """The number and the states of each variable that was not compiled in."""
        variables, given = self._variables, self._roles.given
        numbers = list(map(_state_numbers, variables.state_sets))
        kinds = enumerate(zip(variables.names, variables.state_set_of.tolist(), strict=True))
        return {name: (variable, numbers[kind]) for variable, (name, kind) in kinds if name not in given}

    def _state_errors(self, matrix: Ints) -> Errors:
        sizes = self._variables.cardinalities
        if not matrix.size:
            return {}
        in_range = matrix.min() >= UNOBSERVED and (matrix.max() < self._fewest_states or (matrix < sizes).all())
        if in_range and not self._has_given:
            return {}
        wrong = (matrix >= 0) & (self._given >= 0) & (matrix != self._given)
        if not in_range:
            wrong |= (matrix >= sizes) | (matrix < UNOBSERVED)
        if not wrong.any():
            return {}
        rows = np.flatnonzero(wrong.any(axis=1))
        return {
            row: str(self.atom(self._variables.names[variable]).fault(int(matrix[row, variable])))
            for row, variable in zip(rows.tolist(), wrong[rows].argmax(axis=1).tolist(), strict=True)
        }

    def _missing(self, row: Ints) -> str:
        missing = self._observed[row[self._observed] < 0]
        others = f" (and {len(missing) - 1} more)" if len(missing) > 1 else ""
        return (
            f"{self._variables.names[missing[0]]}{others} must be given in every evidence set, because it was "
            "compiled with --observe; compile with --optional to leave it out"
        )


def _state_numbers(states: tuple[str, ...]) -> dict[object, int]:
    numbers: dict[object, int] = {state: at for at, state in enumerate(states)}
    if numbers.keys() == {*BOOLEAN}:
        numbers[False], numbers[True] = (numbers[state] for state in BOOLEAN)
    return numbers


def _allows(allowed: frozenset[str] | range | None, argument: str) -> bool:
    if isinstance(allowed, range):
        return bool(_WHOLE_NUMBER.fullmatch(argument)) and int(argument) in allowed
    return allowed is None or argument in allowed
