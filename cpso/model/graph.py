"""The expression graph that every back end and every analysis reads.

A node is a vector: `x[i]^2 for i in range(n)` is one node of size n, so the graph grows with the
text and not with the data. Operands have the node's size, or size 1. An elementwise node has its
entry of the table of operations as data. Besides those there are:

    const   data: the values
    var     data: positions in the vector of variables
    take    data: positions in the operands laid end to end
    reduce  data: (operation, the first position of each run of the operand; none is empty)
    linear  data: a constant matrix, dense or in CSR form, that multiplies the operand
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.operation import Operation
from cpso.model.operations import OPERATIONS
from cpso.model.piecewise import piecewise_linear

next_serial = count().__next__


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

    @property
    def operation(self) -> Operation | None:
        """That of an elementwise node."""
        return self.data if type(self.data) is Operation else None

    @property
    def repeats(self) -> Operation | None:
        """That of an elementwise node or of a reduction."""
        return OPERATIONS[self.data[0]] if self.op == "reduce" else self.operation

    @property
    def jumps(self) -> bool:
        return type(self.data) is Operation and self.data.shape == "jumping"

    @property
    def run_lengths(self) -> Ints:
        """Of a reduction."""
        lengths: Ints = np.concatenate([self.data[1][1:], [self.args[0].size]]) - self.data[1]
        return lengths

    @property
    def terms(self) -> int:
        """The operations that one evaluation of this node takes."""
        if self.op == "linear":
            return int(self.data.size)
        return self.args[0].size if self.op == "reduce" else self.size * bool(self.args)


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
        self._tables: dict[bytes, Operation] = {}

    def _node(self, op: str, args: tuple[Node, ...], size: int, data: Any, key: Hashable) -> Node:
        node = self._nodes.get((op, args, key))
        if node is None:
            node = self._nodes[op, args, key] = Node(op, args, size, data, next_serial())
        return node

    def constant(self, values: float | Floats) -> Node:
        data = np.array(values, dtype=float, ndmin=1)
        return self._node("const", (), data.size, data, data.tobytes())

    def variable(self, positions: int | Ints) -> Node:
        data = np.array(positions, dtype=np.intp, ndmin=1)
        return self._node("var", (), data.size, data, data.tobytes())

    def apply(self, op: str | Operation, *args: Node) -> Node:
        operation = OPERATIONS[op] if isinstance(op, str) else op
        size, constant = 1, True
        for arg in args:
            if arg.size != 1:
                size = arg.size
            constant = constant and arg.op == "const"
        if constant:
            with np.errstate(all="ignore"):
                return self.constant(operation.numpy(*(arg.data for arg in args)))
        if (operation.name, args[-1].number) in (("sub", 0), ("mul", 1), ("div", 1), ("pow", 1)):
            return args[0]
        return self._node(operation.name, args, size, operation, operation)

    def interp(self, node: Node, xs: Floats, ys: Floats) -> Node:
        """As numpy.interp. `xs` must rise strictly."""
        key = _digest(xs, ys)
        if key not in self._tables:
            self._tables[key] = piecewise_linear(np.array(xs, float), np.array(ys, float))
        return self.apply(self._tables[key], node)

    def linear(self, matrix: Any, node: Node) -> Node:
        """`matrix @ node`, for a matrix with a column for each element. It is kept, not copied."""
        if node.op == "const":
            with np.errstate(all="ignore"):
                return self.constant(matrix @ node.data)
        dense = isinstance(matrix, np.ndarray)
        parts = [matrix] if dense else [matrix.data, matrix.indices, matrix.indptr]
        return self._node("linear", (node,), matrix.shape[0], matrix, _digest(*parts))

    def take(self, parts: Sequence[Node], positions: Ints) -> Node:
        if len(parts) == 1:
            (only,) = parts
            if positions.size == only.size and (positions == np.arange(only.size)).all():
                return only
            if only.op == "take":
                return self.take(only.args, only.data[positions])
        if all(part.op == "const" for part in parts):
            return self.constant(np.concatenate([part.data for part in parts])[positions])
        if all(part.op == "var" for part in parts):
            return self.variable(np.concatenate([part.data for part in parts])[positions])
        return self._node("take", tuple(parts), positions.size, positions, positions.tobytes())

    def gather(self, parts: Sequence[Node], positions: Ints) -> Node:
        """As `take`, without the parts that it has no need of."""
        sizes = np.array([part.size for part in parts])
        owner = np.cumsum(sizes).searchsorted(positions, "right")
        used = np.bincount(owner, minlength=sizes.size) > 0
        skipped = np.cumsum(sizes * ~used)
        return self.take([parts[k] for k in used.nonzero()[0].tolist()], positions - skipped[owner])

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
            copies[node] = replace(node, args) or self.copy(node, args)
        return [copies[root] for root in roots]

    def copy(self, node: Node, args: list[Node]) -> Node:
        """The same operation on other operands."""
        if tuple(args) == node.args:
            return node
        if node.op == "take":
            return self.take(args, node.data)
        if node.op == "reduce":
            return self.reduce(node.data[0], args[0], node.data[1])
        if node.op == "linear":
            return self.linear(node.data, args[0])
        return self.apply(node.data, *args)


def _digest(*arrays: Any) -> bytes:
    digest = blake2b()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def halving(lengths: Ints) -> Iterator[tuple[Ints, Ints, Ints]]:
    """A reduction as rounds of pairwise operations, for back ends that have only those.

    Each round gives the positions of the pairs' left and right members, and then the terms of the
    next round, as positions in this round's terms followed by the pairs' results.
    """
    while lengths.max() > 1:
        halves = (lengths + 1) // 2
        run = np.repeat(np.arange(lengths.size), halves)
        place = 2 * (np.arange(run.size) - (np.cumsum(halves) - halves)[run])
        left, paired = (np.cumsum(lengths) - lengths)[run] + place, place + 1 < lengths[run]
        order = np.where(paired, lengths.sum() + np.cumsum(paired) - 1, left)
        yield left[paired], left[paired] + 1, order
        lengths = halves


def reduce_runs(op: str, values: Floats, starts: Ints) -> Floats:
    """Repeat `op` over each run of the last axis."""
    ufunc: Any = OPERATIONS[op].numpy
    reduced: Floats = ufunc.reduceat(values, starts, axis=-1)
    return reduced
