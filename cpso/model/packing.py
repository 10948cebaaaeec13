"""Packs a graph of many small nodes into one of a few wide ones.

Other tools export a model as thousands of scalar rows. Every back end and analysis pays Python's
price once for each node, so operations of one kind and depth are done together.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from cpso.model.arrays import Ints
from cpso.model.graph import Graph, Node

_WIDE = 500  # elements; such a node gains nothing from company, and would only be copied
_LEAST_GAIN = 3  # times fewer nodes. A recurrence is as deep as it is long, and gains nothing

Cells = int | Ints
"""Where a node's values lie, if those of all packed nodes are laid end to end."""
Sum = list[tuple[float, Node]]


def pack(nodes: list[Node], outputs: Sequence[Node], variables: int) -> list[Node] | None:
    """The first output, and the others joined. `nodes` are all that those need, in order."""
    sums, inside = _long_sums(nodes, outputs)
    depth: dict[Node, int] = {}
    groups: dict[tuple[int, Hashable], list[Node]] = defaultdict(list)
    for node in nodes:
        if not node.args:
            depth[node] = 0
        elif node not in inside:
            operands = [term for _, term in sums[node]] if node in sums else node.args
            depth[node] = level = 1 + max([depth[operand] for operand in operands])
            groups[level, "sum" if node in sums else _kind(node)].append(node)
    if _LEAST_GAIN * sum(kind != "take" for _, kind in groups) > len(nodes):
        return None

    packer = _Packer([node for node in nodes if not node.args], variables)
    for (_, kind), members in sorted(groups.items(), key=lambda group: group[0][0]):
        if kind == "sum":
            packer.add_up(members, [sums[node] for node in members])
        else:
            packer.combine(members)
    return [packer.joined(part) for part in (outputs[:1], outputs[1:]) if part]


def _long_sums(nodes: list[Node], outputs: Sequence[Node]) -> tuple[dict[Node, Sum], set[Node]]:
    """Each scalar a + b - c as a list of signed terms, and the additions that those replace."""
    users = Counter([arg for node in nodes for arg in node.args])
    users.update(outputs)
    sums: dict[Node, Sum] = {}
    inside = set()
    for node in nodes:
        if node.size == 1 and node.op in ("add", "sub"):
            left, right = node.args
            if left in sums and users[left] == 1:
                inside.add(left)
                sums[node] = sums.pop(left)
            else:
                sums[node] = [(1.0, left)]
            sums[node].append((1.0 if node.op == "add" else -1.0, right))
    return {node: terms for node, terms in sums.items() if len(terms) > 2}, inside


def _kind(node: Node) -> Hashable:
    """Constant operands and exponents stay apart, since back ends treat them specially."""
    if node.op == "take":
        return "take"
    if node.op == "linear" or max(node.size, node.args[0].size) > _WIDE:
        return node
    if node.op == "reduce":
        return "reduce", node.data[0]
    exponent = node.args[-1].number if node.op == "pow" else None
    return node.data, exponent, node.args[0].op == "const", node.args[-1].op == "const"


class _Packer:
    def __init__(self, leaves: list[Node], variables: int) -> None:
        self.graph = Graph()
        self.parts = [self.graph.variable(np.arange(variables))]
        self.size = variables
        self.cells: dict[Node, Cells] = {
            node: node.data.item() if node.size == 1 else node.data
            for node in leaves
            if node.op == "var"
        }
        if constants := [node for node in leaves if node.op == "const"]:
            self.place(constants, self.graph.constant(np.concatenate([c.data for c in constants])))

    def place(self, members: list[Node], packed: Node) -> None:
        first = self.size
        for node in members:
            self.cells[node] = first if node.size == 1 else np.arange(first, first + node.size)
            first += node.size
        self.parts.append(self.graph.spread(packed, first - self.size))
        self.size = first

    def places(self, nodes: Sequence[Node], sizes: Sequence[int] | None = None) -> Ints:
        cells: list[Any] = [self.cells[node] for node in nodes]
        sizes = sizes or [node.size for node in nodes]
        if max(sizes) == 1:
            return np.array(cells, dtype=np.intp)
        return np.concatenate([np.full(n, c) for c, n in zip(cells, sizes, strict=True)])

    def joined(self, nodes: Sequence[Node], sizes: Sequence[int] | None = None) -> Node:
        return self.graph.gather(self.parts, self.places(nodes, sizes))

    def add_up(self, members: list[Node], sums: list[Sum]) -> None:
        graph, counts = self.graph, np.array([len(terms) for terms in sums])
        signs = graph.constant(np.array([sign for terms in sums for sign, _ in terms]))
        signed = graph.apply("mul", self.joined([t for terms in sums for _, t in terms]), signs)
        self.place(members, graph.reduce("add", signed, np.cumsum(counts) - counts))

    def combine(self, members: list[Node]) -> None:
        graph, first = self.graph, members[0]
        if first.op == "take":
            for node in members:
                cells = self.places(node.args)[node.data]
                self.cells[node] = cells.item() if node.size == 1 else cells
        elif first.op == "reduce":
            terms = [node.args[0] for node in members]
            offsets = np.cumsum([0, *(node.size for node in terms[:-1])])
            starts = np.concatenate([n.data[1] + k for n, k in zip(members, offsets, strict=True)])
            self.place(members, graph.reduce(first.data[0], self.joined(terms), starts))
        else:
            sizes = [node.size for node in members]
            operands = [
                self.joined(column[:1])
                if len(set(column)) == 1 and (len(column) == 1 or column[0].size == 1)
                else self.joined(column, sizes)
                for column in zip(*(node.args for node in members), strict=True)
            ]
            self.place(members, graph.copy(first, operands))
