"""What holds of a node at every allowed point: that it is defined or whole, and its bounds."""

from collections.abc import Container
from functools import cached_property
from operator import attrgetter

import numpy as np

from cpso.model.arrays import Bounds, Floats, Mask
from cpso.model.domain import Domain
from cpso.model.graph import Node, reduce_runs


def is_whole(values: Floats) -> Mask:
    """Past 2^53, adding one changes nothing."""
    return np.asarray((values == np.rint(values)) & (np.abs(values) < 2**53))


def _unknown(root: Node, known: Container[Node]) -> list[Node]:
    found, pending = set(), [root]
    while pending:
        if (node := pending.pop()) not in known and node not in found:
            found.add(node)
            pending += node.args
    return sorted(found, key=attrgetter("serial"))


class Facts:
    """Answers for each element. Nothing is known of a variable past the end of the domain."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._whole: dict[Node, Mask] = {}
        self._bounds: dict[Node, Bounds] = {}
        self._is_defined: dict[Node, bool] = {}

    @cached_property
    def _variables(self) -> tuple[Mask, Floats, Floats]:
        domain = self._domain
        whole = np.append(domain.integer, False)
        for positions, values in domain.lists:
            whole[positions] = is_whole(values).all()
        return whole, np.append(domain.lower, -np.inf), np.append(domain.upper, np.inf)

    def declare_whole(self, node: Node) -> None:
        self._whole[node] = np.ones(node.size, dtype=bool)

    def declare_bounds(self, node: Node, lower: float, upper: float) -> None:
        self._bounds[node] = np.full(node.size, lower), np.full(node.size, upper)

    def whole(self, root: Node) -> Mask:
        """False where it is not known to be."""
        for node in _unknown(root, self._whole):
            self._whole[node] = np.broadcast_to(self._derive_whole(node), node.size)
        return self._whole[root]

    def bounds(self, root: Node) -> Bounds:
        with np.errstate(all="ignore"):
            for node in _unknown(root, self._bounds):
                low, high = self._derive_bounds(node)
                self._bounds[node] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
        return self._bounds[root]

    def is_defined(self, root: Node) -> bool:
        """Of all its elements. False where it is not known to be."""
        for node in _unknown(root, self._is_defined):
            is_defined = all(self._is_defined[arg] for arg in node.args)
            if is_defined and node.operation and node.operation.defined:
                operands = [
                    tuple(np.broadcast_to(end, node.size) for end in self.bounds(arg))
                    for arg in node.args
                ]
                with np.errstate(all="ignore"):
                    is_defined = bool(np.all(node.operation.defined(*operands)))
            self._is_defined[node] = is_defined
        return self._is_defined[root]

    def _derive_whole(self, node: Node) -> Mask | np.bool_:
        args = [self._whole[arg] for arg in node.args]
        if node.op == "const":
            return is_whole(node.data)
        if node.op == "var":
            return np.asarray(self._variables[0].take(node.data, mode="clip"))
        if node.op == "take":
            return np.asarray((args[0] if len(args) == 1 else np.concatenate(args))[node.data])
        if node.op == "reduce":
            return np.logical_and.reduceat(args[0], node.data[1])
        if node.op == "linear":
            entries = node.data if isinstance(node.data, np.ndarray) else node.data.data
            return args[0].all() and is_whole(entries).all()
        if node.op == "pow" and node.args[1].op == "const":
            return np.asarray(args[0] & args[1] & (node.args[1].data >= 0))
        if not node.data.keeps_whole:
            return np.bool_(node.data.is_whole)
        deciding = args[2:] if node.data.is_branch else args
        return np.asarray(np.all(np.broadcast_arrays(*deciding), axis=0))

    def _derive_bounds(self, node: Node) -> Bounds:
        args = [self._bounds[arg] for arg in node.args]
        if node.op == "const":
            return node.data, node.data
        if node.op == "var":
            low, high = (ends.take(node.data, mode="clip") for ends in self._variables[1:])
        elif node.op == "take":
            low, high = (np.concatenate(ends)[node.data] for ends in zip(*args, strict=True))
        elif node.op == "reduce" and node.data[0] != "mul":
            low, high = (reduce_runs(node.data[0], ends, node.data[1]) for ends in args[0])
        elif node.op == "linear":
            middle, reach = (args[0][1] + args[0][0]) / 2, (args[0][1] - args[0][0]) / 2
            middle, reach = node.data @ middle, abs(node.data) @ reach
            low, high = middle - reach, middle + reach
        elif node.operation:
            ends = [tuple(np.broadcast_to(end, node.size) for end in arg) for arg in args]
            low, high = node.operation.image(*ends)
        else:
            low, high = np.full(node.size, -np.inf), np.full(node.size, np.inf)
        return low, high
