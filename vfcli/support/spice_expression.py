"""Numbers and arithmetic as SPICE writes them. An expression is parsed into a tree, and never run as code."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from vfcli.support.units import NUMBER

Expression = float | str | tuple[Any, ...]
"""A number, a name in lower case, or an operation's name with its operands."""
SCALES = {"meg": 1e6, "mil": 25.4e-6, "t": 1e12, "g": 1e9, "k": 1e3, "m": 1e-3, "u": 1e-6, "\N{MICRO SIGN}": 1e-6,
          "n": 1e-9, "p": 1e-12, "f": 1e-15}  # fmt: skip
LONGEST = 500
_NUMBER = rf"({NUMBER})({'|'.join(SCALES)})?[a-z]*"
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow", ast.USub: "neg",
              ast.UAdd: "pos"}  # fmt: skip
_FUNCTIONS = {("sqrt", 1): lambda x: ("pow", x, 0.5), ("pow", 2): lambda x, y: ("pow", x, y)}


def parse_spice_number(text: str) -> float | None:
    """Letters after the scale are ignored, so 1F is a femtofarad and 1MHz a millihertz."""
    match = re.fullmatch(_NUMBER, text.lower())
    return match and float(match[1]) * SCALES.get(match[2], 1.0)


def parse_expression(text: str) -> Expression:
    """Raises ValueError."""

    def plain(token: re.Match[str]) -> str:
        number = parse_spice_number(token[0])
        return f"_{token[0]}" if number is None else repr(number)

    body = re.sub(rf"[a-z_]\w*|(?![-+]){_NUMBER}", plain, text.strip("{}' ").lower()).replace("^", "**")
    try:
        if len(body) <= LONGEST:
            return _tree(ast.parse(body, mode="eval").body)
    except (SyntaxError, KeyError, RecursionError):
        pass
    raise ValueError("a value may hold numbers, parameters, + - * / ^, sqrt and pow")


def _tree(node: ast.expr) -> Expression:
    match node:
        case ast.Constant(value=float(value)):
            return value
        case ast.Name(id=name) if name[0] == "_":
            return name[1:]
        case ast.BinOp():
            return _OPERATORS[type(node.op)], _tree(node.left), _tree(node.right)
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)], _tree(node.operand)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            build: Callable[..., Expression] = _FUNCTIONS[name[1:], len(node.args)]  # type: ignore[assignment]
            return build(*map(_tree, node.args))
    raise KeyError(node)


def names_in(expression: Expression) -> list[str]:
    if isinstance(expression, tuple):
        return [name for each in expression[1:] for name in names_in(each)]
    return [expression] if isinstance(expression, str) else []


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """The values may be arrays."""
    if isinstance(expression, tuple):
        return getattr(operator, expression[0])(*(evaluate(each, values) for each in expression[1:]))
    return values[expression] if isinstance(expression, str) else expression
