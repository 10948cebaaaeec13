"""The residuals of an objective that is a sum of squares, and the variables linear in them."""

import numpy as np

from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Graph, Node, ordered
from cpso.model.slicing import sliced

_MOST_NODES = 20_000


def residuals_of(objective: Node) -> Node | None:
    """r, if the objective rises with the sum of r squared and depends on nothing else."""
    while (inner := _under_a_rising_function(objective)) is not None:
        objective = inner
    graph, weights, squares = Graph(), {objective: np.ones(1)}, []
    nodes = ordered([objective])
    for node in reversed(nodes if len(nodes) <= _MOST_NODES else []):
        weight = weights.pop(node, None)
        if weight is None or node.op == "const" or not weight.any():
            continue
        is_product = node.op == "mul" and node.args[0] is node.args[1]
        if is_product or (node.op == "pow" and node.args[1].number == 2):
            if (weight < 0).any():
                return None
            squares.append((node.args[0], weight))
        elif (passed := _passed_down(node, weight)) is None:
            return None
        else:
            for arg, share in zip(node.args, passed, strict=True):
                share = share if share.size == arg.size else share.sum(keepdims=True)
                weights[arg] = weights.get(arg, 0.0) + share
    parts = []
    for base, weight in squares:
        used = np.flatnonzero(weight)
        part = base if used.size == base.size else sliced(graph, [(base, used)])[0]
        factors = np.sqrt(weight[used])
        parts.append(
            part if (factors == 1).all() else graph.apply("mul", part, graph.constant(factors))
        )
    return graph.take(parts, np.arange(sum(part.size for part in parts))) if parts else None


def _under_a_rising_function(node: Node) -> Node | None:
    """As in a norm or a root mean square, whose sum is not negative."""
    is_power = (
        node.op == "pow"
        and node.args[0].op in ("sqrt", "reduce")
        and (node.args[1].number or 0) > 0
    )
    is_of_a_sum = is_power and (node.args[0].op == "sqrt" or node.args[1].number == 0.5)
    return node.args[0] if node.op in ("sqrt", "log") or is_of_a_sum else None


def _passed_down(node: Node, weight: Floats) -> list[Floats] | None:
    """If the node is linear in its operands: the weight of each of their elements."""
    first, last = (node.args[k] if node.args else node for k in (0, -1))
    if node.op in ("add", "sub", "neg"):
        return [weight, weight if node.op == "add" else -weight][-len(node.args) :]
    if node.op == "mul" and "const" in (first.op, last.op):
        return [weight * (first.data if first.op == "const" else last.data)] * 2
    if node.op == "div" and last.op == "const":
        return [weight / last.data] * 2
    if node.op == "reduce" and node.data[0] == "add":
        return [np.repeat(weight, node.run_lengths)]
    if node.op == "linear":
        return [weight @ node.data]
    if node.op == "take":
        ends = np.cumsum([arg.size for arg in node.args])
        return np.split(np.bincount(node.data, weight, ends[-1]).astype(float), ends[:-1])
    return None


def linear_variables(residuals: Node, candidates: Ints) -> Ints:
    """A large set of the candidates in which the residuals are affine, all of them at once."""
    nodes, chosen = ordered([residuals]), list[int]()
    if _is_affine(nodes, set(candidates.tolist())):
        return candidates
    for j in candidates.tolist():
        if _is_affine(nodes, {*chosen, j}):
            chosen.append(j)
    return np.array(chosen, dtype=np.intp)


def _is_affine(nodes: list[Node], variables: set[int]) -> bool:
    varying: set[Node] = set()
    for node in nodes:
        uses = [arg in varying for arg in node.args]
        if node.op == "var" and not variables.isdisjoint(node.data.tolist()):
            varying.add(node)
        elif any(uses):
            op = node.data[0] if node.op == "reduce" and node.data[0] == "add" else node.op
            is_scaled = (op == "mul" and not all(uses)) or (op == "div" and not uses[1])
            if not (is_scaled or op in ("add", "sub", "neg", "take", "linear")):
                return False
            varying.add(node)
    return True
