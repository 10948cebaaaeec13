"""The best point of a run."""

from enum import IntEnum

import numpy as np

from cpso.model.arrays import Floats
from cpso.model.program import Program


class Grade(IntEnum):
    """Compared before the objective, so that the tolerance is never spent to gain objective."""

    EXACT = 0
    """Violates nothing by more than the search's own precision."""
    TOLERATED = 1
    INFEASIBLE = 2


class Incumbent:
    def __init__(self, program: Program, tolerance: float) -> None:
        self.program = program
        self.tolerance = tolerance
        self.allowance: Floats = np.zeros(program.row_count)
        """For each row, the violation that counts as exact. Never above the tolerance."""
        self.changes = 0
        """0 until a point is offered; until then `x` and `values` mean nothing."""
        self.x = np.zeros(program.domain.size)
        self.values = np.full(1 + program.row_count, np.nan)
        self.objective, self.violation = np.nan, np.inf
        self.rank = self.key(self.values)

    @property
    def feasible(self) -> bool:
        return self.rank[0] != Grade.INFEASIBLE

    @property
    def is_exact(self) -> bool:
        return self.rank[0] == Grade.EXACT

    def key(self, values: Floats) -> tuple[Grade, float, float]:
        """Smaller is better."""
        violation = self.program.violation(values)
        if violation > self.tolerance:
            return Grade.INFEASIBLE, violation, values.item(0) if violation < np.inf else np.inf
        exact = not violation or (self.program.excess(values) <= self.allowance).all()
        return Grade.EXACT if exact else Grade.TOLERATED, float(values[0]), 0.0

    def offer(self, x: Floats, values: Floats) -> None:
        """`x` must be in the domain, and `values` its evaluation."""
        if (rank := self.key(values)) < self.rank or not self.changes:
            self.x, self.values, self.rank = x.copy(), values.copy(), rank
            self.objective, self.violation = values.item(0), self.program.violation(values)
            self.changes += 1

    def could_improve(self, exact_objectives: Floats) -> bool:
        """A quick test, given a batch's objectives with inf for each point that is not exact."""
        return self.rank[0] != Grade.EXACT or np.minimum.reduce(exact_objectives) < self.rank[1]

    def offer_batch(self, points: Floats, values: Floats, excess: Floats, band: Floats) -> None:
        """Offer the best of many points. One that is outside `band` cannot beat an exact one."""
        objective, defined = values[:, 0], np.isfinite(values).all(axis=1)
        exact = defined & (excess <= band).all(axis=1)
        if exact.any():
            k = np.where(exact, objective, np.inf).argmin()
        elif self.rank[0] == Grade.EXACT:
            return
        else:
            violation = np.where(defined, excess.max(axis=1, initial=self.tolerance), np.inf)
            k = np.lexsort((objective, violation))[0]
        if self.rank[0] != Grade.EXACT or objective[k] < self.rank[1]:
            self.offer(points[k], values[k])
