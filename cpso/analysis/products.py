"""Writes value lists, and products with an integer factor, as linear rows over binary variables."""

from functools import reduce
from itertools import pairwise

import numpy as np

from cpso.analysis.box import NO_GUIDE
from cpso.analysis.lifting import Lifter, Lifting
from cpso.model.arrays import Bounds, Floats
from cpso.model.domain import Domain
from cpso.model.graph import Node
from cpso.model.program import Program

_MOST_DIGITS = 6
_MOST_PRODUCTS = 1500  # of a digit and a factor; more make the linear program the harder one


def lists_are_short(domain: Domain) -> bool:
    """If not, listed variables are left continuous, to be rounded afterwards."""
    return sum(positions.size * values.size for positions, values in domain.lists) <= _MOST_PRODUCTS


def linearised_products(program: Program, lower: Floats, upper: Floats) -> Lifting:
    """An equivalent program, given bounds that hold for every feasible point."""
    products = _Products(program, lower, upper)
    outputs = products.graph.rewrite(program.outputs, products.replace)
    if products.count > _MOST_PRODUCTS:
        products, outputs = _Products(program, lower, upper), program.outputs
    for positions, values in program.domain.lists if lists_are_short(program.domain) else ():
        products.choose(products.graph.variable(positions), values)
    return products.finish(outputs)


class _Products(Lifter):
    def __init__(self, program: Program, lower: Floats, upper: Floats) -> None:
        super().__init__(program)
        self.ranges: dict[Node, Bounds] = {}
        self.lower, self.upper = lower, upper
        self.digits: dict[bytes, list[Node]] = {}
        self.count = 0

    def weighted(self, first: Node, weights: list[float], terms: list[Node]) -> Node:
        apply, constant = self.graph.apply, self.graph.constant
        parts = [apply("mul", term, constant(w)) for w, term in zip(weights, terms, strict=True)]
        return reduce(lambda total, part: apply("add", total, part), parts, first)

    def binaries(self, count: int, size: int) -> list[Node]:
        return [
            self.variable(self.graph.constant(np.zeros(size)), binary=True) for _ in range(count)
        ]

    def choose(self, variable: Node, values: Floats) -> None:
        """One step up the list for each binary, taken in order."""
        steps = self.binaries(values.size - 1, variable.size)
        total = self.weighted(self.graph.constant(values[0]), np.diff(values).tolist(), steps)
        self.require(variable, total, equality=True)
        for earlier, later in pairwise(steps):
            self.require(later, earlier)

    def range(self, node: Node) -> Bounds | None:
        """Finite bounds, if the node is a variable or a product already replaced."""
        if node in self.ranges:
            return self.ranges[node]
        if node.op != "var" or node.data.max() >= self.lower.size:
            return None
        low, high = self.lower[node.data], self.upper[node.data]
        return (low, high) if (high - low < NO_GUIDE).all() else None

    def digit_count(self, node: Node) -> int:
        ends = None if node in self.ranges else self.range(node)
        if ends is None or not self.domain.integer[node.data].all():
            return _MOST_DIGITS + 1
        return int((ends[1] - ends[0]).max()).bit_length()

    def replace(self, node: Node, args: list[Node]) -> Node | None:
        if node.op != "mul" or self.count > _MOST_PRODUCTS:
            return None
        (scale, first), (other_scale, second) = map(_split_constant, args)
        whole, factor = sorted([first, second], key=self.digit_count)
        ends, whole_ends = self.range(factor), self.range(whole)
        if ends is None or whole_ends is None or self.digit_count(whole) > _MOST_DIGITS:
            return None
        graph, least = self.graph, self.graph.constant(whole_ends[0])
        digits = self.digits_of(whole, least)
        parts = [self.times_binary(digit, factor, ends, node.size) for digit in digits]
        product = self.variable(self.product_of(node))
        powers = [2.0**k for k in range(len(parts))]
        self.require(product, self.weighted(graph.apply("mul", least, factor), powers, parts), True)
        corners = [np.broadcast_to(a * b, node.size) for a in ends for b in whole_ends]
        self.ranges[product] = np.min(corners, axis=0), np.max(corners, axis=0)
        return graph.apply("mul", product, graph.constant(scale * other_scale))

    def product_of(self, node: Node) -> Node:
        return self.graph.apply("mul", *(_split_constant(arg)[1] for arg in node.args))

    def digits_of(self, whole: Node, least: Node) -> list[Node]:
        count = self.digit_count(whole)
        if count == 1:
            return [self.graph.apply("sub", whole, least)]
        if (key := whole.data.tobytes()) not in self.digits:
            self.digits[key] = digits = self.binaries(count, whole.size)
            self.require(whole, self.weighted(least, [2.0**k for k in range(count)], digits), True)
        return self.digits[key]

    def times_binary(self, digit: Node, factor: Node, ends: Bounds, size: int) -> Node:
        """McCormick's four inequalities, which are exact when one factor is 0 or 1."""
        apply, constant = self.graph.apply, self.graph.constant
        self.count += size
        part = self.variable(constant(np.zeros(size)))
        rest, off = apply("sub", factor, part), apply("sub", constant(1.0), digit)
        for value, switch in ((part, digit), (rest, off)):
            self.require(apply("mul", constant(ends[0]), switch), value)
            self.require(value, apply("mul", constant(ends[1]), switch))
        return part


def _split_constant(node: Node) -> tuple[Floats, Node]:
    """c and x of c*x."""
    if node.op == "mul":
        for constant, other in (node.args, node.args[::-1]):
            if constant.op == "const":
                return constant.data, other
    return np.ones(1), node
