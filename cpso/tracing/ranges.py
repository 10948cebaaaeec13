"""What the variables' bounds imply for each node: its range, and whether it is always a number."""

from typing import NamedTuple

import numpy as np

from cpso.model import intervals
from cpso.model.arrays import Floats
from cpso.model.intervals import Interval
from cpso.model.operations import OPERATIONS
from cpso.tracing.graph import ALONG_AXES, TRUTHS, Node, compute, ordered

# These never fall when an operand rises, so they map the ends of ranges to the ends of a range.
_RISING = {"take", "join", "trunc", "cbrt", "logaddexp", "expit", "normcdf"}
_RISING |= ALONG_AXES.keys() - {"prod", "cumprod"}
# These pass the largest float at ordinary numbers, as exp does at 710. So can a**x.
_EXPONENTIAL = {"exp", "expm1", "sinh", "cosh", "gamma"}


class Range(NamedTuple):
    """Where each element lies, if it is a number, and whether all are numbers at every point."""

    low: Floats
    high: Floats
    is_defined: bool
    may_overflow: bool = False
    """Whether an exponential that it depends on may give infinity."""


class Ranges:
    """Interval arithmetic on a graph, done only for the nodes that are asked about."""

    def __init__(self) -> None:
        self._known: dict[Node, Range] = {}

    def declare(self, variable: Node, lower: Floats, upper: Floats) -> None:
        self._known[variable] = Range(lower, upper, True)

    def of(self, root: Node) -> Range:
        for node in ordered([root], self._known):
            operands = [self._known[arg] for arg in node.args]
            (low, high), is_defined = _image(node, operands)
            low = np.broadcast_to(np.where(np.isnan(low), -np.inf, low), node.shape)
            high = np.broadcast_to(np.where(np.isnan(high), np.inf, high), node.shape)
            is_defined = is_defined and all(operand.is_defined for operand in operands)
            may_overflow = any(operand.may_overflow for operand in operands) or (
                _is_exponential(node) and not np.isfinite([low, high]).all()
            )
            self._known[node] = Range(low, high, is_defined, may_overflow)
        return self._known[root]

    def is_defined(self, node: Node) -> bool:
        return self.of(node).is_defined

    def is_finite(self, node: Node) -> bool:
        """Whether it is defined, and is also computed without overflow."""
        known = self.of(node)
        return known.is_defined and not known.may_overflow

    def settled(self, condition: Node) -> bool | None:
        """The truth of a condition that is the same at every point; otherwise None."""
        low, high, is_defined, _ = self.of(condition)
        return bool(low.all()) if is_defined and low.min() == high.max() else None


def _is_exponential(node: Node) -> bool:
    return node.op in _EXPONENTIAL or (node.op == "pow" and not node.args[1].is_constant)


def _image(node: Node, operands: list[Range]) -> tuple[Interval, bool]:
    """The range of a node, and whether it is defined wherever its operands are."""
    op, ends = node.op, [(operand.low, operand.high) for operand in operands]
    if node.is_constant:
        return (node.value, node.value), bool(np.isfinite(node.value).all())
    if op in _RISING:
        low, high = (compute(op, [end[side] for end in ends], node.data) for side in (0, 1))
        return (low, high), True
    if op in TRUTHS:
        return _truth(op, *ends), True
    if op in OPERATIONS:
        operation = OPERATIONS[op]
        flat = [
            (np.broadcast_to(low, node.shape).ravel(), np.broadcast_to(high, node.shape).ravel())
            for low, high in ends
        ]
        if op == "mul" and node.args[0] is node.args[1]:
            low, high = (end * end for end in intervals.magnitude(flat[0]))
        else:
            low, high = operation.image(*flat)
        is_defined = operation.defined is None or bool(operation.defined(*flat).all())
        return (low.reshape(node.shape), high.reshape(node.shape)), is_defined
    return _image_of_composite(node, ends)


def _truth(op: str, a: Interval, b: Interval | None = None) -> Interval:
    if b is None:
        return 1 - a[1], 1 - a[0]
    test = TRUTHS[op]
    if op == "eq":
        always, sometimes = (a[0] >= b[1]) & (a[1] <= b[0]), (a[1] >= b[0]) & (a[0] <= b[1])
    elif op in ("gt", "ge"):
        always, sometimes = test(a[0], b[1]), test(a[1], b[0])
    else:
        always, sometimes = test(a[0], b[0]), test(a[1], b[1])
    return np.asarray(always, float), np.asarray(sometimes, float)


def _image_of_composite(node: Node, ends: list[Interval]) -> tuple[Interval, bool]:
    anything = intervals.everything((node.value, node.value))
    if node.op == "where":
        return intervals.hull(ends[1], ends[2]), True
    if node.op == "interp":
        heights = node.args[2].value
        return (heights.min(), heights.max()), True
    if node.op == "hypot":
        a, b = map(intervals.magnitude, ends)
        return (np.hypot(a[0], b[0]), np.hypot(a[1], b[1])), True
    if node.op == "mod":
        divisor = ends[1]
        is_defined = not intervals.holds_zero(divisor).any()
        return (np.minimum(divisor[0], 0), np.maximum(divisor[1], 0)), is_defined
    if node.op == "xlogy":
        return anything, bool((ends[1][0] > 0).all())
    # What remains are products and sums of products, which rise with factors that are positive.
    if all((low >= 0).all() for low, _ in ends):
        low, high = (compute(node.op, [end[side] for end in ends], node.data) for side in (0, 1))
        return (low, high), True
    return anything, True
