"""The operations that a traced function performed, as a graph of arrays.

Each node holds its value at the starting point. The operations are:

    constant, variable      `data` is a variable's name
    those of ELEMENTWISE    with NumPy's broadcasting; a truth is 1 or 0
    those of ALONG_AXES     `data` is the axis, or a tuple of axes
    take                    `data` is an array of positions in the flattened operand
    join                    the flattened operands, end to end
    matmul, interp          as in NumPy

Every element of every node has an address, a whole number. An array of addresses stands for an
array of any elements, so NumPy itself can index, reshape and join traced arrays.
"""

import math
import operator
from array import array
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from cpso.model.arrays import Floats, Ints
from cpso.model.operations import OPERATIONS
from cpso.schema.limits import Limits

# An operation takes about 20 characters, so more would pass the limit on a problem's formulas.
MOST_NODES = 60_000
# Beyond this many stretches from different nodes, one list of positions is the shorter text.
_MOST_STRETCHES = 16

COMPOSITE: dict[str, Callable[..., Any]] = {
    "mod": np.mod,
    "trunc": np.trunc,
    "cbrt": np.cbrt,
    "hypot": np.hypot,
    "logaddexp": np.logaddexp,
    "expit": special.expit,
    "normcdf": special.ndtr,
    "xlogy": special.xlogy,
}
"""The functions that the formula language composes from its table of operations."""
TRUTHS: dict[str, Callable[..., Any]] = {
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: operation.numpy for name, operation in OPERATIONS.items()},
    **COMPOSITE,
    **TRUTHS,
    "where": np.where,
}
ALONG_AXES: dict[str, Callable[..., Any]] = {
    "sum": np.add.reduce,
    "prod": np.multiply.reduce,
    "amin": np.minimum.reduce,
    "amax": np.maximum.reduce,
    "logsumexp": special.logsumexp,
    "cumsum": np.add.accumulate,
    "cumprod": np.multiply.accumulate,
    "cummin": np.minimum.accumulate,
    "cummax": np.maximum.accumulate,
}


class Unsupported(Exception):
    """Something has no formula. The text completes the sentence "This line …"."""


@dataclass(slots=True, eq=False, repr=False)
class Node:
    """One operation. `address` is that of its first element, and is above its operands'."""

    op: str
    args: tuple["Node", ...]
    data: Any
    value: Floats
    address: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"

    @property
    def number(self) -> float | None:
        """The value, if this is a constant with no dimensions."""
        return float(self.value) if self.op == "constant" and not self.value.ndim else None

    def addresses(self) -> Ints:
        return np.arange(self.address, self.address + self.value.size).reshape(self.shape)


def compute(op: str, values: Sequence[Floats], data: Any) -> Floats:
    """The value of an operation, given those of its operands."""
    result: Any
    if op in ELEMENTWISE:
        result = ELEMENTWISE[op](*values)
    elif op in ALONG_AXES:
        result = ALONG_AXES[op](values[0], axis=data)
    elif op == "take":
        result = values[0].ravel()[data]
    elif op == "join":
        result = np.concatenate(values, axis=None)
    else:
        result = getattr(np, op)(*values)
    return np.asarray(result, dtype=float)


def ordered(roots: Iterable[Node], known: Iterable[Node] = ()) -> list[Node]:
    """The nodes that `roots` need, operands first, down to those that are `known`."""
    seen = {root for root in roots if root not in known}
    pending = list(seen)
    while pending:
        for arg in pending.pop().args:
            if arg not in seen and arg not in known:
                seen.add(arg)
                pending.append(arg)
    return sorted(seen, key=operator.attrgetter("address"))


class Graph:
    """Makes nodes. Equal nodes are made once, and operations on constants are carried out."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._by_key: dict[Hashable, Node] = {}
        self._addresses = array("q")
        self._next_address = 0
        self._most_nodes = self._most_addresses = math.inf
        # Address 0 holds the number 0, so that the zeros which np.tril or np.diag add are right.
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    @contextmanager
    def limited(self) -> Iterator[None]:
        """Meanwhile, the graph grows by no more than one function's formulas can hold."""
        self._most_nodes = len(self.nodes) + MOST_NODES
        self._most_addresses = self._next_address + 2 * Limits.terms
        try:
            yield
        finally:
            self._most_nodes = self._most_addresses = math.inf

    @property
    def is_full(self) -> bool:
        return len(self.nodes) >= self._most_nodes or self._next_address > self._most_addresses

    def _add(
        self, key: Hashable, op: str, args: tuple[Node, ...], data: Any, value: Floats
    ) -> Node:
        if self.is_full:
            raise Unsupported(
                "takes the function past the size that formulas can have. "
                "Work on whole arrays in place of long loops"
            )
        node = self._by_key[key] = Node(op, args, data, value, self._next_address)
        self.nodes.append(node)
        self._addresses.append(node.address)
        self._next_address += max(value.size, 1)
        return node

    def constant(self, values: Any) -> Node:
        value = np.array(values, dtype=float, order="C")
        key = value.shape, value.tobytes()
        return self._by_key.get(key) or self._add(key, "constant", (), None, value)

    def variable(self, name: str, start: Floats) -> Node:
        return self._add(name, "variable", (), name, np.array(start, dtype=float))

    def apply(self, op: str, *args: Node, data: Any = None) -> Node:
        key = op, args, (data.shape, data.tobytes()) if op == "take" else data
        if node := self._by_key.get(key):
            return node
        value = compute(op, [arg.value for arg in args], data)
        if not value.size or all(arg.is_constant for arg in args):
            return self.constant(value)
        return self._add(key, op, args, data, value)

    def take(self, node: Node, positions: Ints) -> Node:
        """The elements at these positions of the flattened node."""
        if node.op == "take":
            node, positions = node.args[0], np.asarray(node.data.ravel()[positions])
        is_whole = positions.shape == node.shape and np.array_equal(
            positions.ravel(), np.arange(positions.size)
        )
        return node if is_whole else self.apply("take", node, data=positions)

    def spread(self, node: Node, shape: tuple[int, ...]) -> Node:
        """The node broadcast to this shape."""
        return node if node.shape == shape else self.at(np.broadcast_to(node.addresses(), shape))

    def product(self, matrix: Any, vector: Node) -> Node:
        """Of a constant matrix, dense or sparse, and a vector."""
        rows = sparse.csr_array(matrix, dtype=float)
        counts = np.diff(rows.indptr)
        width = max(int(counts.max(initial=0)), 1)
        if not sparse.issparse(matrix) or 2 * width > rows.shape[1]:
            return self.apply("matmul", self.constant(rows.toarray()), vector)
        # Each row lists its few entries and their columns, padded with zeros.
        filled = np.arange(width) < counts[:, None]
        entries, columns = np.zeros(filled.shape), np.zeros(filled.shape, dtype=np.intp)
        entries[filled], columns[filled] = rows.data, rows.indices
        terms = self.apply("mul", self.constant(entries), self.take(vector, columns))
        return self.apply("sum", terms, data=(1,))

    def at(self, addresses: Ints) -> Node:
        """The node whose elements are those at these addresses."""
        if not addresses.size:
            return self.constant(np.zeros(addresses.shape))
        flat = addresses.ravel()
        first = self.nodes[bisect_right(self._addresses, int(flat.min())) - 1]
        if flat.max() < first.address + first.value.size:
            return self.take(first, np.asarray(addresses - first.address))

        owners = np.array(self._addresses).searchsorted(flat, "right") - 1
        order = np.arange(flat.size)
        if np.count_nonzero(np.diff(owners)) >= _MOST_STRETCHES:
            distinct = np.unique(owners).size
            if np.count_nonzero(np.diff(owners)) >= 2 * distinct:
                order = np.argsort(owners, kind="stable")
        stretches = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
        parts = [self._part(self.nodes[owners[places[0]]], flat[places]) for places in stretches]
        return self.take(self.apply("join", *parts), np.argsort(order).reshape(addresses.shape))

    def _part(self, node: Node, addresses: Ints) -> Node:
        positions = addresses - node.address
        return self.take(node, positions.reshape(()) if positions.size == 1 else positions)
