"""The expression graph that every back end and every analysis reads.

A node is a vector: `x[i]^2 for i in range(n)` is one node of size n, so the graph grows with the
text and not with the data. Operands have the node's size, or size 1. Besides the operations of
the language there are:

    const   data: the values
    var     data: positions in the vector of variables
    take    data: positions in the operands laid end to end
    reduce  data: (operation, the first position of each run of the operand; none is empty)
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

from cpso.arrays import Floats, Ints, Mask
from cpso.language.functions import OPERATIONS

_serials = count()


@dataclass(slots=True, eq=False, repr=False)
class Node:
    op: str
    args: tuple["Node", ...]
    size: int
    data: Any
    serial: int
    """Larger than that of every operand, so sorting by it gives an order of evaluation."""

    @property
    def number(self) -> float | None:
        """The value, if this is a single constant."""
        return self.data.item() if self.op == "const" and self.size == 1 else None


def ordered(roots: Iterable[Node]) -> list[Node]:
    """The nodes that `roots` need, operands first. Not recursive, as a long sum is a deep graph."""
    seen = set(roots)
    pending = list(seen)
    while pending:
        for arg in pending.pop().args:
            if arg not in seen:
                seen.add(arg)
                pending.append(arg)
    return sorted(seen, key=attrgetter("serial"))


class Graph:
    """Makes nodes. Constants are folded in float64, and equal nodes are made once."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}

    def _node(self, op: str, args: tuple[Node, ...], size: int, data: Any, key: Hashable) -> Node:
        node = self._nodes.get((op, args, key))
        if node is None:
            node = self._nodes[op, args, key] = Node(op, args, size, data, next(_serials))
        return node

    def constant(self, values: float | Floats) -> Node:
        data = np.array(values, dtype=float, ndmin=1)
        return self._node("const", (), data.size, data, data.tobytes())

    def variable(self, positions: int | Ints) -> Node:
        data = np.array(positions, dtype=np.intp, ndmin=1)
        return self._node("var", (), data.size, data, data.tobytes())

    def apply(self, op: str, *args: Node) -> Node:
        size, constant = 1, True
        for arg in args:
            if arg.size != 1:
                size = arg.size
            constant = constant and arg.op == "const"
        if constant:
            with np.errstate(all="ignore"):
                return self.constant(OPERATIONS[op].numpy(*(arg.data for arg in args)))
        if (op, args[-1].number) in (("sub", 0), ("mul", 1), ("div", 1), ("pow", 1)):
            return args[0]
        return self._node(op, args, size, None, None)

    def take(self, parts: Sequence[Node], positions: Ints) -> Node:
        if all(part.op == "const" for part in parts):
            return self.constant(np.concatenate([part.data for part in parts])[positions])
        if all(part.op == "var" for part in parts):
            return self.variable(np.concatenate([part.data for part in parts])[positions])
        return self._node("take", tuple(parts), positions.size, positions, positions.tobytes())

    def spread(self, node: Node, size: int) -> Node:
        """`node` at exactly this size."""
        return node if node.size == size else self.take([node], np.zeros(size, dtype=np.intp))

    def merge(self, chosen: Mask, yes: Node, no: Node) -> Node:
        """The entries of `yes` in turn where `chosen` holds, and those of `no` elsewhere."""
        if chosen.all() or not chosen.any():
            return yes if chosen.all() else no
        in_yes = np.minimum(np.cumsum(chosen), yes.size) - 1
        in_no = np.minimum(np.cumsum(~chosen), no.size) - 1
        return self.take([yes, no], np.where(chosen, in_yes, yes.size + in_no))

    def reduce(self, op: str, node: Node, starts: Ints) -> Node:
        if starts.size == node.size:
            return node
        if node.op == "const":
            with np.errstate(all="ignore"):
                return self.constant(reduce_runs(op, node.data, starts))
        return self._node("reduce", (node,), starts.size, (op, starts), (op, starts.tobytes()))

    def rewrite(
        self, roots: Sequence[Node], replace: Callable[[Node, list[Node]], Node | None]
    ) -> list[Node]:
        """Copies of `roots`. `replace` sees each node with its new operands, and may stand in."""
        copies: dict[Node, Node] = {}
        for node in ordered(roots):
            args = [copies[arg] for arg in node.args]
            copies[node] = replace(node, args) or self._copy(node, args)
        return [copies[root] for root in roots]

    def _copy(self, node: Node, args: list[Node]) -> Node:
        if tuple(args) == node.args:
            return node
        if node.op == "take":
            return self.take(args, node.data)
        if node.op == "reduce":
            return self.reduce(node.data[0], args[0], node.data[1])
        return self.apply(node.op, *args)


def reduce_runs(op: str, values: Floats, starts: Ints) -> Floats:
    """Repeat `op` over each run of the last axis."""
    ufunc: Any = OPERATIONS[op].numpy
    reduced: Floats = ufunc.reduceat(values, starts, axis=-1)
    return reduced
