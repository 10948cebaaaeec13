"""AMPL's operators by their codes, each built from the operations of our formulas."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from cpso.formats.nl.header import damaged
from cpso.formats.nl.trees import Node, Trees

PLUS, MINUS, NEGATION, SUM, PIECEWISE_LINEAR = 0, 1, 16, 54, 64


class Operator(NamedTuple):
    arity: int | None
    """None if the file gives a count."""
    build: Callable[..., Node]
    """Takes the `Trees`, and then the operands."""


def _as(op: str, arity: int | None) -> Operator:
    return Operator(arity, lambda trees, *args: trees.apply(op, *args))


def _positive_part(trees: Trees, a: Node, b: Node) -> Node:
    return trees.apply("max", trees.total(a, trees.negated(b)), trees.number(0))


def _towards_zero(trees: Trees, node: Node, added: float = 0) -> Node:
    node = trees.shared(node)
    size = trees.apply("abs", node)
    if added:
        size = trees.total(size, trees.number(added))
    return trees.apply("*", trees.apply("sign", node), trees.apply("floor", size))


def _quotient(trees: Trees, a: Node, b: Node) -> Node:
    return _towards_zero(trees, trees.apply("/", a, b))


def _remainder(trees: Trees, a: Node, b: Node) -> Node:
    """It has the sign of `a`, as in C."""
    a, b = trees.shared(a), trees.shared(b)
    return trees.total(a, trees.negated(trees.apply("*", b, _quotient(trees, a, b))))


def _to_places(added: float) -> Operator:
    def build(trees: Trees, node: Node, places: Node) -> Node:
        if places.op == "number" and places.value == 0:
            return _towards_zero(trees, node, added)
        scale = trees.apply("^", trees.number(10), trees.shared(places))
        return trees.apply("/", _towards_zero(trees, trees.apply("*", node, scale), added), scale)

    return Operator(2, build)


def _count(trees: Trees, *conditions: Node) -> Node:
    one, zero = trees.number(1), trees.number(0)
    return trees.total(*(trees.apply("where", test, one, zero) for test in conditions))


def _number_of(trees: Trees, value: Node, *others: Node) -> Node:
    value = trees.shared(value)
    matches = [trees.apply("==", value, other) for other in others]
    return _count(trees, *matches) if matches else trees.number(0)


def _equivalent(trees: Trees, a: Node, b: Node) -> Node:
    return trees.apply("==", _count(trees, a), _count(trees, b))


def _piecewise_linear(trees: Trees, *operands: Node) -> Node:
    """Slopes and breakpoints in turn, and then the argument. AMPL makes it 0 at 0."""
    *table, argument = operands
    if any(node.op != "number" for node in table):
        raise damaged("A piecewise-linear term has a slope or a breakpoint that is no number.")
    slopes, breakpoints = ([node.value for node in table[k::2]] for k in (0, 1))
    if breakpoints != sorted(breakpoints):
        raise damaged("The breakpoints of a piecewise-linear term are out of order.")
    argument = trees.shared(argument)
    at_zero = slopes[sum(point < 0 for point in breakpoints)]
    terms = [trees.apply("*", trees.number(at_zero), argument)]
    for point, (before, after) in zip(breakpoints, pairwise(slopes), strict=True):
        ends = (trees.number(point), argument) if point < 0 else (argument, trees.number(point))
        terms.append(trees.apply("*", trees.number(after - before), _positive_part(trees, *ends)))
    return trees.total(*terms)


_UNARY = {
    13: "floor",
    14: "ceil",
    15: "abs",
    34: "not",
    37: "tanh",
    38: "tan",
    39: "sqrt",
    40: "sinh",
    41: "sin",
    42: "log10",
    43: "log",
    44: "exp",
    45: "cosh",
    46: "cos",
    47: "atanh",
    49: "atan",
    50: "asinh",
    51: "asin",
    52: "acosh",
    53: "acos",
}
_BINARY = {
    2: "*",
    3: "/",
    5: "^",
    76: "^",
    78: "^",
    48: "atan2",
    20: "or",
    21: "and",
    22: "<",
    23: "<=",
    24: "==",
    28: ">=",
    29: ">",
    30: "!=",
    # atleast, atmost and exactly, and their negations, compare a number with a count.
    62: "<=",
    63: ">=",
    66: "==",
    67: ">",
    68: "<",
    69: "!=",
}
_OF_A_LIST = {11: "min", 12: "max", 70: "and", 71: "or"}

OPERATORS = {
    **{code: _as(op, 1) for code, op in _UNARY.items()},
    **{code: _as(op, 2) for code, op in _BINARY.items()},
    **{code: _as(op, None) for code, op in _OF_A_LIST.items()},
    PLUS: Operator(2, Trees.total),
    MINUS: Operator(2, Trees.total),
    NEGATION: Operator(1, Trees.total),
    SUM: Operator(None, Trees.total),
    PIECEWISE_LINEAR: Operator(None, _piecewise_linear),
    4: Operator(2, _remainder),
    6: Operator(2, _positive_part),
    35: _as("where", 3),
    55: Operator(2, _quotient),
    57: _to_places(0.5),
    58: _to_places(0),
    59: Operator(None, _count),
    60: Operator(None, _number_of),
    72: _as("where", 3),
    73: Operator(2, _equivalent),
    77: Operator(1, lambda trees, base: trees.apply("^", base, trees.number(2))),
}
UNSUPPORTED = {
    56: "precision",
    61: "numberof on strings",
    65: "if-then-else on strings",
    74: "alldiff",
    75: "!alldiff",
}
WORDS = {*_UNARY.values(), *_BINARY.values(), *_OF_A_LIST.values(), "sign", "sum", "where"}
"""What a formula may call, and so no variable may be called."""
