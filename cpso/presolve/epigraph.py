"""Takes away the corners that an optimum would sit on, so that smooth solvers can find it."""

from collections import Counter
from dataclasses import replace

import numpy as np

from cpso.analysis import propagation
from cpso.analysis.structure import Structure
from cpso.model.graph import Graph, Node
from cpso.model.intervals import Interval
from cpso.model.program import Program, Rows
from cpso.presolve.lifting import Lifter, Lifting

_MOST_JUMPS = 300  # each brings up to two variables and two rows
_INSIDE = 1e-9  # how far from a jump a point is held, relative to the values compared
_LEAST_COMPARED = 1e-3  # values nearer zero than this are taken to be this large


def has_few_jumps(program: Program) -> bool:
    return 0 < program.jump_count <= _MOST_JUMPS


def epigraph(structure: Structure) -> Lifting | None:
    """max(a, b) becomes t, with a <= t and b <= t.

    That is exact wherever the program gains from a smaller max or abs, or from a larger min.
    """
    return _lift(structure.program, hold_pieces=False)


def bounded_epigraph(structure: Structure) -> Lifting | None:
    """With each new variable kept to the values that its max or min can take."""
    lifting, source = epigraph(structure), structure.program
    if lifting is None:
        return None
    starts = tuple(Rows(node, False) for node in lifting.starts)
    form = Structure(Program(source.domain, Graph().constant(0.0), starts), structure.pause).form
    if form is not None:
        found = propagation.ranges(form, structure.bounds)
        low, high = propagation.row_ranges(form.outputs, found.lower, found.upper)
        ends = np.append(source.domain.lower, low[1:]), np.append(source.domain.upper, high[1:])
        domain = replace(lifting.program.domain, lower=ends[0], upper=ends[1])
        lifting.program = replace(lifting.program, domain=domain)
    return lifting


def on_one_piece(structure: Structure) -> Lifting | None:
    """The epigraph, with each jumping function also held on the piece that it starts on."""
    return _lift(structure.program, hold_pieces=has_few_jumps(structure.program))


def _lift(program: Program, hold_pieces: bool) -> Lifting | None:
    if not any(_extreme(node) or hold_pieces for node in program.corners):
        return None
    lifter = Lifter(program)
    graph, gain = lifter.graph, _monotonicity(program)
    users = Counter(arg for node in program.nodes for arg in node.args)
    users.update(program.outputs)
    # max(max(a, b), c) and max(abs(a), b) need one variable, not two.
    inner = {
        arg
        for node in program.corners
        if _extreme(node) == gain[node] != 0 and node.op != "abs"
        for arg in node.args
        if _extreme(arg) == _extreme(node) and users[arg] == 1 and arg.op != "reduce"
    }
    pieces: dict[Node, list[Node]] = {}

    def lift(node: Node, args: list[Node]) -> Node | None:
        if hold_pieces and node.jumps:
            return _held(lifter, node, args)
        if not _extreme(node) or _extreme(node) != gain[node]:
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
            spread = graph.take([bound], np.repeat(np.arange(node.size), node.run_lengths))
        for part in parts:
            lifter.require(*((part, spread) if gain[node] > 0 else (spread, part)))
        return bound

    return lifter.finish(graph.rewrite(program.outputs, lift), np.arange(program.row_count))


def _extreme(node: Node) -> int:
    return node.repeats.extreme if node.repeats else 0


def _monotonicity(program: Program) -> dict[Node, int]:
    """1 where a smaller value can only help, -1 where a larger one can, otherwise 0."""
    gain: dict[Node, int] = {}
    cornered = set(program.corners)
    for node in program.nodes:
        if not cornered.isdisjoint(node.args):
            cornered.add(node)

    def note(node: Node, sign: int) -> None:
        gain[node] = sign if gain.get(node, sign) == sign else 0

    note(program.objective, 1)
    for rows in program.rows:
        note(rows.node, int(not rows.equality))
    for node in reversed(program.nodes):
        if node in cornered:
            for arg, direction in zip(node.args, _directions(node), strict=True):
                note(arg, gain[node] * direction)
    return gain


def _directions(node: Node) -> list[int]:
    """For each operand: 1 if the node rises with it, -1 if it falls, 0 if that is not known."""
    if node.op == "linear":
        return [1 if node.data.min() >= 0 else -int(node.data.max() <= 0)]
    if (operation := node.operation) is None:
        return [int(node.op == "take" or node.data[0] != "mul")] * len(node.args)
    operands = [_known_range(arg) for arg in node.args]
    total = not operation.defined or operation.defined(*operands).all()
    if not (operation.monotonicity and total and operation.shape != "jumping"):
        return [0] * len(node.args)
    return [1 if up.all() else -int(down.all()) for up, down in operation.monotonicity(*operands)]


def _known_range(node: Node) -> Interval:
    ends = (node.data.min(), node.data.max()) if node.op == "const" else (-np.inf, np.inf)
    return np.array(ends[:1]), np.array(ends[1:])


def _held(lifter: Lifter, node: Node, args: list[Node]) -> Node:
    apply, constant = lifter.graph.apply, lifter.graph.constant
    zero, one = constant(0.0), constant(1.0)

    def margin(value: Node) -> Node:
        size = apply("max", apply("abs", value), constant(_LEAST_COMPARED))
        return lifter.variable(apply("mul", constant(_INSIDE), size), pinned=True)

    if node.data.is_branch:
        side = lifter.variable(apply(node.op, *node.args[:2], one, constant(-1.0)), pinned=True)
        if node.op != "if_eq":
            lifter.require(margin(node.args[0]), apply("mul", side, apply("sub", *args[:2])))
        return apply("if_gt", side, zero, *args[2:])
    level = lifter.variable(node, pinned=True)
    if (start := node.data.piece_start) is None:  # a sign
        lifter.require(
            apply("mul", margin(zero), apply("abs", level)), apply("mul", level, args[0])
        )
        return level
    depth = apply("sub", apply("sub", args[0], level), constant(start))
    gap = margin(node.args[0])
    lifter.require(gap, depth)
    lifter.require(depth, apply("sub", one, gap))
    return level
