"""Which values are whole numbers at every allowed point."""

from functools import cached_property

import numpy as np

from cpso.model.arrays import Floats, Mask
from cpso.model.domain import Domain
from cpso.model.graph import Node, ordered


def is_whole(values: Floats) -> Mask:
    """Past 2^53, adding one changes nothing."""
    return np.asarray((values == np.rint(values)) & (np.abs(values) < 2**53))


class Wholeness:
    """Answers for each element of a node. False means that it is not known to be whole."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._known: dict[Node, Mask] = {}

    @cached_property
    def _variables(self) -> Mask:
        whole = self._domain.integer.copy()
        for positions, values in self._domain.lists:
            whole[positions] = is_whole(values).all()
        return whole

    def declare(self, node: Node) -> None:
        """For a node that is whole for a reason that the graph does not show."""
        self._known[node] = np.ones(node.size, dtype=bool)

    def of(self, root: Node) -> Mask:
        if root not in self._known:
            for node in ordered([root]):
                if node not in self._known:
                    self._known[node] = np.broadcast_to(self._derive(node), node.size)
        return self._known[root]

    def _derive(self, node: Node) -> Mask | np.bool_:
        args = [self._known[arg] for arg in node.args]
        if node.op == "const":
            return is_whole(node.data)
        if node.op == "var":
            return np.asarray(self._variables[node.data])
        if node.op == "take":
            return np.asarray(np.concatenate(args)[node.data])
        if node.op == "reduce":
            return np.logical_and.reduceat(args[0], node.data[1])
        if node.op == "linear":
            entries = node.data if isinstance(node.data, np.ndarray) else node.data.data
            return args[0].all() & is_whole(entries).all()
        if node.op == "pow" and node.args[1].op == "const":
            return np.asarray(args[0] & args[1] & (node.args[1].data >= 0))
        if not node.data.keeps_whole:
            return np.bool_(node.data.is_whole)
        deciding = args[2:] if node.data.is_branch else args
        return np.asarray(np.all(np.broadcast_arrays(*deciding), axis=0))
