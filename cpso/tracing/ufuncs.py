"""The formulas of the ufuncs of NumPy and of `scipy.special`.

A rule takes the recording and a symbol for each operand, and gives a node or a symbol.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from cpso.tracing.graph import Node, Unsupported
from cpso.tracing.recording import Recording
from cpso.tracing.symbols import BOOLEAN, Symbol

Rule = Callable[..., Any]

_SAME_NAME = """add sin cos tan sinh cosh tanh exp expm1 log log1p log10 log2 sqrt cbrt sign floor
    ceil trunc hypot logaddexp matmul"""
_OTHER_NAME: dict[Any, str] = {
    np.subtract: "sub",
    np.multiply: "mul",
    np.divide: "div",
    np.negative: "neg",
    np.float_power: "pow",
    np.remainder: "mod",
    np.fabs: "abs",
    np.rint: "round",
    np.arcsin: "asin",
    np.arccos: "acos",
    np.arctan: "atan",
    np.arctan2: "atan2",
    np.arcsinh: "asinh",
    np.arccosh: "acosh",
    np.arctanh: "atanh",
    special.erf: "erf",
    special.erfc: "erfc",
    special.gamma: "gamma",
    special.gammaln: "lgamma",
    special.expit: "expit",
    special.ndtr: "normcdf",
    special.xlogy: "xlogy",
    special.log1p: "log1p",
    special.expm1: "expm1",
    special.cbrt: "cbrt",
}
_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.square: lambda a: a**2,
    np.exp2: lambda a: 2.0**a,
    np.deg2rad: lambda a: a * (math.pi / 180),
    np.radians: lambda a: a * (math.pi / 180),
    np.rad2deg: lambda a: a * (180 / math.pi),
    np.degrees: lambda a: a * (180 / math.pi),
    np.floor_divide: lambda a, b: np.floor(a / b),
    np.fmod: lambda a, b: a - np.trunc(a / b) * b,
    np.heaviside: lambda a, at_zero: np.where(a == 0, at_zero, (np.sign(a) + 1) / 2),
    np.vecdot: lambda a, b: np.sum(a * b, axis=-1),
    np.logical_xor: lambda a, b: (a != 0) != (b != 0),
    special.exp2: lambda a: 2.0**a,
    special.exp10: lambda a: 10.0**a,
    special.logit: lambda p: np.log(p) - np.log1p(-p),
    special.log_expit: lambda a: -np.logaddexp(0, -a),
    special.xlog1py: lambda a, b: a * np.log1p(np.where(a == 0, 0, b)),
    special.betaln: lambda a, b: special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b),
}
# On truths, NumPy's arithmetic is logic.
ON_TRUTHS: dict[Any, Any] = {
    np.add: np.logical_or,
    np.multiply: np.logical_and,
    np.maximum: np.logical_or,
    np.minimum: np.logical_and,
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}


def truth(recording: Recording, a: Symbol) -> Node:
    """1 where a symbol is not 0."""
    if a.dtype == BOOLEAN:
        return a.node
    graph = recording.graph
    return graph.apply("not", graph.apply("eq", a.node, graph.zero))


def _plain(op: str) -> Rule:
    return lambda recording, *args: recording.algebra.apply(op, *(arg.node for arg in args))


def _composed(function: Callable[..., Any]) -> Rule:
    return lambda _, *args: function(*args)


def _logical(op: str) -> Rule:
    return lambda recording, *args: recording.algebra.apply(
        op, *(truth(recording, arg) for arg in args)
    )


def _infinity(node: Node) -> float | None:
    return node.number if node.number in (math.inf, -math.inf) else None


def _comparison(op: str, swapped: bool = False, negated: bool = False) -> Rule:
    def rule(recording: Recording, a: Symbol, b: Symbol) -> Node:
        graph, sides = recording.graph, (b.node, a.node) if swapped else (a.node, b.node)
        if any(map(_infinity, sides)):
            # Any number compares with infinity as 0 does.
            for side in sides:
                if not side.is_constant:
                    recording.expect_finite(side)
            ends = [
                side if _infinity(side) else graph.constant(np.zeros(side.shape)) for side in sides
            ]
            holds = graph.apply(op, *ends)
        else:
            holds = recording.algebra.apply(op, *sides)
        return recording.algebra.apply("not", holds) if negated else holds

    return rule


def _extreme(op: str, neutral: float, skips_nan: bool = False) -> Rule:
    def rule(recording: Recording, a: Symbol, b: Symbol) -> Any:
        for operand in (a, b) if skips_nan else ():
            if operand.is_variable:
                recording.expect_finite(operand.node)
        for limit, other in ((a, b), (b, a)):
            if not limit.is_variable and (absent := limit.node.value == neutral).any():
                finite = recording.graph.constant(np.where(absent, 0, limit.node.value))
                limited = recording.algebra.apply(op, other.node, finite)
                shape = limited.shape
                chosen = np.where(absent, other.addresses, limited.addresses())
                return recording.graph.at(np.broadcast_to(chosen, shape))
        return recording.algebra.apply(op, a.node, b.node)

    return rule


def _test_of_definedness(when_defined: bool) -> Rule:
    """isnan and its kin. The formula cannot tell NaN from infinity, so it takes them alike."""

    def rule(recording: Recording, a: Symbol) -> Node:
        if recording.ranges.is_finite(a.node):
            return recording.graph.constant(np.full(a.shape, when_defined))
        recording.expect_finite(a.node)
        apply, zero = recording.algebra.apply, recording.graph.zero
        is_finite = apply("eq", apply("sub", a.node, a.node), zero)
        return is_finite if when_defined else apply("not", is_finite)

    return rule


def _power(recording: Recording, base: Symbol, exponent: Symbol) -> Node:
    ranges, node = recording.ranges, recording.algebra.apply("pow", base.node, exponent.node)
    if base.dtype.kind != "f" and exponent.dtype.kind != "f":
        if (ranges.of(exponent.node).low < 0).any():
            raise Unsupported("raises a whole number to a power that may be negative. Use float()")
    elif recording.has_python_numbers and not node.shape and not _is_whole(exponent):
        recording.may_be_complex |= bool(ranges.of(base.node).low < 0)
    return node


def _is_whole(a: Symbol) -> bool:
    return a.dtype.kind != "f" or (a.node.number is not None and a.node.number % 1 == 0)


def _absolute(recording: Recording, a: Symbol) -> Node:
    if recording.may_be_complex:  # abs((-1.0)**0.5) is 1
        recording.expect_finite(a.node)
    return recording.algebra.apply("abs", a.node)


def _reciprocal(_: Recording, a: Symbol) -> Any:
    if a.dtype.kind != "f":
        raise Unsupported("takes np.reciprocal of whole numbers")
    return np.divide(1.0, a)


RULES: dict[Any, Rule] = {
    **{getattr(np, name): _plain(name) for name in _SAME_NAME.split()},
    **{ufunc: _plain(op) for ufunc, op in _OTHER_NAME.items()},
    **{ufunc: _composed(function) for ufunc, function in _COMPOSED.items()},
    np.power: _power,
    np.absolute: _absolute,
    np.reciprocal: _reciprocal,
    np.greater: _comparison("gt"),
    np.greater_equal: _comparison("ge"),
    np.less: _comparison("gt", swapped=True),
    np.less_equal: _comparison("ge", swapped=True),
    np.equal: _comparison("eq"),
    np.not_equal: _comparison("eq", negated=True),
    np.logical_and: _logical("and"),
    np.logical_or: _logical("or"),
    np.logical_not: _logical("not"),
    np.maximum: _extreme("max", -math.inf),
    np.minimum: _extreme("min", math.inf),
    np.fmax: _extreme("max", -math.inf, skips_nan=True),
    np.fmin: _extreme("min", math.inf, skips_nan=True),
    np.isfinite: _test_of_definedness(True),
    np.isnan: _test_of_definedness(False),
    np.isinf: _test_of_definedness(False),
}
