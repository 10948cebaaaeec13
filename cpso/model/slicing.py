"""Some elements of a node, without the work of computing the others."""

import numpy as np

from cpso.model.arrays import Ints, Mask
from cpso.model.graph import Graph, Node, ordered


def sliced(graph: Graph, wanted: list[tuple[Node, Ints]]) -> list[Node]:
    """For each node, one that has its elements at these positions."""
    nodes = ordered(node for node, _ in wanted)
    needed = {node: np.zeros(node.size, dtype=bool) for node in nodes}
    for node, positions in wanted:
        needed[node][positions] = True
    for node in reversed(nodes):
        if needed[node].any():
            for arg, mask in zip(node.args, _needs(node, needed[node]), strict=True):
                needed[arg] |= mask

    thinned: dict[Node, Node] = {}

    def pick(node: Node, positions: Ints) -> Node:
        if node.size == 1:
            return thinned[node]
        return graph.take([thinned[node]], np.cumsum(needed[node])[positions] - 1)

    for node in nodes:
        kept = needed[node].nonzero()[0]
        if not kept.size:
            continue
        if not node.args:
            thinned[node] = graph.take([node], kept)
        elif node.op == "take":
            present = np.concatenate([needed[arg] for arg in node.args])
            parts = [thinned[arg] for arg in node.args if arg in thinned]
            thinned[node] = graph.take(parts, np.cumsum(present)[node.data[kept]] - 1)
        elif node.op == "reduce":
            counts = node.run_lengths[kept]
            terms = pick(node.args[0], np.flatnonzero(_needs(node, needed[node])[0]))
            thinned[node] = graph.reduce(node.data[0], terms, np.cumsum(counts) - counts)
        elif node.op == "linear":
            matrix = node.data if kept.size == node.size else node.data[kept]
            thinned[node] = graph.linear(matrix, thinned[node.args[0]])
        else:
            thinned[node] = graph.copy(node, [pick(arg, kept) for arg in node.args])
    return [graph.spread(pick(node, positions), positions.size) for node, positions in wanted]


def _needs(node: Node, kept: Mask) -> list[Mask]:
    """Which elements of each operand those of the node need."""
    if node.op == "take":
        ends = np.cumsum([arg.size for arg in node.args])
        joined = np.zeros(ends[-1], dtype=bool)
        joined[node.data[kept]] = True
        return np.split(joined, ends[:-1])
    if node.op == "reduce":
        return [np.repeat(kept, node.run_lengths)]
    whole = np.ones(1, dtype=bool)
    return [whole if node.op == "linear" or arg.size == 1 else kept for arg in node.args]
