"""Expression trees, in the operations of our formulas.

Every node has a shape. Trees of one shape differ only in their numbers, in which variables they
use, and in how many operands of each shape their sums, minima and maxima have. So one formula
with array parameters can stand for them all.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

COMPARISONS = {"<", "<=", "==", "!=", ">=", ">"}
CONNECTIVES = {"and", "or", "not"}
LISTS = {"sum", "min", "max"}

_NUMBER, _CONTINUOUS, _INTEGER = range(3)
# A level of a tree takes at most two levels of a formula, which may have 100.
_DEEPEST = 40
# A square must not share a formula with a cube, or the solver cannot see that it is a square.
_COMMON_EXPONENTS = {half / 2 for half in range(-8, 17)}


@dataclass(slots=True, eq=False)
class Node:
    op: str
    shape: int
    args: Sequence["Node"] = ()
    value: Any = None
    """Of a leaf: the number, the variable's position, or the position in `Trees.definitions`."""


class Trees:
    """Makes nodes. A tree that grows too deep is cut, and its lower part becomes a definition."""

    def __init__(self, integer: Sequence[bool]) -> None:
        self.variables = [
            Node("variable", _INTEGER if whole else _CONTINUOUS, (), position)
            for position, whole in enumerate(integer)
        ]
        self.definitions: list[Node] = []
        self.size = len(integer)
        """Variables and operands so far."""
        self._shapes: dict[Hashable, int] = {}
        self._depths = [0, 0, 0]
        self._multiples = {
            kind: self._shape(("*", _NUMBER, kind), 1) for kind in (_CONTINUOUS, _INTEGER)
        }

    def number(self, value: float) -> Node:
        return Node("number", _NUMBER, (), float(value))

    def apply(self, op: str, *args: Node) -> Node:
        self.size += len(args)
        shape = self._shapes.get(_key(op, args))
        if shape is None:  # only the shapes of operands that fit are ever kept
            args = tuple(
                self._fitted(arg, op in CONNECTIVES or (op, place) == ("where", 0))
                for place, arg in enumerate(args)
            )
            shape = self._shape(_key(op, args), 1 + max(self._depths[arg.shape] for arg in args))
        return Node(op, shape, args)

    def total(self, *terms: Node) -> Node:
        return terms[0] if len(terms) == 1 else self.apply("sum", *terms)

    def negated(self, node: Node) -> Node:
        return self.number(-node.value) if node.op == "number" else self.apply("neg", node)

    def linear(self, positions: Sequence[int], coefficients: Sequence[float]) -> list[Node]:
        """The terms whose coefficient is not zero."""
        terms = []
        for position, coefficient in zip(positions, coefficients, strict=True):
            if coefficient:
                factors = Node("number", _NUMBER, (), coefficient), self.variables[position]
                terms.append(Node("*", self._multiples[factors[1].shape], factors))
        self.size += 2 * len(terms)
        return terms

    def shared(self, node: Node) -> Node:
        """A leaf that stands for the node, so that using it twice does not double the formula."""
        if not node.args:
            return node
        body = self.numeric(node)
        self.definitions.append(body)
        shape = self._shape(("definition", body.shape), 0)
        return Node("definition", shape, (), len(self.definitions) - 1)

    def numeric(self, node: Node) -> Node:
        """A condition counts as 1 or 0."""
        if not _is_condition(node):
            return node
        args = (node, self.number(1), self.number(0))
        shape = self._shape(("indicator", node.shape), 1 + self._depths[node.shape])
        return Node("where", shape, args)

    def _fitted(self, node: Node, as_condition: bool) -> Node:
        if self._depths[node.shape] >= _DEEPEST:
            node = self.shared(node)
        if not as_condition:
            return self.numeric(node)
        return node if _is_condition(node) else self.apply("!=", node, self.number(0))

    def _shape(self, key: Hashable, depth: int) -> int:
        if key not in self._shapes:
            self._shapes[key] = len(self._depths)
            self._depths.append(depth)
        return self._shapes[key]


def _is_condition(node: Node) -> bool:
    return node.op in COMPARISONS or node.op in CONNECTIVES


def _key(op: str, args: Sequence[Node]) -> Hashable:
    if op in LISTS:
        return op, frozenset([arg.shape for arg in args])
    if len(args) != 2:
        return op, *[arg.shape for arg in args]
    left, right = args
    if op == "^" and right.op == "number" and right.value in _COMMON_EXPONENTS:
        return op, left.shape, right.shape, right.value
    return op, left.shape, right.shape
