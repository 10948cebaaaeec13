"""Every operation of the language, with its spelling in each back end."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

REALS = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
UNIT = (-1.0, 1.0)
QUARTER_TURNS = (-math.pi / 2, math.pi / 2)


@dataclass(frozen=True)
class Operation:
    numpy: Callable[..., Any]
    numexpr: str
    casadi: str
    """Its opcode there. That of a branch compares the operands the other way round."""
    arity: int = 1
    domain: tuple[float, float] = REALS
    image: tuple[float, float] = REALS
    inverse: Callable[..., Any] | None = None
    """Set for the strictly monotone functions, through which a bound can be passed back."""
    base: float | None = None
    """Of a logarithm. CasADi has only the natural one."""


OPERATORS = {
    "add": Operation(np.add, "add", "ADD", 2),
    "sub": Operation(np.subtract, "sub", "SUB", 2),
    "mul": Operation(np.multiply, "mul", "MUL", 2),
    "div": Operation(np.divide, "div", "DIV", 2),
    "neg": Operation(np.negative, "neg", "NEG"),
}

FUNCTIONS = {
    "sin": Operation(np.sin, "sin", "SIN", image=UNIT),
    "cos": Operation(np.cos, "cos", "COS", image=UNIT),
    "tan": Operation(np.tan, "tan", "TAN"),
    "asin": Operation(np.arcsin, "arcsin", "ASIN", 1, UNIT, QUARTER_TURNS, np.sin),
    "acos": Operation(np.arccos, "arccos", "ACOS", 1, UNIT, (0.0, math.pi), np.cos),
    "atan": Operation(np.arctan, "arctan", "ATAN", 1, REALS, QUARTER_TURNS, np.tan),
    "atan2": Operation(np.arctan2, "arctan2", "ATAN2", 2, image=(-math.pi, math.pi)),
    "sinh": Operation(np.sinh, "sinh", "SINH", inverse=np.arcsinh),
    "cosh": Operation(np.cosh, "cosh", "COSH", image=(1.0, math.inf)),
    "tanh": Operation(np.tanh, "tanh", "TANH", 1, REALS, UNIT, np.arctanh),
    "exp": Operation(np.exp, "exp", "EXP", 1, REALS, POSITIVE, np.log),
    "log": Operation(np.log, "log", "LOG", 1, POSITIVE, REALS, np.exp),
    "log10": Operation(np.log10, "log10", "LOG", 1, POSITIVE, REALS, lambda y: np.power(10, y), 10),
    "log2": Operation(np.log2, "log2", "LOG", 1, POSITIVE, REALS, np.exp2, 2),
    "sqrt": Operation(np.sqrt, "sqrt", "SQRT", 1, POSITIVE, POSITIVE, np.square),
    "abs": Operation(np.abs, "absolute", "FABS", image=POSITIVE),
    "sign": Operation(np.sign, "sign", "SIGN", image=UNIT),
    "floor": Operation(np.floor, "floor", "FLOOR"),
    "ceil": Operation(np.ceil, "ceil", "CEIL"),
    "min": Operation(np.minimum, "minimum", "FMIN", 2),
    "max": Operation(np.maximum, "maximum", "FMAX", 2),
    "pow": Operation(np.power, "pow", "POW", 2),
}

# `where` becomes these, so the graph holds numbers only: if_gt(a, b, p, q) is p if a > b, else q.
BRANCHES = {
    "if_gt": Operation(lambda a, b, p, q: np.where(a > b, p, q), "gt", "LT", 4),
    "if_ge": Operation(lambda a, b, p, q: np.where(a >= b, p, q), "ge", "LE", 4),
    "if_eq": Operation(lambda a, b, p, q: np.where(a == b, p, q), "eq", "EQ", 4),
}

OPERATIONS = OPERATORS | FUNCTIONS | BRANCHES
