"""Ace's literal map, which says what each literal of a circuit stands for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from relac.support.bounds import MAX_STATES
from relac.support.errors import InputError
from relac.support.monitor import polled
from relac.support.text import Source

# Starts the comment in which relac keeps what the format has no place for.
_NOTE = "c relac "
_LINE = re.compile(r".*\n?")
# The fewest fields of each kind of line, "cc" included.
_FIELDS = {"K": 3, "S": 3, "N": 3, "v": 3, "t": 3, "V": 4, "T": 4, "I": 7, "P": 5, "C": 5}


@dataclass
class LiteralMap:
    logical_variables: int = 0
    weights: dict[int, float] = field(default_factory=dict)
    # The number of states of each variable, and the literal of each (variable, state).
    sizes: dict[str, int] = field(default_factory=dict)
    indicators: dict[tuple[str, int], int] = field(default_factory=dict)
    note: str | None = None


def read_lmap(source: Source) -> LiteralMap:
    lmap = LiteralMap()
    for number, match in polled(enumerate(_LINE.finditer(source.text), 1)):
        line = match[0].strip()
        if line.startswith(_NOTE):
            lmap.note = line.removeprefix(_NOTE)
        elif line.startswith("cc$"):
            try:
                _read_line(lmap, line.split("$"))
            except InputError as error:
                raise InputError(error.cause, source.file, number) from None
            except ValueError:
                raise InputError(f"expected a number in {line[:60]!r}", source.file, number) from None
    if len(lmap.weights) != 2 * lmap.logical_variables:
        raise InputError(
            f"{2 * lmap.logical_variables:,} literals are announced, {len(lmap.weights):,} given", source.file
        )
    if not lmap.indicators and lmap.note is None:
        raise InputError("not a literal map of a network: it has no indicators", source.file)
    if sum(lmap.sizes.values()) - len(lmap.indicators) > MAX_STATES:
        raise InputError("the variables have far more states than the map has indicators", source.file)
    return lmap


def _read_line(lmap: LiteralMap, fields: list[str]) -> None:
    kind = fields[1]
    if len(fields) < _FIELDS.get(kind, math.inf):
        raise InputError(f"not a line of a literal map: {'$'.join(fields)[:60]!r}")
    if kind == "K" and fields[2] != "ALWAYS_SUM":
        raise InputError(f"a circuit of kind {fields[2][:40]} maximises; only ALWAYS_SUM is supported")
    if kind == "S" and fields[2] != "NORMAL":
        raise InputError(f"weights in the space {fields[2][:40]} are not supported; only NORMAL is")
    if kind == "N":
        if lmap.weights:
            raise InputError("the number of logical variables must come before the literals")
        lmap.logical_variables = int(fields[2])
    elif kind == "V":
        if not fields[2] or fields[2] in lmap.sizes or not 0 < int(fields[3]) <= MAX_STATES:
            raise InputError(f"variable {fields[2]!r} needs a name of its own and 1 to {MAX_STATES:,} states")
        lmap.sizes[fields[2]] = int(fields[3])
    elif kind in ("I", "P", "C"):
        _read_literal(lmap, fields)


def _read_literal(lmap: LiteralMap, fields: list[str]) -> None:
    literal, weight = int(fields[2]), float(fields[3])
    if not 0 < abs(literal) <= lmap.logical_variables or literal in lmap.weights:
        raise InputError(f"literal {fields[2][:20]} is out of range, or given twice")
    if not 0 <= weight < math.inf:
        raise InputError(f"literal {literal} has weight {weight}; weights must be finite and not negative")
    if fields[4] == "X":
        raise InputError(f"literal {literal} is maximised over; only circuits of sums and products are supported")
    lmap.weights[literal] = weight
    if fields[1] == "I":
        state = (fields[5], int(fields[6]))
        if not 0 <= state[1] < lmap.sizes.get(state[0], 0) or state in lmap.indicators:
            raise InputError(f"state {fields[6][:20]} of {state[0]} is not declared, or has two indicators")
        lmap.indicators[state] = literal


def lmap_lines(
    names: Sequence[str], sizes: Sequence[int], tables: Sequence[int], weights: Sequence[float], note: str
) -> Iterator[str]:
    """Leaf i is literal i + 1. The first leaves are the indicators of each variable in turn.

    `tables` has the size of each variable's table, which Ace's `evaluate` checks against the network.
    """
    yield f"{_NOTE}{note}\ncc$K$ALWAYS_SUM\ncc$S$NORMAL\ncc$N${len(weights)}\ncc$v${len(names)}\n"
    yield from (f"cc$V${name}${size}\n" for name, size in zip(names, sizes, strict=True))
    yield f"cc$t${len(names)}\n"
    yield from (f"cc$T${name}${size}\n" for name, size in zip(names, tables, strict=True))
    states = (f"{name}${state}" for name, size in zip(names, sizes, strict=True) for state in range(size))
    for literal, weight in polled(enumerate(weights, 1)):
        state = next(states, "")
        yield f"cc$C$-{literal}$1.0$+$\ncc${'I' if state else 'C'}${literal}${weight!r}$+${state}\n"
