"""Tries every point of a discrete problem that has up to a few million."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpso.analysis.orders import LEAST_GAP, orders_of
from cpso.engine.core import work
from cpso.engine.core.findings import Certificate
from cpso.engine.provers.base import Prover
from cpso.model.arrays import Floats, Ints

_OPENING_WORK = 40 * work.MILLISECOND  # about what SCIP takes to prove a small problem
_MOST_WORK = 3 * work.SECOND
_MOST_ARRANGED = 100  # values; an order of more has too many arrangements anyway
_BATCH_CELLS = 200_000  # so that a batch stays in the cache


@dataclass(frozen=True)
class _Choice:
    """Variables that each take another of these values. Mostly it is one variable."""

    variables: Ints
    values: Floats

    @property
    def count(self) -> int:
        return math.perm(self.values.size, self.variables.size)

    def numbered(self, numbers: Ints) -> Floats:
        """A row of values for each number below `count`, read as a Lehmer code."""
        digits = np.empty((self.variables.size, numbers.size), dtype=np.intp)
        for k in range(len(digits)):
            numbers, digits[k] = np.divmod(numbers, self.values.size - k)
        for k in reversed(range(len(digits) - 1)):
            digits[k + 1 :] += digits[k + 1 :] >= digits[k]
        return self.values[digits.T]


class Enumeration(Prover):
    """Evaluates the points in batches, in the order of their number."""

    saved = (*Prover.saved, "tried", "least")
    tried, least = 0, math.inf
    will_finish = True

    @cached_property
    def _choices(self) -> list[_Choice] | None:
        """None if a variable is continuous, or the points are too many."""
        problem, domain, box = self.problem, self.problem.domain, self.problem.box
        if box.is_open or problem.traits.free_continuous:
            return None
        counts = np.where(domain.integer, box.width + 1, 1)
        for positions, values in domain.lists:
            counts[positions] = values.size
        choices, is_alone = self._orders(), np.ones(domain.size, dtype=bool)
        for choice in choices:
            is_alone[choice.variables] = False
        count = math.prod(
            (float(min(c.count, 2**60)) for c in choices), start=counts[is_alone].prod()
        )
        if self._work(count) > _MOST_WORK:
            return None
        listed = {j: values for positions, values in domain.lists for j in positions.tolist()}
        for j in np.flatnonzero(is_alone).tolist():
            values = listed[j] if j in listed else box.lower[j] + np.arange(counts[j])
            choices.append(_Choice(np.array([j]), values))
        return choices

    def _orders(self) -> list[_Choice]:
        """Variables that must all differ take only the arrangements of their values."""
        problem, box, choices = self.problem, self.problem.box, []
        if problem.settings.tolerance >= LEAST_GAP or problem.domain.lists:
            return []
        for group in orders_of(problem.program, self.meter.poll).groups:
            is_fixed = box.width[group] == 0
            free, low, high = group[~is_fixed], box.lower[group].min(), box.upper[group].max()
            if free.size > 1 and high - low < _MOST_ARRANGED:
                values = np.setdiff1d(np.arange(low, high + 1), box.lower[group[is_fixed]])
                if 0 < (choice := _Choice(free, values)).count < (box.width[free] + 1).prod():
                    choices.append(choice)
        return choices

    @cached_property
    def _count(self) -> int:
        return math.prod(choice.count for choice in self._choices or ())

    def _work(self, count: float) -> float:
        batches = self.problem.batches
        return count * batches.per_point + work.arrays(count * batches.width)

    def applies(self) -> bool:
        return not self.ended and self._choices is not None

    def opens(self) -> bool:
        return self.applies() and self._work(self._count) <= _OPENING_WORK

    def step(self) -> Certificate | None:
        assert self._choices is not None
        problem, size = self.problem, max(_BATCH_CELLS // self.problem.batches.width, 1)
        numbers = np.arange(self.tried, min(self.tried + size, self._count))
        points = np.empty((numbers.size, problem.domain.size))
        for choice in self._choices:
            numbers, own = np.divmod(numbers, choice.count)
            points[:, choice.variables] = choice.numbered(own)
        self.meter.work += work.arrays(len(points) * problem.batches.width)
        points, found = self.pool.evaluate(points)
        meets = (problem.program.excess(found) <= problem.survey.allowance).all(axis=1)
        objective = np.where(meets & np.isfinite(found).all(axis=1), found[:, 0], np.inf)
        self.pool.offer(points[objective.argmin()])
        self.tried, self.least = self.tried + len(points), min(self.least, float(objective.min()))
        self.ended = self.tried == self._count
        self.meter.end_generation()
        return Certificate(self.least, "enumeration") if self.ended else None
