"""Tries every point of a small discrete problem."""

from functools import cached_property

import numpy as np

from cpso.engine.core import work
from cpso.engine.core.findings import Certificate
from cpso.engine.heuristics.base import Heuristic
from cpso.model.arrays import Floats

_MOST_WORK = 20 * work.MILLISECOND  # about what SCIP takes to prove a small problem


class Enumeration(Heuristic):
    @cached_property
    def _counts(self) -> Floats:
        domain = self.problem.domain
        counts = np.where(domain.integer, self.problem.box.width + 1, 1)
        for positions, values in domain.lists:
            counts[positions] = values.size
        return counts

    def applies(self) -> bool:
        problem, domain = self.problem, self.problem.domain
        if problem.box.is_open or ((domain.lower < domain.upper) & ~domain.discrete).any():
            return False
        count = self._counts.prod()
        return bool(count * problem.per_point + work.arrays(count * problem.width) <= _MOST_WORK)

    def step(self) -> Certificate:
        problem, domain, counts = self.problem, self.problem.domain, self._counts
        steps = np.zeros((int(counts.prod()), domain.size), dtype=np.intp)
        if (counts > 1).any():
            steps[:, counts > 1] = np.argwhere(np.ones(counts[counts > 1].astype(int)))
        first = np.where(domain.integer, problem.box.lower, domain.lower)
        points, values = self.pool.evaluate(domain.step(np.tile(first, (len(steps), 1)), steps))
        meets = (problem.program.excess(values) <= problem.allowance).all(axis=1)
        objective = np.where(meets & np.isfinite(values).all(axis=1), values[:, 0], np.inf)
        self.pool.offer(points[objective.argmin()])
        self.meter.end_generation()
        return Certificate(float(objective.min()), "enumeration")
