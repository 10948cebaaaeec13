"""Puts sampled points onto equalities, by computing one variable of each from the others."""

from collections import defaultdict

import numpy as np

from cpso.analysis.linearity import MOST_VARIABLES, Linearity, members
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Node
from cpso.model.pausing import Pause, never
from cpso.model.program import Program

_MOST_ROWS = 300  # each may be a step of its own, which every batch then pays for


class Completion:
    """Solves as many equalities as can be put in an order where each brings one new variable."""

    def __init__(self, program: Program, width: Floats, pause: Pause = never) -> None:
        """Among the variables of a row, that with the most effect over its `width` is computed."""
        self.domain = program.domain
        self.dependent = np.zeros(self.domain.size, dtype=bool)
        self.layers: list[tuple[Ints, Floats, Evaluator]] = []
        """Variables, their coefficients, and the residuals that they cancel."""
        self.rows: list[Node] = []
        if self.domain.size <= MOST_VARIABLES and 0 < program.equality.sum() <= _MOST_ROWS:
            for layer in reversed(self._peel(program, width, pause)):
                pause()
                rows, variables, coefficients = zip(*layer, strict=True)
                self.layers.append((np.array(variables), np.array(coefficients), Evaluator(rows)))
                self.dependent[list(variables)] = True
                self.rows += rows
        self.equalities_left = int(program.equality.sum()) - len(self.rows)

    def __call__(self, points: Floats) -> Floats:
        """The nearest allowed points, completed. A bound that gets in the way is kept."""
        points = self.domain.snap(points)
        for variables, coefficients, residuals in self.layers:
            wanted = points[:, variables] - residuals(points) / coefficients
            points[:, variables] = np.where(np.isfinite(wanted), wanted, points[:, variables])
            points = self.domain.snap(points)
        return points

    def _peel(
        self, program: Program, width: Floats, pause: Pause
    ) -> list[list[tuple[Node, int, float]]]:
        """From the last layer to the first: a variable in one remaining row is computed last."""
        linearity = Linearity(program, pause)
        rows = [rows.node for rows in program.rows if rows.equality and rows.node.size == 1]
        linear = {row: linearity.coefficients(row) for row in rows}
        holders: dict[int, set[Node]] = defaultdict(set)
        for row in linear:
            for j in members(linearity.uses[row]):
                holders[j].add(row)
        layers = []
        while linear:
            layer = []
            for row, coefficients in linear.items():
                # The variable that can absorb the most is the least likely to leave its bounds.
                choices = [
                    (not self.domain.discrete[j], abs(c) * width[j], j)
                    for j, c in coefficients.items()
                    if len(holders[j]) == 1 and width[j]
                ]
                if choices:
                    j = max(choices)[2]
                    layer.append((row, j, coefficients[j]))
            if layer:
                layers.append(layer)
            # In a tangle, one row is given up so that the rest may come apart.
            for row in [row for row, _, _ in layer] or [min(linear, key=lambda r: len(linear[r]))]:
                del linear[row]
                for j in members(linearity.uses[row]):
                    holders[j].discard(row)
        return layers
