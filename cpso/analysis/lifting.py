"""Rewrites a program with extra variables and rows, into forms that the local solvers can take."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpso.analysis.known import BRANCHES
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats, Mask
from cpso.model.graph import Graph, Node
from cpso.model.program import Program, Rows
from cpso.model.scope import runs

_JUMPS = {"floor", "ceil", "sign", *BRANCHES}
_MOST_JUMPS = 300
_INSIDE = 1e-9  # how far from a jump a point is held, relative to the values compared


@dataclass(frozen=True)
class Lifting:
    """The original variables and rows come first."""

    program: Program
    starts: list[Node]
    """The value of each extra variable, as a formula of the original ones."""
    pinned: Mask
    """The extra variables that keep that value during a solve."""

    @cached_property
    def _starts(self) -> Evaluator:
        return Evaluator(self.starts)

    def extend(self, x: Floats) -> Floats:
        return np.append(x, np.nan_to_num(self._starts.at(x))) if self.starts else x


class Lifter:
    def __init__(self, program: Program) -> None:
        self.source = program
        self.graph = Graph()
        self.domain = program.domain
        self.starts: list[Node] = []
        self.pinned: list[bool] = []
        self.rows: list[Rows] = []

    def variable(self, start: Node, pinned: bool = False, binary: bool = False) -> Node:
        first = self.domain.size
        self.domain = self.domain.extended(start.size, binary)
        self.starts.append(start)
        self.pinned += [pinned] * start.size
        return self.graph.variable(np.arange(first, self.domain.size))

    def require(self, smaller: Node, larger: Node, equality: bool = False) -> None:
        self.rows.append(Rows(self.graph.apply("sub", smaller, larger), equality))

    def finish(self, outputs: list[Node]) -> Lifting:
        """`outputs` stand for the source's objective and rows, or for as many as are given."""
        pairs = zip(outputs[1:], self.source.rows, strict=False)
        rows = (*(Rows(node, old.equality) for node, old in pairs), *self.rows)
        program = Program(self.domain, outputs[0], rows) if self.starts else self.source
        return Lifting(program, self.starts, np.array(self.pinned, dtype=bool))


def has_few_jumps(program: Program) -> bool:
    return 0 < sum(node.size for node in program.nodes if node.op in _JUMPS) <= _MOST_JUMPS


def has_corners(program: Program) -> bool:
    return any(node.op in _JUMPS or _extreme(node) for node in program.nodes)


def rows_with_corners(program: Program) -> Mask:
    """Rows with a jump or a kink, which are not linear though they may have no curvature."""
    cornered: set[Node] = set()
    for node in program.nodes:
        if node.op in _JUMPS or _extreme(node) or not cornered.isdisjoint(node.args):
            cornered.add(node)
    flags = np.array([rows.node in cornered for rows in program.rows], dtype=bool)
    return np.repeat(flags, [rows.node.size for rows in program.rows])


def smoothed(program: Program, hold_pieces: bool = False) -> Lifting:
    """Without the kinks that an optimum would sit on: max(a, b) becomes t, with a, b <= t.

    That is exact wherever the program gains from a smaller max or abs, or from a larger min.
    With `hold_pieces`, each `where`, `floor`, `ceil` and `sign` also stays on the piece that it
    starts on, whose edges become constraints.
    """
    lifter = Lifter(program)
    if not has_corners(program):
        return lifter.finish(program.outputs)
    graph, pressure = lifter.graph, _pressures(program)
    users = Counter(arg for node in program.nodes for arg in node.args)
    users.update(program.outputs)
    # max(max(a, b), c) and max(abs(a), b) need one variable, not two.
    inner = {
        arg
        for node in program.nodes
        if _extreme(node) == pressure[node] != 0 and node.op != "abs"
        for arg in node.args
        if _extreme(arg) == _extreme(node) and users[arg] == 1 and arg.op != "reduce"
    }
    pieces: dict[Node, list[Node]] = {}

    def replace(node: Node, args: list[Node]) -> Node | None:
        if hold_pieces and node.op in _JUMPS:
            return _held(lifter, node, args)
        if not _extreme(node) or _extreme(node) != pressure[node]:
            return None
        parts = [
            p for old, new in zip(node.args, args, strict=True) for p in pieces.get(old, [new])
        ]
        if node.op == "abs":
            parts.append(graph.apply("neg", args[0]))
        if node in inner:
            pieces[node] = parts
            return None
        bound = spread = lifter.variable(node)
        if node.op == "reduce":
            spread = graph.take([bound], runs(np.diff(node.data[1], append=args[0].size))[0])
        for part in parts:
            lifter.require(*((part, spread) if pressure[node] > 0 else (spread, part)))
        return bound

    return lifter.finish(graph.rewrite(program.outputs, replace))


def _extreme(node: Node) -> int:
    """1 for the largest of several values, -1 for the smallest, otherwise 0."""
    op = node.data[0] if node.op == "reduce" else node.op
    return {"abs": 1, "max": 1, "min": -1}.get(op, 0)


def _pressures(program: Program) -> dict[Node, int]:
    """1 where a smaller value can only help, -1 where a larger one can, otherwise 0."""
    pressure: dict[Node, int] = {}

    def press(node: Node, sign: int) -> None:
        pressure[node] = sign if pressure.get(node, sign) == sign else 0

    press(program.objective, 1)
    for rows in program.rows:
        press(rows.node, int(not rows.equality))
    for node in reversed(program.nodes):
        for arg, direction in zip(node.args, _directions(node), strict=False):
            press(arg, pressure[node] * direction)
    return pressure


def _directions(node: Node) -> list[int]:
    """For each operand: 1 if the node rises with it, -1 if it falls, 0 if that is not known."""
    op = node.data[0] if node.op == "reduce" else node.op
    if op in ("add", "min", "max", "take", "exp"):
        return [1] * len(node.args)
    if op in ("sub", "neg"):
        return [1, -1][-len(node.args) :]
    if node.op in ("mul", "div"):
        return [_sign(node.args[1]), _sign(node.args[0]) if op == "mul" else 0]
    return [0] * len(node.args)


def _sign(node: Node) -> int:
    if node.op != "const":
        return 0
    return 1 if (node.data >= 0).all() else -int((node.data <= 0).all())


def _held(lifter: Lifter, node: Node, args: list[Node]) -> Node:
    apply, constant = lifter.graph.apply, lifter.graph.constant
    zero, one = constant(0.0), constant(1.0)

    def margin(value: Node) -> Node:
        size = apply("max", apply("abs", value), constant(1e-3))
        return lifter.variable(apply("mul", constant(_INSIDE), size), pinned=True)

    if node.op in BRANCHES:
        side = lifter.variable(apply(node.op, *node.args[:2], one, constant(-1.0)), pinned=True)
        if node.op != "if_eq":
            lifter.require(margin(node.args[0]), apply("mul", side, apply("sub", *args[:2])))
        return apply("if_gt", side, zero, *args[2:])
    level = lifter.variable(node, pinned=True)
    if node.op == "sign":
        lifter.require(
            apply("mul", margin(zero), apply("abs", level)), apply("mul", level, args[0])
        )
        return level
    # The distance from the level, towards the inside of the piece, lies between 0 and 1.
    depth = apply("sub", *((args[0], level) if node.op == "floor" else (level, args[0])))
    gap = margin(node.args[0])
    lifter.require(gap, depth)
    lifter.require(depth, apply("sub", one, gap))
    return level


def elastic(program: Program) -> Lifting:
    """Minimise the largest violation."""
    lifter = Lifter(program)
    graph = lifter.graph
    worst = graph.constant(0.0)
    for rows in program.rows:
        excess = graph.apply("abs", rows.node) if rows.equality else rows.node
        worst = graph.apply("max", worst, graph.reduce("max", excess, np.zeros(1, dtype=np.intp)))
    bound = lifter.variable(worst)
    for rows in program.rows:
        lifter.require(rows.node, bound)
    for rows in program.rows:
        if rows.equality:
            lifter.require(graph.apply("neg", rows.node), bound)
    lifter.require(graph.constant(0.0), bound)
    return lifter.finish([bound])
