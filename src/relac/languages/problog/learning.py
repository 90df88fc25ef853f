"""The free numbers of a ProbLog program, written t(...), and the examples files of `problog lfi`."""

from __future__ import annotations

import math
import os
import re
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from relac.languages.learnable import Edit, Examples, FreeTable, Numbers, TextLearnable, distinct_names, number_text
from relac.languages.model import Model
from relac.languages.problog.model import Event, Learnable, Program
from relac.languages.problog.reading.syntax import Constants, Parser
from relac.languages.problog.terms import Term, is_ground, negated, operands, parts, show_atom
from relac.models.distributions import Table, entries_of
from relac.models.expressions import Number
from relac.models.probability import complement
from relac.models.request import Request
from relac.support.arrays import Floats
from relac.support.errors import EvidenceError, InputError
from relac.support.monitor import polled
from relac.support.text import Source

_EXTENSIONS = (".pl", ".ev", ".plp", ".problog")
_EVIDENCE = re.compile(rb"^[ \t]*+evidence\(.*\)[ \t]*+\.", re.MULTILINE)
_HEAD_BYTES = 4096
_SEPARATOR = re.compile(r"^[ \t]*+---.*", re.MULTILINE)
_VARIABLE = re.compile(r"[A-Z_]\w*")
# The words of a clause, and what only looks as if it held some.
_WORDS = re.compile(r"""%.*|/\*(?s:.*?)\*/|\b0'.|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|\w+""")
_NEEDS_NO_BRACKETS = re.compile(r"""\w+(?:\([\w,()]*\))?|\d+\.\d+|'[^']*'|"[^"]*"|\[[\w,]*\]""")
_ROUNDING = 1e-9

# For each head of a clause, the values of the further arguments of its t(...).
_Further = tuple[tuple[str, ...], ...]


class ProgramLearnable(TextLearnable):
    """A table has a number for each head of a clause, and last one for no head. t(_,X) has one for each value of X."""

    _model: Program
    advice = "write t(_) or t(0.3) in place of a probability that is to be learned"

    def __init__(self, model: Program, request: Request, ground: Callable[[Model], object]) -> None:
        self._model, self._source = model, model.source
        found: dict[Event, dict[_Further, None]] = {clause.event: {} for clause in model.learnable}
        own = {clause.event: self._table(clause) for clause in polled(model.learnable)}

        def note(event: Event, further: _Further) -> tuple[Number, ...]:
            found[event][further] = None
            return (1 / own[event].values.size,) * own[event].values.size

        if any(head.variables for clause in model.learnable for head in clause.heads):
            ground(replace(model, choose=note))
        # Each table's clause and values. A clause that is never reached has one table, as if it had no such arguments.
        self._instances = [
            (clause, further)
            for clause in model.learnable
            for further in sorted(found[clause.event]) or [((),) * len(clause.heads)]
        ]
        heads = _heads_of(model)
        titles = ((_title(clause, further, heads[clause.event]), clause.line) for clause, further in self._instances)
        self.tables = [
            replace(own[clause.event], name=name, owners=self._owners(clause, further, heads[clause.event]))
            for (clause, further), name in zip(self._instances, distinct_names(titles), strict=True)
        ]

    def _owners(self, clause: Learnable, further: _Further, atoms: list[str]) -> tuple[str, ...]:
        return *(head.name for head in clause.heads), *(_substituted(atom, clause, further) for atom in atoms)

    def _table(self, clause: Learnable) -> FreeTable:
        """As in ProbLog, several learnable heads share all that the fixed ones leave."""
        self._check(clause)
        learnable = np.array([*(head.learnable for head in clause.heads), False])
        values = np.array([*(math.nan if head.number is None else head.number for head in clause.heads), 0.0])
        unset = np.isnan(values)
        left, room = (complement(min(math.fsum(values[~unset & each]), 1.0)) for each in (True, ~learnable))
        if learnable.sum() == 1:
            values[unset] = left / 2
            values[-1], learnable[-1], unset[-1] = left / (1 + unset.any()), True, unset.any()
        else:
            values[unset] = left / max(unset.sum(), 1) or room / learnable.sum()
            values[learnable] = values[learnable] if values[learnable].any() else 1.0
            values[learnable] *= room / values[learnable].sum()
        return FreeTable("", (), "distribution", values, ~learnable, unset, shown=0 if len(clause.heads) == 1 else None)

    def _check(self, clause: Learnable) -> None:
        numbers = [head.number for head in clause.heads if head.number is not None]
        arguments = {frozenset(head.variables) for head in clause.heads if head.learnable}
        if any(head.number is None and not head.learnable for head in clause.heads):
            cause = "beside t(...), the probabilities of a disjunction must be numbers"
        elif not all(0 <= number <= 1 for number in numbers):
            cause = "a probability must be between 0 and 1"
        elif math.fsum(numbers) > 1 + _ROUNDING and sum(head.learnable for head in clause.heads) == 1:
            cause = "the probabilities of a disjunction add up to more than 1"
        elif len(arguments) > 1:
            cause = "every t(...) of a disjunction must have the same variables"
        elif not all(map(_VARIABLE.fullmatch, *arguments)):
            cause = "the further arguments of t(...) must be variables"
        else:
            return
        raise InputError(cause, self._model.file, clause.line)

    def symbolic(self, numbers: Sequence[Table]) -> Program:
        entries = {
            (clause.event, further): tuple(entries_of(table))
            for (clause, further), table in zip(self._instances, numbers, strict=True)
        }
        return replace(self._model, choose=lambda event, further: entries[event, further])

    def edits(self, numbers: Numbers) -> Iterator[Edit]:
        """A clause with t(_,X) becomes one for each value of X."""
        text = self._source.text
        copies: dict[tuple[int, int], list[str]] = {}
        for (clause, further), table, learned in polled(zip(self._instances, self.tables, numbers, strict=True)):
            copy = _with_numbers(text, clause, table.values if learned is None else learned)
            copies.setdefault(clause.span, []).append(_substituted(copy, clause, further))
        for (start, end), own in copies.items():
            before = text[text.rfind("\n", 0, start) + 1 : start]
            yield start, end, f"\n{before if before.isspace() else ''}".join(own)

    @staticmethod
    def has_examples(file: str) -> bool:
        if file.lower().endswith(_EXTENSIONS):
            return True
        # Looking into a pipe would use up its start. A file that cannot be read is reported by whoever reads it.
        with suppress(OSError):
            if os.path.isfile(file):
                with open(file, "rb") as stream:
                    return bool(_EVIDENCE.search(stream.read(_HEAD_BYTES)))
        return False

    @staticmethod
    def examples(model: Model, sources: Sequence[Source]) -> tuple[Model, list[Examples]]:
        return model, list(map(read_examples, sources))


def _heads_of(program: Program) -> dict[Event, list[str]]:
    heads = {clause.event: [head.name for head in clause.heads] for clause in program.learnable}
    for procedure in polled(program.procedures):
        for rule in procedure.rules:
            if rule.event in heads:
                heads[rule.event][rule.outcome] = show_atom(procedure.name, rule.head)
    return heads


def _with_numbers(text: str, clause: Learnable, numbers: Floats) -> str:
    pieces: list[str] = []
    done = clause.span[0]
    for head, number in zip(clause.heads, numbers, strict=False):
        if head.learnable:
            pieces += text[done : head.span[0]], number_text(number)
            done = head.span[1]
    return "".join([*pieces, text[done : clause.span[1]]])


def _values(clause: Learnable, further: _Further) -> dict[str, str]:
    return {
        variable: value if _NEEDS_NO_BRACKETS.fullmatch(value) else f"({value})"
        for head, own in zip(clause.heads, further, strict=True)
        for variable, value in zip(head.variables, own, strict=False)
    }


def _substituted(text: str, clause: Learnable, further: _Further) -> str:
    values = _values(clause, further)
    return _WORDS.sub(lambda word: values.get(word[0], word[0]), text) if values else text


def _title(clause: Learnable, further: _Further, atoms: list[str]) -> str:
    heads = ";".join(atoms)
    others = [
        f"{name}={value}" for name, value in _values(clause, further).items() if name not in _WORDS.findall(heads)
    ]
    return _substituted(heads, clause, further) + (f" for {', '.join(others)}" if others else "")


def read_examples(source: Source) -> Examples:
    """A line that starts with --- ends an example, and an empty one is dropped."""
    ends = [number for number, line in enumerate(polled(source.text.split("\n")), 1) if _SEPARATOR.match(line)]
    sets: dict[int, dict[str, bool]] = {}
    lines: dict[int, int] = {}
    literals = _evidence_in(replace(source, text=_SEPARATOR.sub("", source.text) + "\n"))
    for atom, value, line in polled(sorted(literals, key=lambda literal: literal[2])):
        example = bisect(ends, line)
        if sets.setdefault(example, {}).setdefault(atom, value) != value:
            raise EvidenceError(f"{atom} is given as both true and false in one example", source.file, line)
        lines.setdefault(example, line)
    return Examples(source.file, list(sets.values()), list(lines.values()))


def _evidence_in(source: Source) -> Iterator[tuple[str, bool, int]]:
    fault = "an examples file holds only evidence(ATOM), evidence(ATOM,true) and evidence(ATOM,false) on ground atoms"
    for clause, line in Parser(source, Constants({})).clauses():
        if isinstance(clause, dict):
            for (name, _, value), facts in clause.items():
                if value is None:
                    raise EvidenceError(fault, source.file, facts[0].line)
                yield from ((show_atom(name, fact.head), value, fact.line) for fact in facts)
        elif (found := _literal(clause)) is None:
            raise EvidenceError(fault, source.file, line)
        else:
            yield *found, line


def _literal(clause: Term) -> tuple[str, bool] | None:
    arguments = operands(clause, "evidence") or (*operands(clause, "evidence", arity=1), "true")
    if len(arguments) < 2 or arguments[1] not in ("true", "false") or not is_ground(arguments):
        return None
    inner = negated(arguments[0])
    atom = parts(inner[0] if inner else arguments[0])
    return (show_atom(*atom), (arguments[1] == "true") != bool(inner)) if atom else None


LEARNABLE = ProgramLearnable
