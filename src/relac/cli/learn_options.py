"""The options that only `relac learn` has. Imports nothing heavy, so that --help answers at once."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError

from relac.cli import option_types


def add_learn_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        action="append",
        required=True,
        metavar="FILE",
        help="any evidence file, ProbLog's examples or a Markov logic .db; cells and whole variables may be missing",
    )
    parser.add_argument(
        "-o", "--output", metavar="OUT", required=True, help="the model with the learned numbers; may be MODEL itself"
    )
    group = parser.add_argument_group("what to learn")
    group.add_argument("--weights", metavar="COLUMN", type=option_types.name, help="how many times each row counts")
    group.add_argument("--prior", metavar="N", type=_amount, default=0.0, help="added to every expected count")
    group.add_argument(
        "--fix",
        action="append",
        default=[],
        metavar="ATOM_OR_PARAMETER",
        type=option_types.name,
        help="keep its numbers; can be repeated",
    )
    group = parser.add_argument_group("where to start and stop")
    group.add_argument("--random-start", action="store_true", help="not from the model's numbers, whose zeros stay")
    group.add_argument(
        "--restarts", metavar="K", type=option_types.count, default=0, help="K more random starts; the best is kept"
    )
    group.add_argument("--seed", metavar="S", type=option_types.count, default=0, help="of random starts (default: 0)")
    group.add_argument("--iterations", metavar="N", type=option_types.count, help="at most, a start (default: 1000)")
    group.add_argument(
        "--tolerance", metavar="T", type=_amount, help="stop at a gain of this share of the log-likelihood (1e-10)"
    )


def _amount(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ArgumentTypeError(f"expected a number, 0 or more, found {text!r}")
    return value
