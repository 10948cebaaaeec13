"""Tries every point of a discrete problem that has up to a few million."""

import math
from functools import cached_property

import numpy as np

from cpso.engine.core import work
from cpso.engine.core.findings import Certificate
from cpso.engine.provers.base import Prover
from cpso.model.arrays import Floats

_OPENING_WORK = 40 * work.MILLISECOND  # about what SCIP takes to prove a small problem
_MOST_WORK = 3 * work.SECOND
_BATCH_CELLS = 200_000  # so that a batch stays in the cache


class Enumeration(Prover):
    """Evaluates the points in batches, in the order of their number."""

    saved = (*Prover.saved, "tried", "least")
    tried, least = 0, math.inf
    will_finish = True

    @cached_property
    def _values(self) -> list[Floats] | None:
        """Those of each variable. None if a variable is continuous, or the points are too many."""
        problem, domain, box = self.problem, self.problem.domain, self.problem.box
        counts = np.where(domain.integer, box.width + 1, 1)
        for positions, values in domain.lists:
            counts[positions] = values.size
        if box.is_open or problem.traits.free_continuous or self._work(counts.prod()) > _MOST_WORK:
            return None
        found = [low + np.arange(count) for low, count in zip(box.lower, counts, strict=True)]
        for positions, values in domain.lists:
            for j in positions.tolist():
                found[j] = values
        return found

    @cached_property
    def _count(self) -> int:
        return math.prod(values.size for values in self._values or ())

    def _work(self, count: float) -> float:
        batches = self.problem.batches
        return count * batches.per_point + work.arrays(count * batches.width)

    def applies(self) -> bool:
        return not self.ended and self._values is not None

    def opens(self) -> bool:
        return self.applies() and self._work(self._count) <= _OPENING_WORK

    def step(self) -> Certificate | None:
        assert self._values is not None
        problem, size = self.problem, max(_BATCH_CELLS // self.problem.batches.width, 1)
        numbers = np.arange(self.tried, min(self.tried + size, self._count))
        points = np.empty((numbers.size, problem.domain.size))
        for j, values in enumerate(self._values):
            numbers, digits = np.divmod(numbers, values.size)
            points[:, j] = values[digits]
        self.meter.work += work.arrays(len(points) * problem.batches.width)
        points, found = self.pool.evaluate(points)
        meets = (problem.program.excess(found) <= problem.survey.allowance).all(axis=1)
        objective = np.where(meets & np.isfinite(found).all(axis=1), found[:, 0], np.inf)
        self.pool.offer(points[objective.argmin()])
        self.tried, self.least = self.tried + len(points), min(self.least, float(objective.min()))
        self.ended = self.tried == self._count
        self.meter.end_generation()
        return Certificate(self.least, "enumeration") if self.ended else None
