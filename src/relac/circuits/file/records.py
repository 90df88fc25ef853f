"""The roles of a circuit's atoms as JSON values, and checked access to JSON from a file. A fault is a ValueError."""

from __future__ import annotations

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
    return {
        "pruned": bool(roles.pruned),
        "has_likelihood": bool(roles.has_likelihood),
        "queried": None if roles.queried is None else sorted(roles.queried),
        "observed": sorted(roles.observed),
        "given": {atom: int(roles.given[atom]) for atom in sorted(roles.given)},
        "ignored": [{"states": states, "atoms": atoms} for states, atoms in ignored.items()],
        "ignored_patterns": [_pattern_to_json(pattern) for pattern in roles.ignored_patterns],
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
    )
    known = variables.index.exact
    require(all(atom in known for atom in roles.observed), "an observed atom is not a variable")
    require(all(atom in known for atom in roles.queried or ()), "a queried atom is not a variable")
    for atom, state in roles.given.items():
        states = variables.states(known[atom]) if atom in known else ignored.get(atom, ())
        require(type(state) is int and 0 <= state < len(states), "compiled-in evidence names no atom or state")
    return roles


def _pattern(record: object) -> Pattern:
    arguments = tuple(map(_argument, field_of(record, "arguments", list)))
    return Pattern(field_of(record, "predicate", str), arguments, states_of(field_of(record, "states", list)))


def _argument(record: object) -> tuple[str, ...] | range | None:
    if isinstance(record, dict):
        return range(*(field_of(record, key, int) for key in ("start", "stop", "step")))
    return None if record is None else names_of(record, "objects")
