"""Reductions that add variables and rows, and relaxations."""

from functools import cached_property

import numpy as np

from cpso.analysis.structure import Structure
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.graph import Graph, Node
from cpso.model.program import Program, Rows
from cpso.presolve.chain import Reduction


class Lifting(Reduction):
    """The source's variables come first."""

    def __init__(self, source: Program, program: Program, origin: Ints, starts: list[Node]) -> None:
        super().__init__(source, program, origin)
        self.starts = starts
        """The value of each extra variable, as a formula of the source's."""

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.starts)

    def reduce_point(self, x: Floats) -> Floats:
        return np.append(x, np.nan_to_num(self._evaluator.at(x)))

    def restore_point(self, x: Floats) -> Floats:
        return x[: self.source.domain.size]


class Lifter:
    def __init__(self, source: Program) -> None:
        self.source = source
        self.graph = Graph()
        self.starts: list[Node] = []
        self.pinned: list[bool] = []
        self.rows: list[Rows] = []

    def variable(self, start: Node, pinned: bool = False) -> Node:
        """A `pinned` one is a parameter: a solve keeps it at its start."""
        first = self.source.domain.size + len(self.pinned)
        self.starts.append(start)
        self.pinned += [pinned] * start.size
        return self.graph.variable(np.arange(first, first + start.size))

    def require(self, smaller: Node, larger: Node) -> None:
        self.rows.append(Rows(self.graph.apply("sub", smaller, larger), False))

    def finish(self, outputs: list[Node], origin: Ints) -> Lifting | None:
        """`outputs` stand for the source's objective and rows, or for as many as are given."""
        if not self.starts:
            return None
        pairs = zip(outputs[1:], self.source.rows, strict=False)
        rows = (*(Rows(node, old.equality) for node, old in pairs), *self.rows)
        domain = self.source.domain.extended(np.array(self.pinned))
        program = Program(domain, outputs[0], rows)
        origin = np.append(origin, np.full(program.row_count - origin.size, -1))
        return Lifting(self.source, program, origin, self.starts)


def elastic(structure: Structure) -> Lifting | None:
    """Minimise the largest violation."""
    source = structure.program
    lifter = Lifter(source)
    graph, only = lifter.graph, np.zeros(1, dtype=np.intp)
    excess, origin = _excess(source, graph)
    zero = graph.constant(0.0)
    worst = lifter.variable(graph.apply("max", zero, graph.reduce("max", excess, only)))
    lifter.require(excess, worst)
    lifter.require(zero, worst)
    return lifter.finish([worst], origin)


def towards(direction: Floats, structure: Structure) -> Reduction:
    """The same rows, with the aim of going as far as they allow in one direction."""
    source, graph = structure.program, Graph()
    objective = graph.linear(-direction[None], graph.variable(np.arange(direction.size)))
    program = Program(source.domain, objective, source.rows)
    return Reduction(source, program, np.arange(source.row_count))


def nearest(positions: Ints, structure: Structure) -> Lifting | None:
    """The same rows, with the aim of keeping these variables where a solve starts."""
    source = structure.program
    lifter = Lifter(source)
    graph, variables = lifter.graph, lifter.graph.variable(positions)
    moves = graph.apply("sub", variables, lifter.variable(variables, pinned=True))
    distance = graph.reduce("add", graph.apply("mul", moves, moves), np.zeros(1, dtype=np.intp))
    return lifter.finish([distance, *source.outputs[1:]], np.arange(source.row_count))


def with_discrete_fixed(source: Program, x: Floats) -> Program:
    """The same variables, with each discrete one written into the formulas as a constant."""
    graph, domain = Graph(), source.domain

    def substitute(node: Node, _: list[Node]) -> Node | None:
        if node.op != "var":
            return None
        places = np.arange(node.size) + node.size * domain.discrete[node.data]
        return graph.gather([node, graph.constant(x[node.data])], places)

    objective, *nodes = graph.rewrite(source.outputs, substitute)
    rows = tuple(Rows(node, old.equality) for node, old in zip(nodes, source.rows, strict=True))
    return Program(domain, objective, rows)


def widened(tolerance: float, structure: Structure) -> Reduction | None:
    """A relaxation that holds every point within the tolerance."""
    source, graph = structure.program, Graph()
    if not (tolerance and source.row_count):
        return None
    excess, origin = _excess(source, graph)
    rows = (Rows(graph.apply("sub", excess, graph.constant(tolerance)), False),)
    return Reduction(source, Program(source.domain, source.objective, rows), origin)


def _excess(source: Program, graph: Graph) -> tuple[Node, Ints]:
    """Every residual and then each equality's again, negated; and the rows that they are of."""
    equalities = np.flatnonzero(source.equality)
    origin = np.append(np.arange(source.row_count), equalities)
    signs = graph.constant(np.repeat([1.0, -1.0], [source.row_count, equalities.size]))
    return graph.apply("mul", graph.take(source.outputs[1:], origin), signs), origin


def one_sided(convex: Mask, concave: Mask, structure: Structure) -> Reduction | None:
    """A relaxation, with g == 0 as g <= 0 where g is `convex`, and as g >= 0 where `concave`.

    It is easier, and its optimum often meets the equalities anyway: a hanging chain pulls every
    link taut.
    """
    source, graph = structure.program, Graph()
    relaxed = source.equality & (convex != concave)
    if not relaxed.any():
        return None
    signs = graph.constant(np.where(convex, 1.0, -1.0)[relaxed])
    sides = graph.apply("mul", source.residuals(graph, np.flatnonzero(relaxed)), signs)
    rows = (*source.keeping(~relaxed).rows, Rows(sides, False))
    origin = np.append(np.flatnonzero(~relaxed), np.flatnonzero(relaxed))
    return Reduction(source, Program(source.domain, source.objective, rows), origin)
