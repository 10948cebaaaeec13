"""Unrolls definitions that use their own elements.

Their formulas are first lowered as vectors, with a stand-in variable for each element. Here every
stand-in is replaced by its formula, in whatever order the elements need each other.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise, repeat

import numpy as np

from cpso.lowering.algebra import NODE_TERMS, Algebra
from cpso.model.arrays import Ints
from cpso.model.graph import Node, ordered


class Unresolved(Exception):
    """The element with this number needs itself; or is undefined, whatever the variables are."""

    def __init__(self, element: int, is_circle: bool) -> None:
        super().__init__(element, is_circle)
        self.element, self.is_circle = element, is_circle


def unroll(al: Algebra, first: int, formulas: Sequence[tuple[Ints, Node]], count: int) -> Node:
    """The `count` elements whose stand-ins begin at the variable `first`.

    Each formula comes with the elements that it gives. Those that none gives are left at 0.
    """
    tape = _Tape(al, first, count)
    tape.write(formulas)
    return al.graph.take(tape.run(), np.arange(count))


class _Tape:
    """A cell for each element, and for each number that is computed on the way to one."""

    def __init__(self, al: Algebra, first: int, count: int) -> None:
        self.al, self.first, self.count = al, first, count
        self.built: list[Node | None] = [al.number(0)] * count
        self.operands: list[Sequence[int]] = [()] * count
        self.makers: list[Callable[..., Node]] = [_same] * count
        self.cells: dict[Node, Ints] = {}
        """For each node that depends on a stand-in, the cell of each of its elements."""

    def write(self, formulas: Sequence[tuple[Ints, Node]]) -> None:
        dependent: dict[Node, None] = {}
        for node in ordered(node for _, node in formulas):
            is_stand_in = node.op == "var" and node.data.max() >= self.first
            if is_stand_in or any(arg in dependent for arg in node.args):
                dependent[node] = None
        self.al.spend(NODE_TERMS * sum(node.terms for node in dependent if node.op != "take"))
        for node in dependent:
            self.cells[node] = self._cells_of(node)
        for elements, node in formulas:
            cells = self._at(node, np.arange(node.size))
            for element, cell in zip(elements.tolist(), cells.tolist(), strict=True):
                self.built[element], self.operands[element] = None, (cell,)

    def _add(self, maker: Callable[..., Node], operands: Sequence[Sequence[int]]) -> Ints:
        start = len(self.built)
        self.built += repeat(None, len(operands))
        self.makers += repeat(maker, len(operands))
        self.operands += operands
        return np.arange(start, len(self.built))

    def _ready(self, nodes: list[Node]) -> Ints:
        cells = self._add(_same, [()] * len(nodes))
        self.built[len(self.built) - len(nodes) :] = nodes
        return cells

    def _at(self, node: Node, positions: Ints) -> Ints:
        if node in self.cells:
            return self.cells[node][positions]
        used, again = np.unique(positions, return_inverse=True)
        self.al.spend(NODE_TERMS * used.size / 2)
        if node.op == "const":
            return self._ready(list(map(self.al.number, node.data[used].tolist())))[again]
        if node.op == "var":
            return self._ready(list(map(self.al.graph.variable, node.data[used].tolist())))[again]
        return self._ready([self.al.pick(node, position) for position in used[:, None]])[again]

    def _cells_of(self, node: Node) -> Ints:
        graph = self.al.graph
        if node.op == "var":
            cells = np.array(node.data - self.first)
            cells[cells < 0] = self._ready(list(map(graph.variable, node.data[cells < 0].tolist())))
            return cells
        if node.op == "take":
            cells, start = np.empty(node.size, dtype=np.intp), 0
            order = np.argsort(node.data)
            positions = node.data[order]
            for part in node.args:
                here = order[slice(*positions.searchsorted([start, start + part.size]))]
                cells[here] = self._at(part, node.data[here] - start)
                start += part.size
            return cells
        if node.op == "reduce":
            op, starts = node.data
            terms = self.cells[node.args[0]].tolist()
            runs = [terms[a:b] for a, b in pairwise([*starts.tolist(), len(terms)])]
            return self._add(lambda *args: reduce(partial(graph.apply, op), args), runs)
        if node.op == "linear":
            return self._products(node)
        columns = [self._at(arg, np.arange(node.size) % arg.size).tolist() for arg in node.args]
        return self._add(partial(graph.apply, node.data), list(zip(*columns, strict=True)))

    def _products(self, node: Node) -> Ints:
        from scipy.sparse import csr_array  # loaded late: checking a request seldom needs it

        graph, matrix = self.al.graph, csr_array(node.data)
        self.al.spend(NODE_TERMS * matrix.nnz)
        factors = self._ready(list(map(self.al.number, matrix.data.tolist())))
        pairs = zip(
            self.cells[node.args[0]][matrix.indices].tolist(), factors.tolist(), strict=True
        )
        terms = self._add(partial(graph.apply, "mul"), list(pairs)).tolist()
        rows = [terms[a:b] for a, b in pairwise(matrix.indptr.tolist())]
        add, zero = partial(graph.apply, "add"), self.al.number(0)
        return self._add(lambda *args: reduce(add, args) if args else zero, rows)

    def run(self) -> list[Node]:
        """Depth first, with a stack of its own: a chain may be 100,000 elements long."""
        built, operands, makers = self.built, self.operands, self.makers
        entered = bytearray(len(built))
        stack = list(range(self.count))[::-1]
        while stack:
            cell = stack[-1]
            if built[cell] is not None:
                stack.pop()
                continue
            args = [built[k] for k in operands[cell]]
            if None not in args:
                node = built[stack.pop()] = makers[cell](*args)
                if node.op == "const" and not math.isfinite(node.data[0]):
                    raise Unresolved(self._innermost(stack, entered), is_circle=False)
            elif entered[cell]:
                raise Unresolved(self._innermost(stack, entered), is_circle=True)
            else:
                entered[cell] = True
                stack += [k for k in operands[cell] if built[k] is None]
        return [node for node in built[: self.count] if node]

    def _innermost(self, stack: list[int], entered: bytearray) -> int:
        return next(cell for cell in reversed(stack) if cell < self.count and entered[cell])


def _same(node: Node) -> Node:
    return node
