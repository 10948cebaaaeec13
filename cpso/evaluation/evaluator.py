"""Evaluates graph nodes at many points at once: gathers, numexpr kernels and reductions."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from cpso.evaluation.kernels import MOST_INPUTS, MOST_OPERATIONS, compile_kernel
from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Node, ordered, reduce_runs
from cpso.model.pausing import Pause, never

# Points are taken in chunks whose intermediate values fill about this many floats (4 MB).
_CHUNK_CELLS = 500_000


class Evaluator:
    """Maps points, one a row, to the values of `outputs` laid side by side. Not thread-safe."""

    def __init__(self, outputs: Sequence[Node], pause: Pause = never) -> None:
        self._pause = pause
        self._slots: dict[Node, int] = {}
        self._preset: list[Any] = [None]  # slot 0 holds the points
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        nodes = ordered(outputs)
        bodies = _fuse(nodes, outputs)
        for node in nodes:
            self._plan(node, bodies.get(node))
        ends = np.cumsum([0, *(node.size for node in outputs)]).tolist()
        self.width: int = ends[-1]
        self._outputs = [
            (slice(ends[k], ends[k + 1]), self._slot(node)) for k, node in enumerate(outputs)
        ]
        self._chunk = max(1, _CHUNK_CELLS // (1 + sum(node.size for node in self._slots)))
        self.step_count = len(self._steps)

    def _slot(self, node: Node) -> int:
        if node not in self._slots:
            self._slots[node] = len(self._preset)
            self._preset.append(node.data if node.op == "const" else None)
        return self._slots[node]

    def _plan(self, node: Node, body: list[Node] | None) -> None:
        function: Callable[..., Any]
        inputs = list(node.args)
        if node.op == "var":
            self._steps.append((self._slot(node), _gather(node.data), [0]))
            return
        if node.op == "take":
            function = _take(node)
        elif node.op == "reduce":
            function = partial(_reduce, *node.data)
        elif node.op == "linear":
            function = partial(_multiply, node.data)
        elif node.operation and not node.operation.numexpr:
            function = partial(_in_numpy, node.operation.numpy)
        elif body:
            inside = set(body)
            operands = (arg for member in body for arg in member.args)
            inputs = [a for a in dict.fromkeys(operands) if a not in inside and a.number is None]
            function = partial(compile_kernel(body, inputs), ex_uses_vml=False)
        else:
            return
        self._steps.append((self._slot(node), function, [self._slot(arg) for arg in inputs]))

    def __call__(self, points: Floats) -> Floats:
        result = np.empty((len(points), self.width))
        for first in range(0, len(points), self._chunk):
            if first:
                self._pause()
            values = self._preset.copy()
            values[0] = points[first : first + self._chunk]
            for slot, function, inputs in self._steps:
                values[slot] = function(*[values[k] for k in inputs])
            part = result[first : first + self._chunk]
            for columns, slot in self._outputs:
                part[:, columns] = values[slot]
        return result

    def at(self, point: Floats) -> Floats:
        values: Floats = self(point[None])[0]
        return values


def values_once(outputs: Sequence[Node], point: Floats) -> dict[Node, Floats]:
    """Of the outputs and all that they need. For one point, compiling kernels does not pay."""
    values: dict[Node, Floats] = {}
    with np.errstate(all="ignore"):
        for node in ordered(outputs):
            op, data, args = node.op, node.data, [values[arg] for arg in node.args]
            if not args:
                values[node] = data if op == "const" else point[data]
            elif op == "take":
                values[node] = (args[0] if len(args) == 1 else np.concatenate(args))[data]
            elif op == "reduce":
                values[node] = reduce_runs(data[0], args[0], data[1])
            else:
                values[node] = data @ args[0] if op == "linear" else data.numpy(*args)
    return values


def _fuse(nodes: list[Node], outputs: Sequence[Node]) -> dict[Node, list[Node]]:
    """Groups elementwise operations into kernels: {the result of each: its operations in order}.

    An operation joins the kernel of its only user, while that stays within numexpr's limits.
    """
    users = Counter(arg for node in nodes for arg in set(node.args))
    users.update(outputs)
    bodies: dict[Node, list[Node]] = {}
    inputs: dict[Node, set[Node]] = {}
    for node in nodes:
        if not (node.operation and node.operation.numexpr):
            continue
        body: list[Node] = []
        needs = {arg for arg in node.args if arg.number is None}
        for arg in dict.fromkeys(node.args):
            if arg in bodies and users[arg] == 1 and arg.size == node.size:
                merged = (needs - {arg}) | inputs[arg]
                if len(merged) <= MOST_INPUTS and len(body) + len(bodies[arg]) < MOST_OPERATIONS:
                    body += bodies.pop(arg)
                    needs = merged
        bodies[node], inputs[node] = [*body, node], needs
    return bodies


def _gather(positions: Ints) -> Callable[[Floats], Floats]:
    first = int(positions[0])
    if positions.size == 1 or np.array_equal(positions, first + np.arange(positions.size)):
        columns = np.s_[:, first : first + positions.size]
        return lambda points: points[columns]
    return lambda points: points.take(positions, axis=1)


def _take(node: Node) -> Callable[..., Floats]:
    if len(node.args) == 1:
        return _gather(node.data)
    order = node.data.argsort(kind="stable")
    firsts = np.cumsum([0, *(arg.size for arg in node.args[:-1])])
    stretches = np.split(order, node.data[order].searchsorted(firsts[1:]))
    moves = [(k, node.data[k] - first) for k, first in zip(stretches, firsts, strict=True)]

    def take(*parts: Floats) -> Floats:
        taken = np.empty((max(len(part) for part in parts if part.ndim == 2), node.size))
        for part, (places, positions) in zip(parts, moves, strict=True):
            taken[:, places] = part.take(positions, axis=-1)
        return taken

    return take


def _reduce(op: str, starts: Ints, values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return reduce_runs(op, values, starts)


def _multiply(matrix: Any, values: Floats) -> Any:
    with np.errstate(all="ignore"):
        return (matrix @ values.T).T


def _in_numpy(function: Callable[..., Any], *operands: Floats) -> Any:
    with np.errstate(all="ignore"):
        return function(*operands)
