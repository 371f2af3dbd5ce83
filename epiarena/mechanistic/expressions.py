"""Rate expressions. They are parsed against a short list and never evaluated as Python."""

import ast
import math
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from epiarena.errors import EpiarenaError, check_among

MAX_LENGTH = 2_000
MAX_DEPTH = 60
FUNCTIONS = {
    "exp": ("math.exp", 1),
    "log": ("math.log", 1),
    "sqrt": ("math.sqrt", 1),
    "sin": ("math.sin", 1),
    "cos": ("math.cos", 1),
    "tanh": ("math.tanh", 1),
    "abs": ("abs", 1),
    "min": ("min", 2),
    "max": ("max", 2),
}
OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
ARITHMETIC: dict[type, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive},
}


@lru_cache(maxsize=4096)
def parsed(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise EpiarenaError(f"It is over {MAX_LENGTH} characters. Name its parts under [define].")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise EpiarenaError(
            f"Cannot read '{text[:80]}'. Check the brackets, and write every product with *."
        ) from None


def symbols(text: str) -> set[str]:
    """The compartments, parameters and definitions that an expression mentions."""
    names = {node.id for node in ast.walk(parsed(text)) if isinstance(node, ast.Name)}
    return names - FUNCTIONS.keys()


def translate(text: str, names: Mapping[str, str]) -> str:
    """The expression as code built only from our own operators, numbers and `names` values."""
    return _translate(parsed(text), names, 0)


def evaluate(text: str, values: Mapping[str, Any]) -> Any:
    """The value of an expression that `translate` has accepted, for numbers or arrays of them."""

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                return math.pi if name == "pi" else values[name]
            case ast.UnaryOp(op=op, operand=operand):
                return ARITHMETIC[type(op)](value(operand))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return ARITHMETIC[type(op)](value(left), value(right))
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in FUNCTIONS:
                function = {"min": np.minimum, "max": np.maximum}.get(name) or getattr(np, name)
                return function(*map(value, arguments))
            case ast.IfExp(test, then, other):
                return np.where(value(test), value(then), value(other))
        raise ValueError(f"{text} was not checked.")

    with np.errstate(all="ignore"):
        return value(parsed(text))


def _translate(node: ast.expr, names: Mapping[str, str], depth: int) -> str:
    if depth > MAX_DEPTH:
        raise EpiarenaError(f"It is nested over {MAX_DEPTH} deep. Name its parts under [define].")

    def code(child: ast.expr) -> str:
        return _translate(child, names, depth + 1)

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if abs(number) > 1e300 or not math.isfinite(number):
                raise EpiarenaError("A number in it is too large. Keep numbers below 1e300.")
            return repr(float(number))
        case ast.Name(id=name):
            check_among(name, names, "Unknown symbol")
            return names[name]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return f"(-{code(operand)})"
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return code(operand)
        case ast.BinOp(op=ast.BitXor()):
            raise EpiarenaError("'^' is not a power. Write **.")
        case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
            return f"({code(left)} {OPERATORS[type(op)]} {code(right)})"
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            check_among(name, FUNCTIONS, "Unknown function")
            function, count = FUNCTIONS[name]
            if len(arguments) != count:
                raise EpiarenaError(f"{name} has {len(arguments)} arguments. Give it {count}.")
            return f"{function}({', '.join(map(code, arguments))})"
        case ast.IfExp(
            test=ast.Compare(left=left, ops=[test], comparators=[right]), body=then, orelse=other
        ) if type(test) in COMPARISONS:
            condition = f"{code(left)} {COMPARISONS[type(test)]} {code(right)}"
            return f"({code(then)} if {condition} else {code(other)})"
    raise EpiarenaError(
        f"{type(node).__name__} is not allowed in an expression. Use numbers, names, "
        f"+ - * / **, 'a if x < y else b' and {', '.join(FUNCTIONS)}."
    )
