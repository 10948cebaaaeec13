"""Puts sampled points onto equalities, by computing one variable of each from the others."""

from collections import defaultdict

import numpy as np

from cpso.analysis.affine import Affine
from cpso.analysis.structure import Structure
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Graph

_MOST_ROWS = 300
_MOST_ENTRIES = 20_000
_MOST_LAYERS = 100  # each is a step of its own, which every batch then pays for

_Layer = list[tuple[int, int, float]]
"""Rows, each with the variable that it computes and that one's coefficient."""


class Completion:
    """Solves as many equalities as can be put in an order where each brings one new variable."""

    def __init__(self, structure: Structure, width: Floats) -> None:
        """Among the variables of a row, that with the most effect over its `width` is computed."""
        program, form = structure.program, structure.form
        self.domain = program.domain
        self.dependent = np.zeros(self.domain.size, dtype=bool)
        self.layers: list[tuple[Ints, Floats, Evaluator]] = []
        """Variables, their coefficients, and the residuals that they cancel."""
        equalities = np.flatnonzero(program.equality)
        if form and 0 < equalities.size <= _MOST_ROWS and form.nonlinear_uses:
            linear, inside = (
                k.select(1 + equalities) for k in (form.linear_part, form.nonlinear_uses)
            )
            small = linear.rows.size + inside.rows.size <= _MOST_ENTRIES
            for layer in reversed(self._peel(linear, inside, width) if small else []):
                structure.pause()
                rows, variables, coefficients = map(np.array, zip(*layer, strict=True))
                residuals = Evaluator([program.residuals(Graph(), equalities[rows])])
                self.layers.append((variables, coefficients, residuals))
                self.dependent[variables] = True
        self.equalities_left = equalities.size - int(self.dependent.sum())

    def __call__(self, points: Floats) -> Floats:
        """The nearest allowed points, completed. A bound that gets in the way is kept."""
        points = self.domain.snap(points)
        for variables, coefficients, residuals in self.layers:
            wanted = points[:, variables] - residuals(points) / coefficients
            points[:, variables] = np.where(np.isfinite(wanted), wanted, points[:, variables])
            points = self.domain.snap(points)
        return points

    def _peel(self, linear: Affine, inside: Affine, width: Floats) -> list[_Layer]:
        """From the last layer to the first: a variable in one remaining row is computed last."""
        waiting: dict[int, dict[int, float]] = {row: {} for row in range(linear.size)}
        holders: dict[int, set[int]] = defaultdict(set)
        for row, j, c in zip(
            linear.rows.tolist(), linear.columns.tolist(), linear.values.tolist(), strict=True
        ):
            holders[j].add(row)
            if width[j]:
                waiting[row][j] = c
        for row, j in zip(inside.rows.tolist(), inside.columns.tolist(), strict=True):
            holders[j].add(row)
            waiting[row].pop(j, None)
        uses = defaultdict(list)
        for j, rows in holders.items():
            for row in rows:
                uses[row].append(j)
        layers: list[_Layer] = []
        while waiting and len(layers) < _MOST_LAYERS:
            layer = []
            for row, coefficients in waiting.items():
                # The variable that can absorb the most is the least likely to leave its bounds.
                choices = [
                    (not self.domain.discrete[j], abs(c) * width[j], j)
                    for j, c in coefficients.items()
                    if len(holders[j]) == 1
                ]
                if choices:
                    j = max(choices)[2]
                    layer.append((row, j, coefficients[j]))
            if layer:
                layers.append(layer)
            # In a tangle, one row is given up so that the rest may come apart.
            for row in [row for row, _, _ in layer] or [
                min(waiting, key=lambda r: len(waiting[r]))
            ]:
                del waiting[row]
                for j in uses[row]:
                    holders[j].discard(row)
        return layers
