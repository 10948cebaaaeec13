"""Coordinate search: many changes to one point, tried together."""

import numpy as np

from cpso.engine.core import work
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.local.search import POLISHING_STRIDE
from cpso.model.arrays import Floats, Ints

_ANCHORED_SHARE, _CLOSE_SHARE = 0.7, 0.3
_CLOSE_DECADES = (-3, -0.5)
_POINTS_ON_A_LINE = (5, 10)  # powers of two
_ZOOMS, _ZOOM_POINTS, _ZOOM = 3, 8, 4
_COMBINATIONS = 30
_MOST_COMPLETIONS = 24
_SWEEP_STEPS = 400


class CoordinateScan(Heuristic):
    """Searches along each coordinate, and keeps all the gains together where that works.

    Where the model is a sum over its variables, this solves it in a few batches.
    """

    def step(self) -> None:
        pool, rng = self.pool, self.rng
        x = pool.anchor(rng) if rng.random() < _ANCHORED_SHARE else pool.fresh_start(rng)
        self.local.descend(self.scan(x), stride=POLISHING_STRIDE)

    def scan(self, x: Floats) -> Floats:
        problem, rng, box = self.problem, self.rng, self.pool.region(self.rng)
        complete = problem.completion(int(rng.integers(min(2 * x.size, _MOST_COMPLETIONS))))
        movable = np.flatnonzero((box.width > 0) & ~complete.dependent)
        if not movable.size:
            return x
        most = 2 ** rng.integers(*_POINTS_ON_A_LINE)
        count = int(np.clip(problem.batches.size // movable.size, _ZOOM_POINTS, most))
        lines = rng.permutation(movable)[: max(problem.batches.size // count, 1)]
        spacing = box.width[lines, None] / count
        centres = (box.lower + box.width / 2)[lines, None]
        if rng.random() < _CLOSE_SHARE:
            centres, spacing = x[lines, None], spacing * 10 ** rng.uniform(*_CLOSE_DECADES)
        for _ in range(_ZOOMS):
            tried = centres + spacing * (np.arange(count) - count / 2 + rng.random((lines.size, 1)))
            points = np.tile(x, (lines.size * count, 1))
            points[np.arange(len(points)), lines.repeat(count)] = tried.ravel()
            self.meter.work += work.arrays(len(points) * problem.batches.width / 2)
            points, values = self.pool.evaluate(points, complete)
            objective, violation = (
                key.reshape(lines.size, count) for key in problem.survey.merit(values)
            )
            winners = np.lexsort((objective, violation))[:, 0] + count * np.arange(lines.size)
            centres = points[winners, lines][:, None]
            if problem.domain.discrete[lines].all() and (spacing < 1).all():
                break
            count, spacing = _ZOOM_POINTS, spacing / _ZOOM
        order = np.lexsort(problem.survey.merit(values[winners]))
        return self.pool.best_of(_combined(x, lines[order], centres[order, 0]), complete)


def _combined(x: Floats, lines: Ints, values: Floats) -> Floats:
    """x, then with the first change, the first two, and so on."""
    lengths = np.unique(np.geomspace(1, lines.size, _COMBINATIONS).round().astype(int))
    points = np.tile(x, (lengths.size + 1, 1))
    for point, length in zip(points[1:], lengths, strict=True):
        point[lines[:length]] = values[:length]
    return points


class GradientSweep(Heuristic):
    """A scan for large models, along all variables that share no term, at the cost of one.

    One gradient gives the derivative along every such line, and adding those up the profiles.
    """

    def applies(self) -> bool:
        if not self.local.is_costly or self.local.refiner.program.row_count:
            return False
        return self.problem.structure.size.hessian_is_affordable

    def step(self) -> None:
        derivatives, x = self.local.refiner.derivatives, self.pool.anchor(self.rng)
        box, priority = self.pool.region(self.rng), self.rng.random(x.size)
        first, second = derivatives.interactions
        moving = np.ones(x.size, dtype=bool)
        moving[first[priority[first] < priority[second]]] = False
        spacing = box.width / _SWEEP_STEPS
        height, lowest, best = np.zeros(x.size), np.full(x.size, np.inf), x
        for step in range(_SWEEP_STEPS):
            self.meter.spend(work.gradient(x.size, self.problem.batches.per_point), 1)
            middle = np.where(moving, box.lower + (step + 0.5) * spacing, x)
            height += np.nan_to_num(derivatives.gradient(middle), posinf=0, neginf=0)
            best = np.where(moving & (height < lowest), middle + spacing / 2, best)
            lowest = np.minimum(lowest, height)
        self.local.descend(best, stride=POLISHING_STRIDE)
