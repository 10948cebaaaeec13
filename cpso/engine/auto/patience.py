"""When further search is not worth its work."""

from dataclasses import dataclass

import numpy as np

from cpso.engine.auto.workspace import Workspace
from cpso.engine.incumbent import Grade
from cpso.engine.work import SECOND

_NOTABLE = 5e-5  # a smaller relative gain is kept, but does not prolong the search
_LEAST = 0.05 * SECOND
_MOST = 6 * SECOND


@dataclass
class Patience:
    grade: int = Grade.INFEASIBLE
    value: float = np.inf
    """The objective, or the violation, at the last notable gain."""
    gained_at: float = 0.0

    def notice(self, space: Workspace) -> bool:
        """Whether the best point has gained notably."""
        grade, value, _ = space.best.rank
        margin = _NOTABLE * abs(value) + space.archive.noise if space.best.feasible else value / 10
        if grade < self.grade or value < self.value - margin:
            self.grade, self.value, self.gained_at = grade, value, space.meter.work
            return True
        return False

    def is_spent(self, space: Workspace) -> bool:
        """Wait longer on a larger model, and on one whose searches keep ending somewhere new."""
        longest = min(SECOND * (0.4 + 0.25 * space.domain.size), _MOST)
        wait = _LEAST + longest * min(3 * space.archive.novelty, 1.0)
        return space.meter.work - self.gained_at > max(wait, min(self.gained_at, _MOST))
