"""Relaxes curved equalities to their convex side."""

import numpy as np

from cpso.model.arrays import Floats
from cpso.model.graph import Graph
from cpso.model.program import Program, Rows


def one_sided(program: Program, ends: Floats, middles: Floats) -> Program | None:
    """With g == 0 as g <= 0 where g looks convex, and as g >= 0 where it looks concave.

    The relaxation is easier, and its optimum often meets the equalities anyway: a hanging chain
    pulls every link taut. `ends` are evaluations at both ends of some chords, averaged, and
    `middles` those at their midpoints. None if no equality curves one way.
    """
    bulge = np.nan_to_num(ends - middles, posinf=0, neginf=0)
    noise = 1e-9 * np.nan_to_num(np.abs(ends) + np.abs(middles)).max(axis=0)
    convex, concave = (bulge > noise).any(axis=0), (bulge < -noise).any(axis=0)
    graph, relaxed, first = Graph(), [], 1
    for rows in program.rows:
        span, first = slice(first, first + rows.node.size), first + rows.node.size
        if rows.equality and convex[span].any() != concave[span].any():
            node = rows.node if convex[span].any() else graph.apply("neg", rows.node)
            rows = Rows(node, equality=False)
        relaxed.append(rows)
    if tuple(relaxed) == program.rows:
        return None
    return Program(program.domain, program.objective, tuple(relaxed))
