"""The names of the language's functions and constants."""

import math

# Each is the entry of that name in the table of operations.
FUNCTIONS = {
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("exp", "log", "log10", "log2", "sqrt", "abs", "sign", "floor", "ceil", "min", "max", "pow"),
}

# The functions that take a generator or an array, and the operation that each one repeats.
REDUCTIONS = {"sum": "add", "prod": "mul", "min": "min", "max": "max"}

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

ALIASES = {
    "ln": "log",
    "power": "pow",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "fabs": "abs",
    "absolute": "abs",
    "minimum": "min",
    "maximum": "max",
    "product": "prod",
    "ceiling": "ceil",
    "if": "where",
}

CALLABLE = {*FUNCTIONS, *REDUCTIONS, "where", "len"}
