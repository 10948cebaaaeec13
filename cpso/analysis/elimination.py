"""Removes variables that only name a formula, as in `minimise cost` with `cost == …`.

Modelling systems export objectives that way. Left in, such a variable hides the objective's shape
behind an equality that no particle can meet.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from cpso.analysis.linearity import MOST_VARIABLES, Linearity, members
from cpso.model.arrays import Ints, Mask
from cpso.model.graph import Graph, Node
from cpso.model.pausing import Pause, never
from cpso.model.program import Program, Rows

_MOST_REMOVED = 100  # a longer chain of definitions is easier solved as it stands


@dataclass(frozen=True)
class Reduction:
    program: Program
    kept: Mask
    """Which of the original variables remain."""
    removed: list[Node]
    """The others in order, as formulas of those that remain."""
    kept_rows: Ints
    """The original number of each of the program's first rows. Bounds that became rows follow."""


def eliminate(program: Program, pause: Pause = never) -> Reduction:
    domain = program.domain
    kept = np.ones(domain.size, dtype=bool)
    free = np.isinf(domain.lower) & np.isinf(domain.upper)
    hopeful = program.equality.any() or (program.rows and free.any())
    chosen = _choose(program, free, pause) if hopeful and domain.size <= MOST_VARIABLES else []
    if not chosen:
        return Reduction(program, kept, [], np.arange(program.row_count))

    kept[[variable for variable, _, _ in chosen]] = False
    graph, renumbered = Graph(), np.cumsum(kept) - 1
    formulas: dict[int, Node] = {}

    def substitute(node: Node, _: list[Node]) -> Node | None:
        if node.op != "var":
            return None
        return formulas.get(int(node.data[0])) or graph.variable(renumbered[node.data])

    limits = []
    # Each defining row holds only variables that were chosen after its own.
    for j, row, coefficient in reversed(chosen):
        pause()
        formulas[j] = graph.constant(0.0)
        (rest,) = graph.rewrite([program.rows[row].node], substitute)
        formulas[j] = value = graph.apply("div", rest, graph.constant(-coefficient))
        if domain.lower[j] > -np.inf:
            limits.append(Rows(graph.apply("sub", graph.constant(domain.lower[j]), value), False))
        if domain.upper[j] < np.inf:
            limits.append(Rows(graph.apply("sub", value, graph.constant(domain.upper[j])), False))

    stays = np.ones(len(program.rows), dtype=bool)
    stays[[row for _, row, _ in chosen]] = False
    others = [rows for rows, keep in zip(program.rows, stays, strict=True) if keep]
    objective, *nodes = graph.rewrite([program.objective, *(r.node for r in others)], substitute)
    rows = [Rows(node, old.equality) for node, old in zip(nodes, others, strict=True)]
    return Reduction(
        Program(domain.subset(kept), objective, (*rows, *limits)),
        kept,
        [formulas[j] for j in sorted(formulas)],
        np.flatnonzero(np.repeat(stays, [rows.node.size for rows in program.rows])),
    )


def _choose(program: Program, free: Mask, pause: Pause) -> list[tuple[int, int, float]]:
    """Triples of a variable, the entry of `rows` that defines it, and its coefficient there.

    A variable goes if one equality alone constrains it, and it has no bounds or is all that the
    objective is. Removing others would let a local solver step outside their bounds. One
    inequality will do for a free objective variable, which is pressed against it.
    """
    linearity, domain = Linearity(program, pause), program.domain
    used = [members(linearity.uses[rows.node]) for rows in program.rows]
    counts = Counter(j for variables in used for j in variables)
    allowed, pressed = free.copy(), {}
    if len(in_objective := members(linearity.uses[program.objective])) == 1:
        allowed[in_objective] = True
        pressed = linearity.coefficients(program.objective) if free[in_objective[0]] else {}
    allowed &= ~domain.discrete
    allowed[members(linearity.in_vectors)] = False

    waiting = {k for k, rows in enumerate(program.rows) if rows.node.size == 1}
    coefficients: dict[int, dict[int, float]] = {}
    chosen: list[tuple[int, int, float]] = []
    progress = True
    while progress and len(chosen) < _MOST_REMOVED:
        progress = False
        for row in sorted(waiting):
            equality = program.rows[row].equality
            candidates = [j for j in used[row] if counts[j] == 1 and allowed[j]]
            candidates = [j for j in candidates if equality or j in pressed]
            if candidates and row not in coefficients:
                coefficients[row] = linearity.coefficients(program.rows[row].node)
            candidates = [
                j
                for j in candidates
                if j in coefficients[row] and (equality or pressed[j] * coefficients[row][j] < 0)
            ]
            if candidates and len(chosen) < min(domain.size - 1, _MOST_REMOVED):
                j = min(candidates, key=lambda j: j not in in_objective)
                chosen.append((j, row, coefficients[row][j]))
                waiting.remove(row)
                counts.subtract(used[row])
                progress = True
    return chosen
