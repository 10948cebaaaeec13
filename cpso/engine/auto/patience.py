"""When further search is not worth its work."""

from dataclasses import dataclass

import numpy as np

from cpso.engine.auto.workspace import Workspace
from cpso.engine.incumbent import Grade
from cpso.engine.work import SECOND

_LEAST = 0.06 * SECOND
# The relative gain that prolongs the search, and the longest wait for one. On a large model
# small gains never end, and its few costly searches say little about what is left to find.
_DENSE = (5e-5, 6 * SECOND)
_SPARSE = (5e-4, 2.5 * SECOND)
_HUGE = 20_000  # variables; past this a single move takes much of that wait, so it grows too


@dataclass
class Patience:
    sparse: bool
    grade: int = Grade.INFEASIBLE
    value: float = np.inf
    """The objective, or the violation, at the last notable gain."""
    gained_at: float = 0.0

    def notice(self, space: Workspace) -> bool:
        """Whether the best point has gained notably."""
        grade, value, _ = space.best.rank
        notable, _ = _SPARSE if self.sparse else _DENSE
        margin = notable * abs(value) + space.archive.noise if space.best.feasible else value / 10
        if grade < self.grade or value < self.value - margin:
            self.grade, self.value, self.gained_at = grade, value, space.meter.work
            return True
        return False

    def is_spent(self, space: Workspace) -> bool:
        """Wait longer on a larger model, and on one whose searches keep ending somewhere new."""
        _, most = _SPARSE if self.sparse else _DENSE
        most *= max(space.domain.size / _HUGE, 1.0)
        longest, archive = min(SECOND * (0.4 + 0.25 * space.domain.size), most), space.archive
        doubt = min(
            3 * archive.novelty(0.3 + space.domain.size / 40),
            1 / (1 + archive.confirmations / (3 + space.domain.size / 5)),
        )
        wait = max(_LEAST + longest * doubt, min(self.gained_at, most))
        return space.meter.work - self.gained_at > wait
