"""Reads BIF, as JavaBayes, bnlearn, aGrUM and pgmpy write it."""

from __future__ import annotations

import re
from collections.abc import Iterator

from relac.languages.model import NetworkModel
from relac.languages.networks.assembly import Assembly
from relac.languages.networks.formats.bif_entries import Entries
from relac.languages.networks.formats.numbers import parse_numbers
from relac.support.arrays import Floats
from relac.support.monitor import check_limits, polled
from relac.support.spelling import EXACT_NAME, EXACT_STATES, STRING, unescaped, unquoted
from relac.support.text import Source

# A property is free text up to its semicolon or the end of the line: braces and slashes mean nothing in it.
_PROPERTY = rf'(?<![^\s{{;])property[ \t"](?:[^;"\n]++|{STRING})*+'
_KEPT_OR_COMMENT = re.compile(rf"{STRING}|{_PROPERTY}|(//[^\n]*+|/\*.*?(?:\*/|\Z))", re.DOTALL)
_HEAD = re.compile(rf'\s*+(\w++)((?:[^{{}};"]++|{STRING})*+)\{{')
# A statement ends at a semicolon. That is optional after the list of states.
_STATEMENT = re.compile(
    rf'\s*+(?:(property\b(?:[^;"]++|{STRING})*+);'
    rf'|(type\b[^{{}};"]*+\{{(?:[^{{}};"]++|{STRING})*+\}})(?:\s*+;)?|((?:[^{{}};"]++|{STRING})*+);)'
)
_END = re.compile(r"\s*+\}\s*+;?")
_TYPE = re.compile(r"type\s++discrete\s*+(?:\[\s*+([0-9]{1,18})\s*+\]\s*+)?\{(.*)\}", re.DOTALL)
_ITEM = re.compile(rf'{STRING}|[^\s,"]++')
_VARIABLE = re.compile(rf'{STRING}|[^\s,|"]++')
_EXACT = re.compile(rf"property\s++({EXACT_NAME}|{EXACT_STATES})\s*+=\s*+({STRING})")
_FUNCTION = re.compile(r'property[\s"]++function\b[\s:="]*+(\w++)')

# The text of a statement, and its line.
Statements = list[tuple[str, int]]


def read_bif(source: Source) -> NetworkModel:
    text = source.text
    if "//" in text or "/*" in text:
        text = _KEPT_OR_COMMENT.sub(_without_comment, text)
    return _Reader(Source(source.file, text)).read()


def _without_comment(match: re.Match[str]) -> str:
    check_limits()
    return " " + "\n" * match[1].count("\n") if match[1] else match[0]


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.assembly = Assembly(source.file)
        # By the names in the file, which may only stand in for the real ones.
        self.exact_names: dict[str, str] = {}
        self.exact_states: dict[int, dict[str, str]] = {}
        self.rows: dict[str, Floats] = {}

    def read(self) -> NetworkModel:
        assembly, tables = self.assembly, []
        for keyword, head, statements in self.blocks():
            if keyword == "variable":
                self.variable(head, statements)
            elif keyword == "probability":
                tables.append((head, statements, assembly.line))
            elif keyword in ("decision", "utility"):
                raise assembly.unsupported(head, f"a {keyword} node")
            elif keyword != "network":
                raise assembly.error(f"expected 'variable' or 'probability', found {keyword[:40]!r}")
        for head, statements, assembly.line in tables:
            self.probability(head, statements)
        return assembly.model()

    def blocks(self) -> Iterator[tuple[str, str, Statements]]:
        text, at, line, counted = self.source.text.rstrip(), 0, 1, 0
        while at < len(text):
            check_limits()
            if not (head := _HEAD.match(text, at)):
                raise self.unexpected("'variable NAME {' or 'probability (...) {'", at)
            line += text.count("\n", counted, head.start(1))
            self.assembly.line, counted, at, statements = line, head.start(1), head.end(), []
            while statement := _STATEMENT.match(text, at):
                check_limits()
                group = statement.lastindex or 0
                line += text.count("\n", counted, statement.start(group))
                counted, at = statement.start(group), statement.end()
                if statement[group]:
                    statements.append((statement[group], line))
            if not (end := _END.match(text, at)):
                raise self.unexpected("'}' or a statement that ends in ';'", at)
            at = end.end()
            yield head[1], head[2].strip(), statements

    def unexpected(self, expected: str, at: int) -> Exception:
        rest = self.source.text[at:].lstrip()
        found = repr(rest[:40]) if rest else "the end of the file"
        return self.source.error(f"expected {expected}, found {found}", len(self.source.text) - len(rest or "\n"))

    def variable(self, head: str, statements: Statements) -> None:
        assembly, written = self.assembly, unquoted(head)
        exact: dict[str, tuple[str, ...]] = {}
        types = []
        for statement, _ in statements:
            if not statement.startswith("property"):
                types.append(statement)
            elif copy := _EXACT.match(statement):
                exact[copy[1]] = unescaped(copy[2])
        if len(types) != 1:
            raise assembly.error(f"variable {written} needs exactly one 'type discrete [N] {{ STATES }};'")
        states = self.states(written, types[0])
        name = exact.get(EXACT_NAME, [written])[0]
        if self.exact_names.setdefault(written, name) != name:
            raise assembly.error(f"variable {written} is declared twice")
        variable = assembly.variable(name, exact.get(EXACT_STATES, states))
        if EXACT_STATES in exact:
            if len(exact[EXACT_STATES]) != len(states):
                raise assembly.error(f"{EXACT_STATES} of {written} does not list one name for each state")
            self.exact_states[variable] = dict(zip(states, exact[EXACT_STATES], strict=True))

    def states(self, name: str, statement: str) -> tuple[str, ...]:
        if not (declared := _TYPE.fullmatch(statement)):
            if (kind := re.match(r"type\s++(\w++)", statement)) and kind[1] != "discrete":
                raise self.assembly.unsupported(name, f"a {kind[1][:40]} variable")
            raise self.assembly.error(f"expected 'type discrete [N] {{ STATES }};', found {statement[:40]!r}")
        if declared[1] is None:
            return _items(declared[2])
        states = _labels(declared[2], int(declared[1]))
        if len(states) != int(declared[1]):
            raise self.assembly.error(f"variable {name} declares {declared[1]} states, but lists {len(states)}")
        return states

    def probability(self, head: str, statements: Statements) -> None:
        assembly, line = self.assembly, self.assembly.line
        entries = Entries(assembly, self.scope(head))
        for statement, assembly.line in polled(statements):
            if statement[0] == "(":
                labels, _, numbers = statement[1:].rpartition(")")
                entries.add_row(self.row_states(entries.scope, labels), self.numbers(numbers))
            elif statement.startswith("table"):
                entries.add_whole("table", self.numbers(statement.removeprefix("table")))
            elif statement.startswith("default"):
                entries.add_whole("default", self.numbers(statement.removeprefix("default")))
            elif not statement.startswith("property"):
                raise assembly.error(f"expected 'table', 'default' or '(STATES) NUMBERS', found {statement[:40]!r}")
            elif function := _FUNCTION.match(statement):
                entries.function = function[1]
        assembly.line = line
        entries.finish()

    def scope(self, head: str) -> list[int]:
        names = [unquoted(word) for word in _VARIABLE.findall(head[1:-1])]
        children = _VARIABLE.findall(head[1:-1].partition("|")[0]) if "|" in head and '"' not in head else names[:1]
        if head[:1] + head[-1:] != "()" or len(children) != 1:
            raise self.assembly.error(f"expected 'probability (CHILD | PARENTS)', found {head[:60]!r}")
        return self.assembly.scope([self.exact_names.get(name, name) for name in names[1:] + names[:1]])

    def row_states(self, scope: list[int], text: str) -> tuple[int, ...]:
        labels = _labels(text, len(scope) - 1)
        if len(labels) != len(scope) - 1:
            title = self.assembly.title(scope)
            raise self.assembly.error(f"a row of {title} names {len(labels)} states for {len(scope) - 1} parents")
        if self.exact_states:
            labels = tuple(self.exact_states.get(v, {}).get(s, s) for v, s in zip(scope, labels, strict=False))
        return tuple(map(self.assembly.state, scope, labels))

    def numbers(self, text: str) -> Floats:
        if text not in self.rows:
            self.rows[text] = parse_numbers(text.replace(",", " "), self.source.file, self.assembly.line)
        return self.rows[text]


def _items(text: str) -> tuple[str, ...]:
    return tuple(map(unquoted, _ITEM.findall(text)) if '"' in text else text.replace(",", " ").split())


def _labels(text: str, count: int) -> tuple[str, ...]:
    """Commas are white space, unless only taking them alone as separators gives `count` states."""
    labels = _items(text)
    if len(labels) > count and '"' not in text and text.count(",") == count - 1:
        return tuple(label.strip() for label in text.split(","))
    return labels
