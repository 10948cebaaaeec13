"""A (1 + λ) evolution strategy, for problems on which derivatives are of no use."""

import numpy as np

from cpso.engine.core import work
from cpso.engine.heuristics.base import Heuristic

_BATCH_WORK, _OFFSPRING = 4 * work.MILLISECOND, (6, 100)
_ONE_MORE = 0.6  # the chance of stopping at each further variable that is changed
_STEP_DECADES = (-2.0, -0.2)  # of a range
_REDRAWN = 0.3  # the share of changes that go anywhere in the box


class Mutation(Heuristic):
    def applies(self) -> bool:
        return not self.problem.traits.has_derivatives

    def step(self) -> None:
        problem, rng, x, box = self.problem, self.rng, self.pool.best.x, self.pool.box
        count = int(np.clip(_BATCH_WORK / problem.batches.per_point, *_OFFSPRING))
        count = min(count, problem.batches.size)
        owner = np.repeat(np.arange(count), rng.geometric(_ONE_MORE, count))
        changed = rng.integers(x.size, size=owner.size)
        step = box.width[changed] * 10 ** rng.uniform(*_STEP_DECADES, owner.size)
        nearby = x[changed] + step * rng.normal(size=owner.size)
        anywhere = box.lower[changed] + box.width[changed] * rng.random(owner.size)
        points = np.tile(x, (count, 1))
        points[owner, changed] = np.where(rng.random(owner.size) < _REDRAWN, anywhere, nearby)
        self.pool.best_of(points)
        self.meter.end_generation()
