"""The roles of a circuit's atoms as JSON values, and checked access to JSON from a file. A fault is a ValueError."""

from __future__ import annotations

import math
from typing import Any

from relac.models.roles import Pattern, Roles
from relac.models.variables import Variables


def require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def field_of(record: object, key: str, *kinds: type) -> Any:
    if not isinstance(record, dict) or key not in record or type(record[key]) not in kinds:
        raise ValueError(f"the field {key} is missing or of the wrong type")
    if isinstance(record[key], str):
        names_of([record[key]], key)
    return record[key]


def names_of(listed: Any, what: str) -> tuple[str, ...]:
    require(isinstance(listed, list) and set(map(type, listed)) <= {str}, f"the {what} are not a list of names")
    try:
        "".join(listed).encode()
    except UnicodeEncodeError:
        raise ValueError(f"the text of the {what} is not Unicode") from None
    return tuple(listed)


def states_of(listed: object) -> tuple[str, ...]:
    states = names_of(listed, "states")
    require(0 < len(states) == len(set(states)), "a variable has no states, or one of them twice")
    return states


def roles_to_json(roles: Roles) -> dict[str, object]:
    ignored: dict[tuple[str, ...], list[str]] = {}
    for atom in sorted(roles.ignored):
        ignored.setdefault(roles.ignored[atom], []).append(atom)
    optional = {
        "impossible": roles.impossible,
        "exact_mpe": bool(roles.exact_mpe),
        "selectors": dict(sorted(roles.selectors.items())),
        "utilities": {atom: list(map(float, roles.utilities[atom])) for atom in sorted(roles.utilities)},
        "decisions": sorted(roles.decisions),
        "labels": dict(sorted(roles.labels.items())),
        "alike": dict(roles.alike),
        "log_scale": float(roles.log_scale),
        "log_given": float(roles.log_given),
    }
    return {
        "pruned": bool(roles.pruned),
        "has_likelihood": bool(roles.has_likelihood),
        "queried": None if roles.queried is None else sorted(roles.queried),
        "observed": sorted(roles.observed),
        "given": {atom: int(roles.given[atom]) for atom in sorted(roles.given)},
        "ignored": [{"states": states, "atoms": atoms} for states, atoms in ignored.items()],
        "ignored_patterns": [_pattern_to_json(pattern) for pattern in roles.ignored_patterns],
        **{key: value for key, value in optional.items() if value},
    }


def _pattern_to_json(pattern: Pattern) -> dict[str, object]:
    arguments = [
        {"start": each.start, "stop": each.stop, "step": each.step} if isinstance(each, range) else each
        for each in pattern.arguments
    ]
    return {"predicate": pattern.predicate, "arguments": arguments, "states": pattern.states}


def roles_from_json(metadata: object, variables: Variables) -> Roles:
    queried = field_of(metadata, "queried", list, type(None))
    ignored: dict[str, tuple[str, ...]] = {}
    for group in field_of(metadata, "ignored", list):
        ignored |= dict.fromkeys(
            names_of(field_of(group, "atoms", list), "atoms"), states_of(field_of(group, "states", list))
        )
    roles = Roles(
        queried=None if queried is None else frozenset(names_of(queried, "queried atoms")),
        observed=frozenset(names_of(field_of(metadata, "observed", list), "observed atoms")),
        given=field_of(metadata, "given", dict),
        ignored=ignored,
        ignored_patterns=tuple(map(_pattern, field_of(metadata, "ignored_patterns", list))),
        pruned=field_of(metadata, "pruned", bool),
        has_likelihood=field_of(metadata, "has_likelihood", bool),
        impossible=_optional(metadata, "impossible", str),
        exact_mpe=_optional(metadata, "exact_mpe", bool),
        selectors=_names_by_atom(metadata, "selectors"),
        utilities={atom: _utilities(values) for atom, values in _optional(metadata, "utilities", dict).items()},
        decisions=frozenset(names_of(_optional(metadata, "decisions", list), "decisions")),
        labels=_names_by_atom(metadata, "labels"),
        alike=_names_by_atom(metadata, "alike"),
        log_scale=_optional(metadata, "log_scale", float),
        log_given=_optional(metadata, "log_given", float),
    )
    known = variables.index.exact
    require(all(atom in known for atom in roles.observed), "an observed atom is not a variable")
    require(set(roles.queried or ()) <= {*known, *roles.alike}, "a queried atom is not a variable")
    require(all(a not in known and b in known for a, b in roles.alike.items()), "a group of atoms has no variable")
    require(math.isfinite(roles.log_scale) and abs(roles.log_given) < 2**60, "the scale is not a number")
    for atom, state in roles.given.items():
        states = variables.states(known[atom]) if atom in known else ignored.get(atom, ())
        require(type(state) is int and 0 <= state < len(states), "compiled-in evidence names no atom or state")
    for atom, selector in roles.selectors.items():
        require(atom in known and selector in known, "an intervention names no variable")
        require(variables.states(known[selector])[1:] == variables.states(known[atom]), "a selector has other states")
    for atom, values in roles.utilities.items():
        require(atom in known and len(values) == len(variables.states(known[atom])), "utilities fit no variable")
    return roles


def _optional(metadata: object, key: str, kind: type) -> Any:
    """A field that is written only when it is not empty."""
    return field_of(metadata, key, kind) if isinstance(metadata, dict) and key in metadata else kind()


def _names_by_atom(metadata: object, key: str) -> dict[str, str]:
    names: dict[str, str] = _optional(metadata, key, dict)
    names_of([*names, *names.values()], key)
    return names


def _utilities(listed: Any) -> tuple[float, ...]:
    finite = isinstance(listed, list) and all(type(value) is float and math.isfinite(value) for value in listed)
    require(finite, "a utility is not a number")
    return tuple(listed)


def _pattern(record: object) -> Pattern:
    arguments = tuple(map(_argument, field_of(record, "arguments", list)))
    return Pattern(field_of(record, "predicate", str), arguments, states_of(field_of(record, "states", list)))


def _argument(record: object) -> tuple[str, ...] | range | None:
    if isinstance(record, dict):
        return range(*(field_of(record, key, int) for key in ("start", "stop", "step")))
    return None if record is None else names_of(record, "objects")
