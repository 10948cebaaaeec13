"""When further search is not worth its work."""

from dataclasses import dataclass, replace

import numpy as np

from cpso.engine.core.incumbent import Grade
from cpso.engine.core.pool import Pool
from cpso.engine.core.work import SECOND

_WAIT = (0.4 * SECOND, 0.25 * SECOND)  # at most this, and this for each variable
_FOR_EACH_PAIR = 0.03 * SECOND  # of a fit's nonlinear variables
_HUGE = 20_000  # variables; past this a single step takes much of the wait, so it grows too
_NOTABLE_REPAIR = 0.1  # of the violation
# How many rare optima, and how many confirmations, to presume: so many, and so many a variable.
_UNSEEN, _CONFIRMATIONS = (0.3, 1 / 40), (3, 1 / 5)
_CAUTION = 3  # times the chance of a new optimum


@dataclass(frozen=True)
class Temper:
    notable: float
    """The relative gain that prolongs the search."""
    longest: float
    """The longest wait for one."""
    shortest: float = 0.06 * SECOND


USUAL = Temper(5e-5, 6 * SECOND)
# For a large model with discrete variables or no feasible point yet: its gains come far apart.
DOGGED = Temper(5e-5, 20 * SECOND)
# Where linear programs do the work, small gains never end, and say little of what is left to find.
ON_VERTICES = Temper(5e-4, 1.25 * SECOND)


def for_a_fit(dimensions: int) -> Temper:
    """Its starts agree readily, also on a wrong optimum. Any two variables may be wrong."""
    return replace(
        USUAL,
        shortest=float(np.clip(_FOR_EACH_PAIR * dimensions**2, USUAL.shortest, USUAL.longest)),
    )


@dataclass
class Patience:
    grade: int = Grade.INFEASIBLE
    value: float = np.inf
    """The objective, or the violation, at the last notable gain."""
    gained_at: float = 0.0

    def notice(self, pool: Pool, temper: Temper, work: float) -> bool:
        """Whether the best point has gained notably."""
        grade, value, _ = pool.best.rank
        margin = _NOTABLE_REPAIR * value
        if pool.best.feasible:
            margin = temper.notable * abs(value) + pool.archive.noise
        if grade < self.grade or value < self.value - margin:
            self.grade, self.value, self.gained_at = grade, value, work
            return True
        return False

    def is_spent(self, pool: Pool, temper: Temper, work: float) -> bool:
        """Wait longer on a larger model, and on one whose searches keep ending somewhere new."""
        size, archive = pool.best.x.size, pool.archive
        most = temper.longest * max(size / _HUGE, 1.0)
        longest = min(_WAIT[0] + _WAIT[1] * size, most)
        doubt = min(
            _CAUTION * archive.novelty(_UNSEEN[0] + _UNSEEN[1] * size),
            1 / (1 + archive.confirmations / (_CONFIRMATIONS[0] + _CONFIRMATIONS[1] * size)),
        )
        return work - self.gained_at > max(
            temper.shortest + longest * doubt, min(self.gained_at, most)
        )
