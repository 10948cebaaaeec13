"""Seeded programs that use every kind of node."""

import numpy as np
from scipy.sparse import csr_array

from cpso.model.domain import Domain
from cpso.model.graph import Graph, ordered, reduce_runs
from cpso.model.program import Program, Rows

VARIABLES = 6
_UNARY = ["neg", "abs", "sin", "tanh", "atan", "erf"]
_BINARY = ["add", "add", "sub", "sub", "mul", "min", "max"]


def random_program(seed, steps=25, longest=5):
    rng, graph = np.random.default_rng(seed), Graph()
    nodes = [graph.variable(rng.integers(VARIABLES, size=size)) for size in (1, 1, longest)]

    def of_size(size):
        node = nodes[rng.integers(len(nodes))]
        if node.size in (1, size):
            return node
        return graph.take([node], rng.integers(node.size, size=size))

    for _ in range(steps):
        node, size = nodes[rng.integers(len(nodes))], int(rng.integers(1, longest + 1))
        match rng.integers(11):
            case 0:
                made = graph.apply(str(rng.choice(_UNARY)), node)
            case 1:
                factors = graph.constant(rng.choice([-2, 0.5, 1.5], node.size))
                made = graph.apply(str(rng.choice(["mul", "div", "add"])), node, factors)
            case 2:
                matrix = rng.normal(size=(size, node.size)) * (rng.random((size, node.size)) < 0.7)
                made = graph.linear(csr_array(matrix) if rng.integers(2) else matrix, node)
            case 3:
                starts = np.unique([0, *rng.integers(node.size, size=size // 2)])
                made = graph.reduce(str(rng.choice(["add", "mul", "min", "max"])), node, starts)
            case 4:
                parts = [node, of_size(size), graph.constant(rng.normal())]
                made = graph.take(parts, rng.integers(sum(p.size for p in parts), size=size))
            case 5:
                made = graph.interp(node, np.array([-1, 0, 2.0]), np.array([1, -1, 0.5]))
            case 6:
                made = graph.apply("pow", graph.apply("sin", node), graph.constant(size + 1.0))
            case 7:
                edge = graph.constant(rng.normal())
                made = graph.apply("if_gt", node, edge, of_size(node.size), of_size(node.size))
            case _:
                made = graph.apply(str(rng.choice(_BINARY)), node, of_size(node.size))
        nodes.append(made if made.op != "const" else node)
    objective = graph.reduce("add", nodes[-1], np.zeros(1, dtype=np.intp))
    rows = tuple(Rows(node, bool(rng.integers(2))) for node in nodes[-2 : -steps // 3 : -1])
    ends = np.full(VARIABLES, 2.0)
    return Program(Domain(-ends, ends, np.zeros(VARIABLES, dtype=bool)), objective, rows)


def random_points(count=5):
    return np.random.default_rng(0).uniform(-2, 2, (count, VARIABLES))


def plainly(outputs, x):
    """One node at a time, as the graph's own description says."""
    values = {}
    for node in ordered(outputs):
        args = [values[arg] for arg in node.args]
        match node.op:
            case "const":
                values[node] = node.data
            case "var":
                values[node] = x[node.data]
            case "take":
                values[node] = np.concatenate(args)[node.data]
            case "reduce":
                values[node] = reduce_runs(node.data[0], args[0], node.data[1])
            case "linear":
                values[node] = node.data @ args[0]
            case _:
                values[node] = node.data.numpy(*args)
    return np.concatenate([values[node] for node in outputs])
