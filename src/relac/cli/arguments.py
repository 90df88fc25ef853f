"""The commands, their options and their help. Imports nothing heavy, so that --help answers at once."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import NoReturn

from relac import __version__
from relac.cli import option_types
from relac.cli.console import width_of
from relac.cli.learn_options import add_learn_options
from relac.models.options import BACKENDS, ENCODINGS
from relac.support.errors import did_you_mean

ANSWER_FORMATS = ("table", "jsonl", "json", "csv", "tsv", "parquet", "xlsx")
EXPORT_FORMATS = ("cnf", "nnf", "ace", "net", "bif", "uai", "xmlbif", "xdsl", "dne", "dsc")

_ABOUT = """\
Exact inference for relational probabilistic models: compile a model once into
an arithmetic circuit, then answer any number of evidence sets from it."""
_START = """\
to start:
  relac examples data
  relac compile data/alarm.rbn data/street.rdef -o alarm.ac
  relac eval alarm.ac data/calls.csv --query 'burglary(holmes)'

models:    .rbn with its .rdef or .rst, .pl, .pbn, .mln, .net, .bif, XMLBIF,
           .xdsl, .dne, .dsc, .oobn, .uai, .cnf; each may be compressed
evidence:  .csv, .tsv, .parquet, .xlsx, .jsonl, .json, .inst, .evid, .db, the
           cases of an .rdef
status:    0 done, 1 bad input, 2 bad usage, 3 a limit was reached

`relac COMMAND --help` lists a command's options."""
# The summary of each command, and examples of it.
_COMMANDS = {
    "compile": (
        "compile a model into a circuit file",
        "relac compile net.bif -o net.ac",
        "relac compile alarm.rbn street.rdef --query 'burglary(_)' --optional 'calls(_,_)' -o alarm.ac",
    ),
    "eval": (
        "answer evidence sets from a circuit",
        "relac eval net.ac --given smoke=yes --query lung",
        "relac eval net.ac rows.csv -o answers.parquet",
        """echo '{"smoke": "yes"}' | relac eval net.ac - --mpe --format jsonl""",
    ),
    "query": (
        "compile and answer at once, writing no circuit",
        "relac query program.pl",
        "relac query net.bif --given smoke=yes --joint lung --joint bronc",
        "relac query net.bif --evidence rows.csv --query lung --format csv",
    ),
    "info": ("show what a model or circuit holds, and its size", "relac info net.ac --json"),
    "ground": (
        "show the part of a model that a query needs, or write it out ground",
        "relac ground alarm.rbn street.rdef --query 'burglary(holmes)' --optional 'calls(_,_)'",
        "relac ground alarm.rbn street.rdef -o street.net",
    ),
    "export": (
        "write a model or circuit in another tool's format",
        "relac export net.xdsl --format bif -o net.bif",
        "relac export net.ac --format ace -o for-ace.ac",
    ),
    "draw": (
        "draw a model, the part that a query needs, or a small circuit",
        "relac draw net.bif --query lung --observe smoke -o net.svg",
    ),
    "sample": (
        "draw exact samples from a circuit, given evidence",
        "relac sample net.ac -n 1000 --seed 1 --given smoke=yes -o samples.csv",
    ),
    "learn": (
        "fit a model's numbers to data",
        "relac learn net.bif --data rows.csv -o fitted.bif",
        "relac learn program.pl --data examples.pl -o fitted.pl --json",
    ),
    "examples": ("copy the example models into a folder", "relac examples data"),
}


_Group = argparse._ArgumentGroup


class UsageError(Exception):
    """The command line is wrong. Status 2."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message)

    def parse(self, words: Sequence[str]) -> argparse.Namespace:
        options, unknown = self.parse_known_intermixed_args(words)
        if unknown:
            flag = next((word.partition("=")[0] for word in unknown if word.startswith("-")), None)
            close = did_you_mean(flag or "", self._option_string_actions)
            self.error(f"unknown option {flag}{close}" if flag else f"unexpected argument {unknown[0]!r}")
        return options


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Raises SystemExit after printing help or the version."""
    if not words or words[0] not in _COMMANDS:
        _without_command(words)
    command = words[0]
    summary, *examples = _COMMANDS[command]
    parser = _parser(
        f"relac {command}",
        f"{summary[0].upper()}{summary[1:]}.",
        "\n  ".join(["examples:", *examples]),
        _USAGE[command],
    )
    for add in _OPTIONS[command]:
        add(parser)
    parser.set_defaults(command=command)
    return parser.parse(words[1:])


def help_command(words: Sequence[str]) -> str:
    return f"relac {words[0]} --help" if words and words[0] in _COMMANDS else "relac --help"


def _parser(name: str, about: str, epilog: str, usage: str) -> _Parser:
    # Left to find the width itself, argparse imports shutil and with it three compressors, on every run.
    layout = partial(argparse.RawDescriptionHelpFormatter, width=width_of(sys.stdout) - 2)
    return _Parser(name, f"{name} {usage}", about, epilog, formatter_class=layout, allow_abbrev=False)


def _without_command(words: Sequence[str]) -> NoReturn:
    listing = "\n".join(f"  {name:10}{summary}" for name, (summary, *_) in _COMMANDS.items())
    parser = _parser("relac", f"{_ABOUT}\n\ncommands:\n{listing}", _START, "COMMAND ...")
    parser.add_argument("--version", action="version", version=f"relac {__version__}")
    if not words:
        parser.print_help(sys.stderr)
        raise SystemExit(2)
    if words[0] == "help":
        parse([*words[1:2], "--help"])
    if words[0].startswith("-"):
        parser.parse(words[:1])
    close = did_you_mean(words[0], _COMMANDS) or f"; the commands are {', '.join(_COMMANDS)}"
    raise UsageError(f"unknown command {words[0]!r}{close}")


def _repeated(
    group: _Group, flag: str, metavar: str, help: str, kind: Callable[[str], object] = option_types.name
) -> None:
    group.add_argument(flag, action="append", default=[], metavar=metavar, help=help, type=kind)


def _model(parser: _Parser) -> None:
    parser.add_argument("file", metavar="MODEL", help="a model in any format that `relac --help` lists, or -")
    _domain(parser)
    _allow_read(parser)


def _model_or_circuit(parser: _Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="a model or a circuit")
    _domain(parser)
    _allow_read(parser)


def _domain(parser: _Parser) -> None:
    parser.add_argument(
        "domain", metavar="DOMAIN", nargs="?", help="the .rdef or .rst of an .rbn model, or the .db of an .mln"
    )
    meaning = "the tuples of a known relation, one a row of a table with a header"
    parser.add_argument(
        "--facts", action="append", default=[], metavar="NAME=FILE", type=option_types.named_file, help=meaning
    )


def _allow_read(parser: _Parser) -> None:
    meaning = "let a ProbLog program consult files in this folder, besides its own"
    parser.add_argument("--allow-read", action="append", default=[], metavar="FOLDER", help=meaning)


def _circuit(parser: _Parser) -> None:
    parser.add_argument("file", metavar="CIRCUIT", help="written by `relac compile`, or Ace's .ac beside its .lmap")


def _output(parser: _Parser, help: str, required: bool = False) -> None:
    parser.add_argument("-o", "--output", metavar="OUT", required=required, help=help)


def _known_values(group: _Group, meaning: str) -> None:
    _repeated(group, "--given", "ATOM=VALUE", meaning, option_types.assignment)
    _repeated(group, "--param", "NAME=VALUE", "the value of a named parameter", option_types.parameter)


def _normalize(group: _Group) -> None:
    group.add_argument("--normalize", action="store_true", help="rescale every row of every table to sum to 1")


def _backend(group: _Group) -> None:
    group.add_argument("--backend", choices=BACKENDS, default="auto", help="default: auto")


def _request(parser: _Parser) -> None:
    group = parser.add_argument_group("what to compile", "Options that take an atom can be repeated; _ is any object.")
    _repeated(group, "--query", "ATOM", "marginals wanted; with none, here or in the model, all is compiled")
    _repeated(group, "--observe", "ATOM", "will be given in every evidence set, which shrinks the network")
    _repeated(group, "--optional", "ATOM", "may or may not be given later")
    _repeated(group, "--evidence", "FILE", "values known now; `query` answers a file of several sets one by one", str)
    _known_values(group, "a value known now, and compiled in")
    _repeated(
        group, "--do", "ATOM=VALUE", "intervene: cut the atom from its parents and set it", option_types.assignment
    )
    _repeated(group, "--intervene", "ATOM", "`eval` may then set it with --do, or leave it alone")
    group.add_argument("--saved-evidence", action="store_true", help="give the evidence that the model's file holds")
    group.add_argument("--likelihood", action="store_true", help="with --query, also keep what P(e) needs")
    _normalize(group)


def _markov_logic(parser: _Parser) -> None:
    group = parser.add_argument_group("Markov logic")
    _repeated(group, "--closed", "PREDICATE", "its atoms that no database lists are false")
    _repeated(group, "--open", "PREDICATE", "its atoms that no database lists are unknown")
    group.add_argument("--divide-weights", action="store_true", help="share a formula's weight among its clauses")


def _compiler(parser: _Parser) -> None:
    group = parser.add_argument_group("how to compile")
    group.add_argument(
        "--families", action="store_true", help="make one pass give every P(child, parents | e); `query` prints them"
    )
    group.add_argument(
        "--mpe", action="store_true", help="keep the whole model for the most probable explanation; `query` prints it"
    )
    _repeated(group, "--map", "ATOM", "prepare the most probable joint state of these atoms; `query` prints it")
    _backend(group)
    group.add_argument(
        "--encoding",
        choices=ENCODINGS,
        default="auto",
        help="of the CNF; primula is the binary-indicator encoding (default: auto)",
    )


def _queries(group: _Group) -> None:
    meaning = "a likelihood for each state, which multiplies its probability"
    _repeated(group, "--soft", "ATOM=L1,L2,...", meaning, option_types.likelihoods)
    _repeated(group, "--joint", "ATOM", "repeat it for each variable of one joint table")
    group.add_argument("--gradient", action="store_true", help="of log P(e), by named parameter and table entry")
    group.add_argument("--top", metavar="K", type=option_types.positive, help="the K best states of --mpe or --map")
    group.add_argument("--predict", action="store_true", help="add best:ATOM, each reported atom's likeliest state")
    _repeated(group, "--keep", "COLUMN", "carry this column into the answers; it is not evidence")


def _running(parser: _Parser, engines: bool = True) -> None:
    group = parser.add_argument_group("how to evaluate")
    if engines:
        group.add_argument("--engine", choices=("native", "numpy"), default="native", help="default: native")
    group.add_argument("--threads", metavar="N", type=option_types.positive, help="default: one a core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; needs relac[dask]")


def _table_output(parser: _Parser) -> None:
    _output(parser, "write here, not to standard output; FOLDER/ gets a file for each partition")
    parser.add_argument("--format", choices=ANSWER_FORMATS, help="default: by the extension of -o, or else table")


def _reading(parser: _Parser) -> None:
    group = parser.add_argument_group("reading evidence")
    group.add_argument(
        "--id",
        metavar="NAME",
        type=option_types.name,
        help="a column to carry into the answers (default: one called id)",
    )
    group.add_argument("--ignore-unknown", action="store_true", help="pass over columns that are not in the model")
    group.add_argument("--state-numbers", action="store_true", help="a cell is a state's position from 0, not its name")
    group.add_argument("--evid-layout", choices=("single", "counted"), help="of an .evid file that reads both ways")


def _common(parser: _Parser) -> None:
    parser.add_argument(
        "--text-encoding", metavar="NAME", type=option_types.encoding, help="of input files (default: UTF-8)"
    )
    group = parser.add_argument_group("limits", "Past a limit relac stops with status 3, and says how far it got.")
    group.add_argument("--time-limit", metavar="SECONDS", type=option_types.seconds)
    group.add_argument(
        "--memory-limit",
        metavar="SIZE",
        type=option_types.size,
        help="such as 500M or 4G (default: 3/4 of the machine's)",
    )


def _compile(parser: _Parser) -> None:
    _output(parser, "the circuit file to write", required=True)


def _eval(parser: _Parser) -> None:
    parser.add_argument(
        "evidence",
        metavar="EVIDENCE_FILE",
        nargs="*",
        default=[],
        help=".csv, .tsv, .parquet or .xlsx (a column is an atom, a row is a set, empty or ? is unobserved), "
        ".jsonl, .json, .inst, .evid, .rdef, or - for standard input; with none, one empty set is answered",
    )
    group = parser.add_argument_group("what to answer")
    _known_values(group, "add this to every evidence set")
    _repeated(group, "--query", "ATOM", "report only these marginals; _ is any object")
    group.add_argument("--families", action="store_true", help="every P(child, parents | e)")
    group.add_argument("--mpe", action="store_true", help="the most probable explanation, and its probability")
    _repeated(group, "--map", "ATOM", "the most probable joint state of these atoms, with the rest summed out")
    _repeated(group, "--do", "ATOM=VALUE", "set an atom that was compiled with --intervene", option_types.assignment)
    _queries(group)


def _query(parser: _Parser) -> None:
    _queries(parser.add_argument_group("what else to answer"))


def _json(parser: _Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def _ground(parser: _Parser) -> None:
    _output(parser, "write the ground network (.net, .bif or .uai), not a summary")


def _export(parser: _Parser) -> None:
    _output(parser, "the file to write; ace also writes an .lmap beside it", required=True)
    parser.add_argument(
        "--format",
        choices=EXPORT_FORMATS,
        help="weighted DIMACS, c2d's d-DNNF, Ace's circuit, or a network (default: by the extension of -o)",
    )


def _draw(parser: _Parser) -> None:
    _output(parser, "the picture to write: .svg, .png or .dot", required=True)
    group = parser.add_argument_group("what to draw")
    group.add_argument("--posterior", action="store_true", help="each node's posterior as bars, given the evidence")
    meaning = "plot the posterior of --query against a named parameter, or an entry such as 'rain=yes|season=wet'"
    group.add_argument("--vary", metavar="PARAMETER", type=option_types.name, help=meaning)
    group.add_argument("--range", metavar="LOW,HIGH", help="of the parameter")


def _sample(parser: _Parser) -> None:
    parser.add_argument("-n", metavar="N", type=option_types.count, required=True, help="how many samples")
    parser.add_argument("--seed", metavar="S", type=option_types.count, help="the same seed gives the same samples")
    group = parser.add_argument_group("what to sample")
    _known_values(group, "sample given this value")
    _repeated(group, "--do", "ATOM=VALUE", "set an atom that was compiled with --intervene", option_types.assignment)
    _repeated(group, "--evidence", "FILE", "sample given the one evidence set in this file", str)
    _repeated(group, "--query", "ATOM", "write only these atoms; _ is any object")


def _learn(parser: _Parser) -> None:
    group = parser.add_argument_group("the model")
    _repeated(group, "--param", "NAME=VALUE", "where a named parameter starts", option_types.parameter)
    _normalize(group)
    _backend(group)
    _repeated(group, "--keep", "COLUMN", "a column of the data that is not evidence")


def _examples(parser: _Parser) -> None:
    parser.add_argument("folder", metavar="DIR", help="made if it is missing; no file in it is overwritten")


_USAGE = {
    "compile": "MODEL [DOMAIN] -o OUT.ac [options]",
    "eval": "CIRCUIT [EVIDENCE_FILE ...] [options]",
    "query": "MODEL [DOMAIN] [options]",
    "info": "FILE [DOMAIN] [--json]",
    "ground": "MODEL [DOMAIN] [-o OUT.net] [options]",
    "export": "FILE [DOMAIN] --format F -o OUT [options]",
    "draw": "FILE [DOMAIN] -o OUT.svg [options]",
    "sample": "CIRCUIT -n N [--seed S] [options]",
    "learn": "MODEL [DOMAIN] --data FILE -o OUT [options]",
    "examples": "DIR",
}
_OPTIONS: dict[str, tuple[Callable[[_Parser], None], ...]] = {
    "compile": (_model, _compile, _request, _compiler, _markov_logic, _reading, _common),
    "eval": (_circuit, _eval, _table_output, _running, _reading, _common),
    "query": (_model, _table_output, _request, _query, _compiler, _markov_logic, _running, _reading, _common),
    "info": (_model_or_circuit, _json, _common),
    "ground": (_model, _ground, _json, _request, _compiler, _markov_logic, _reading, _common),
    "export": (_model_or_circuit, _export, _request, _compiler, _markov_logic, _reading, _common),
    "draw": (_model_or_circuit, _draw, _request, _compiler, _markov_logic, _reading, _common),
    "sample": (_circuit, _sample, _table_output, _reading, _common),
    "learn": (
        _model,
        add_learn_options,
        _json,
        _learn,
        _markov_logic,
        partial(_running, engines=False),
        _reading,
        _common,
    ),
    "examples": (_examples,),
}
