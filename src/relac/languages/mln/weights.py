"""The weight before a formula: a number, or arithmetic such as log(0.2/0.8), as ProbCog writes it."""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable

from relac.languages.mln.tokens import NUMBER, Tokens

# ProbCog's logx(0).
_LOG_OF_ZERO = -100.0
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "log": math.log,
    "logx": lambda x: math.log(x) if x else _LOG_OF_ZERO,
    "exp": math.exp,
    "sqrt": math.sqrt,
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_PIECE = rf"(?:[0-9.]++(?:[eE][-+]?[0-9]++)?|[-+*/]|(?:{'|'.join(_FUNCTIONS)})(?=\())"
# Spaces may stand only inside brackets, which are nested up to three deep.
_BRACKETS = rf"\((?:{_PIECE}|[ \t]|\((?:{_PIECE}|[ \t]|\((?:{_PIECE}|[ \t])++\))++\))++\)"
_EXPRESSION = rf"(?:{_PIECE}|{_BRACKETS}){{1,40}}+(?=[\s(!\[])"
_MAX_LENGTH = 200


def read_weight(tokens: Tokens) -> float | None:
    """None, with nothing taken, if the formula has none."""
    match = tokens.ahead(rf"{NUMBER}(?=\s)") or tokens.ahead(_EXPRESSION) or tokens.ahead(rf"{NUMBER}(?=\*?[^\W\d])")
    if not match or not any(map(str.isdigit, match[0])):
        return None
    try:
        plain = match.re.pattern != _EXPRESSION
        weight = float(match[0]) if plain else _value(ast.parse(match[0][:_MAX_LENGTH], mode="eval").body)
    except (SyntaxError, ValueError, ArithmeticError, KeyError):
        weight = math.nan
    if not math.isfinite(weight) or (not plain and len(match[0]) > _MAX_LENGTH):
        raise tokens.error(f"the weight {match[0][:40]} is not a finite number; a hard formula ends with a full stop")
    tokens.move_to(match.end())
    return weight


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_value(operand))
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_value(left), _value(right))
        case ast.Call(ast.Name(name), [argument], []):
            return _FUNCTIONS[name](_value(argument))
    raise ValueError
