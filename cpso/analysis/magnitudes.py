"""Guesses the size of variables that have no bounds, in whatever units they were written.

This is dimensional analysis. Terms that are added have about the same size, and the argument of
exp or sin has about size 1. In logarithms those are linear equations, solved by least squares.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import coo_array, eye_array
from scipy.sparse.linalg import spsolve

from cpso.model.arrays import Floats
from cpso.model.graph import Node
from cpso.model.program import Program

# A logarithm of a size: {unknown: its coefficient}, with the constant under _ONE. None is zero.
LogSize = dict[int, float] | None
_ONE = -1
_WEAK = 0.1  # a sum may cancel, so its size says less than the sizes of its terms
_TOWARDS_ONE = 1e-7  # settles what the formulas leave open
_DENSE_UP_TO = 10_000  # cells
_MOST_NODES = 4000  # each costs some 10 microseconds
_SAMPLED = 99  # elements of a constant
_WIDEST = 60  # in logarithms


def magnitudes(program: Program, lower: Floats, upper: Floats) -> Floats:
    """A typical absolute value for each variable."""
    ends = np.abs([lower, upper])
    closed = np.isfinite(ends).all(axis=0)
    known = np.where(np.isfinite(ends), ends, 0.0).max(axis=0)
    sizes = np.where(known > 0, known, 1.0)
    if closed.all() or len(program.nodes) > _MOST_NODES:
        return sizes

    system = _System(np.where(closed, np.log(sizes / 2), np.nan))
    for node in program.nodes:
        system.visit(node)
    for unknown, position in dict(
        zip(system.owner.tolist(), range(sizes.size), strict=True)
    ).items():
        if unknown >= 0 and known[position]:
            system.equate({unknown: 1.0}, {_ONE: math.log(known[position])}, _WEAK)
    guessed = (system.owner >= 0) & ~closed
    if guessed.any():
        sizes[guessed] = np.exp(np.clip(system.solve()[system.owner[guessed]], -_WIDEST, _WIDEST))
    return sizes


class _System:
    def __init__(self, known: Floats) -> None:
        self.known = known
        self.owner = np.full(known.size, -1)
        """Each variable's unknown. The elements of an array share one."""
        self.unknowns = 0
        self.sizes: dict[Node, LogSize] = {}
        self.sums: dict[Node, int] = {}
        self.entries: list[tuple[int, int, float]] = []
        self.constants: list[float] = []

    def fresh(self) -> int:
        self.unknowns += 1
        return self.unknowns - 1

    def equate(self, a: LogSize, b: LogSize, weight: float = 1.0) -> None:
        difference = _combine(a, b, -1.0)
        if difference is not None:
            row = len(self.constants)
            self.constants.append(-weight * difference.pop(_ONE, 0.0))
            self.entries += [(row, column, weight * c) for column, c in difference.items()]

    def operand(self, node: Node) -> LogSize:
        """A sum's size as seen from outside it."""
        if node in self.sums and self.sizes[node] is None:
            self.sizes[node] = {self.fresh(): 1.0}
            self.equate(self.sizes[node], {self.sums[node]: 1.0}, _WEAK)
        return self.sizes[node]

    def visit(self, node: Node) -> None:
        if not (node.operation and node.operation.units == "alike"):
            self.sizes[node] = self.size(node, [self.operand(arg) for arg in node.args])
            return
        shared = next((self.sums[arg] for arg in node.args if arg in self.sums), None)
        unknown = self.sums[node] = self.fresh() if shared is None else shared
        self.sizes[node] = None
        for arg in node.args:
            self.equate(
                {self.sums[arg]: 1.0} if arg in self.sums else self.sizes[arg], {unknown: 1}
            )

    def size(self, node: Node, args: list[LogSize]) -> LogSize:
        if node.op == "const":
            return _typical(node.data)
        if node.op == "var":
            return self.variable(node)
        if node.op in ("reduce", "linear"):
            count = node.terms / node.size if node.op == "linear" or node.data[0] == "add" else 1
            factor = _typical(_entries(node.data)) if node.op == "linear" else {}
            return _combine(_combine(args[0], factor, 1.0), {_ONE: math.log(max(count, 1))}, 1.0)
        units = node.operation.units if node.operation else "same"
        if units == "same":
            return args[0]
        if units in ("product", "quotient"):
            return _combine(args[0], args[1], 1.0 if units == "product" else -1.0)
        if units == "power" and (len(args) == 1 or node.args[1].number is not None):
            return _combine({}, args[0], node.args[-1].number or 0.5)
        if units == "choice":
            self.equate(args[0], args[1])
            return args[2] or args[3]
        self.equate(args[-1], {}, _WEAK if units == "ratio" else 1.0)
        return {}

    def variable(self, node: Node) -> LogSize:
        known = self.known[node.data].mean()
        if not math.isnan(known):
            return {_ONE: known}
        unknown = int(self.owner[node.data].max())
        self.owner[node.data] = unknown = self.fresh() if unknown < 0 else unknown
        return {unknown: 1.0}

    def solve(self) -> Floats:
        if not self.entries:
            return np.zeros(self.unknowns)
        rows, columns, values = zip(*self.entries, strict=True)
        shape = (len(self.constants), self.unknowns)
        entries = (np.clip(values, -1e3, 1e3), (rows, columns))
        if shape[0] * shape[1] <= _DENSE_UP_TO:
            dense = np.zeros(shape)
            dense[entries[1]] = entries[0]
            square = dense.T @ dense + _TOWARDS_ONE * np.eye(self.unknowns)
            solution = np.linalg.lstsq(square, dense.T @ self.constants)[0]
        else:
            matrix = coo_array(entries, shape=shape).tocsc()
            normal = matrix.T @ matrix + _TOWARDS_ONE * eye_array(self.unknowns, format="csc")
            solution = spsolve(normal.tocsc(), matrix.T @ np.array(self.constants))
        return np.nan_to_num(np.atleast_1d(solution))


def _combine(a: LogSize, b: LogSize, factor: float) -> LogSize:
    if a is None or b is None:
        return None
    combined = dict(a)
    for unknown, coefficient in b.items():
        combined[unknown] = combined.get(unknown, 0.0) + factor * coefficient
    return combined


def _entries(matrix: Any) -> Any:
    return matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data


def _typical(values: Floats) -> LogSize:
    """The geometric mean of the sizes that are not zero."""
    sample = values[:: 1 + values.size // _SAMPLED].tolist()
    logs = [math.log(abs(value)) for value in sample if 0 < abs(value) < math.inf]
    return {_ONE: sum(logs) / len(logs)} if logs else None
