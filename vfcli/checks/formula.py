"""A limit's formula in f. It is parsed as arithmetic and walked; nothing in it is ever run."""

import ast
from collections.abc import Mapping
from typing import Any

_OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power",
              ast.USub: "negative", ast.UAdd: "positive"}  # fmt: skip
_FUNCTIONS = {
    "sqrt": "sqrt",
    "log10": "log10",
    "ln": "log",
    "exp": "exp",
    "abs": "abs",
    "min": "minimum",
    "max": "maximum",
}
LONGEST = 400
Formula = float | str | tuple[Any, ...]
"""A number, "f", or a NumPy function's name and its arguments."""


def parse_formula(text: str) -> Formula:
    """Raises ValueError."""
    try:
        if len(text) <= LONGEST:
            return _tree(ast.parse(text.strip().replace("^", "**"), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError, OverflowError, MemoryError):
        pass
    raise ValueError(f"{text[:60]!r} is neither a level nor arithmetic in f with {', '.join(_FUNCTIONS)}")


def _tree(node: ast.expr) -> Formula:
    operators: Mapping[Any, str] = _OPERATORS
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id="f"):
            return "f"
        case ast.BinOp(left, op, right) if type(op) in operators:
            return operators[type(op)], _tree(left), _tree(right)
        case ast.UnaryOp(op, operand) if type(op) in operators:
            return operators[type(op)], _tree(operand)
        case ast.Call(ast.Name(id=name), args, []) if name in _FUNCTIONS and len(args) == 1 + (name in ("min", "max")):
            return _FUNCTIONS[name], *map(_tree, args)
    raise ValueError


def evaluate_formula(formula: Formula, gigahertz: Any) -> Any:
    import numpy as np

    if isinstance(formula, tuple):
        return getattr(np, formula[0])(*(evaluate_formula(each, gigahertz) for each in formula[1:]))
    return gigahertz if formula == "f" else np.full(len(gigahertz), formula)
