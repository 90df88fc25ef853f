"""Writes an .rdef domain of any size for one of the .rbn models in this folder.

python data/generate.py alarm PEOPLE
python data/generate.py blocks LOCATIONS BLOCKS
python data/generate.py mastermind COLORS ROUNDS PEGS
python data/generate.py students PROFESSORS STUDENTS
"""

from __future__ import annotations

import argparse
import inspect
import math
from collections.abc import Iterable, Mapping, Sequence

Pairs = Iterable[tuple[str, str]]

STUDENT_RATES = {
    "fame_rate": 0.3,
    "grant_rate_famous": 0.75,
    "grant_rate_other": 0.25,
    "funding_with_grant": 3,
    "success_rate_famous": 0.85,
    "success_rate_other": 0.55,
}


class Domain:
    def __init__(self, objects: Sequence[str] = (), **types: Sequence[str]) -> None:
        self.objects = [*objects, *(name for names in types.values() for name in names)]
        self.declarations: list[str] = []
        self.data: list[str] = []
        for name, members in types.items():
            self.predefined(name, "Domain", [(member,) for member in members])

    def declare(self, name: str, types: str, valtype: str, default: str, role: str) -> None:
        arity = len(types.split(",")) if types else 0
        self.declarations.append(
            f'<Rel name="{name}" arity="{arity}" argtypes="{types}" valtype="{valtype}" default="{default}" '
            f'type="{role}"/>'
        )

    def predefined(self, name: str, types: str, tuples: Iterable[Sequence[str]]) -> None:
        self.declare(name, types, "boolean", "false", "predefined")
        if args := "".join(f"({','.join(each)})" for each in tuples):
            self.data.append(f'<d rel="{name}" args="{args}" val="true"/>')

    def number(self, name: str, value: float) -> None:
        self.declare(name, "", "numeric", str(value), "predefined")

    def text(self, **probabilistic: str) -> str:
        for name, types in probabilistic.items():
            self.declare(name, types, "boolean", "?", "probabilistic")
        objects = [f'<obj ind="{at}" name="{name}"/>' for at, name in enumerate(self.objects)]
        data = _element("DataForInputDomain", _element("Domain", objects) + _element("PredefinedRels", self.data))
        root = _element("root", _element("Relations", self.declarations) + _element("Data", data))
        return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', *root, ""])


def _element(tag: str, lines: list[str]) -> list[str]:
    return [f"<{tag}>", *(f"  {line}" for line in lines), f"</{tag}>"]


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number + 1}" for number in range(count)]


def alarm(people: int) -> str:
    """One long street. The two nearest houses on each side are neighbors, and every seventh person is a prankster."""
    names = _numbered("p", people)
    near = [(i, j) for i in range(people) for j in range(max(i - 2, 0), min(i + 3, people)) if i != j]
    domain = Domain(names)
    domain.predefined("neighbor", "Domain,Domain", [(names[i], names[j]) for i, j in near])
    domain.predefined("prankster", "Domain", [(name,) for name in names[::7]])
    return domain.text(burglary="Domain", alarm="Domain", calls="Domain,Domain", alarmed="Domain")


def blocks(locations: int, blocks: int) -> str:
    """A square grid, filled row by row."""
    names, width = _numbered("l", locations), math.ceil(math.sqrt(locations))
    leftof = [(names[at - 1], names[at]) for at in range(locations) if at % width]
    belowof = [(names[at], names[at - width]) for at in range(width, locations)]
    return block_map(names, _numbered("b", blocks), leftof, belowof)


def block_map(locations: Sequence[str], blocks: Sequence[str], leftof: Pairs, belowof: Pairs) -> str:
    domain = Domain(location=locations, block=blocks)
    domain.predefined("leftof", "location,location", leftof)
    domain.predefined("belowof", "location,location", belowof)
    domain.predefined("longest", "location", [locations[-1:]])
    return domain.text(
        blocks="block,location", blocked="location", path="location,location,location", connected="location,location"
    )


def mastermind(colors: int, rounds: int, pegs: int) -> str:
    domain = Domain(color=_numbered("c", colors), round=_numbered("r", rounds), peg=_numbered("p", pegs))
    domain.predefined("last_peg", "peg", [(f"p{pegs}",)])
    return domain.text(
        true_color="peg,color",
        guessed_color="peg,color,round",
        **dict.fromkeys(["paired", "placed", "found"], "peg,peg,round"),
        **dict.fromkeys(["white", "black"], "peg,round"),
    )


def students(professors: int, students: int, *, rates: Mapping[str, float] = STUDENT_RATES) -> str:
    domain = Domain(professor=_numbered("p", professors), student=_numbered("s", students))
    for name, rate in rates.items():
        domain.number(name, rate)
    return domain.text(famous="professor", granted="professor", advisor="student,professor", success="student")


def size(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description="Print an .rdef domain for one of the example models.")
    commands = parser.add_subparsers(required=True)
    for generate in (alarm, blocks, mastermind, students):
        command = commands.add_parser(generate.__name__)
        command.set_defaults(generate=generate)
        for name in inspect.getfullargspec(generate).args:
            command.add_argument(name, type=size)
    sizes = vars(parser.parse_args())
    print(sizes.pop("generate")(**sizes), end="")


if __name__ == "__main__":
    main()
