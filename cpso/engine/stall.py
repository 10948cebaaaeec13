"""The stall limit: when further search is not worth its work."""

from dataclasses import dataclass, replace

import numpy as np

from cpso.engine.core.incumbent import Grade
from cpso.engine.core.pool import Pool
from cpso.engine.core.work import SECOND

_WAIT = (0.4 * SECOND, 0.25 * SECOND)  # at most this, and this for each variable
_FOR_EACH_PAIR = 0.03 * SECOND  # of a fit's nonlinear variables
_FOR_EACH_MOVE = 0.003 * SECOND  # of an order
_HUGE = 20_000  # variables; past this a single step takes much of the wait, so it grows too
_NOTABLE_REPAIR = 0.1  # of the violation
# How many rare optima, and how many confirmations, to presume: so many, and so many a variable.
_UNSEEN, _CONFIRMATIONS = (0.3, 1 / 40), (3, 1 / 5)
_CAUTION = 3  # times the chance of a new optimum


@dataclass(frozen=True)
class StallLimit:
    """How long a search may go without a notable gain."""

    notable: float
    """The relative gain that prolongs the search."""
    longest: float
    shortest: float = 0.06 * SECOND


USUAL = StallLimit(5e-5, 6 * SECOND)
# A large model with discrete variables, or with no feasible point yet, makes its gains far apart.
LONG = StallLimit(5e-5, 20 * SECOND)
# Where linear programs do the work, small gains never end, and say little of what is left to find.
ON_VERTICES = StallLimit(5e-4, 1.25 * SECOND)


def for_a_fit(dimensions: int) -> StallLimit:
    """A fit's starts often agree on a wrong optimum, so it waits for each pair of variables."""
    wait = np.clip(_FOR_EACH_PAIR * dimensions**2, USUAL.shortest, USUAL.longest)
    return replace(USUAL, shortest=float(wait))


def for_an_order(size: int) -> StallLimit:
    """A descent tries a move for each pair of variables, so a small order is soon searched."""
    wait = np.clip(_FOR_EACH_MOVE * size**2, USUAL.shortest, USUAL.longest)
    return replace(USUAL, longest=float(wait))


@dataclass
class Stall:
    """The last notable gain."""

    grade: int = Grade.INFEASIBLE
    value: float = np.inf
    """The objective, or the violation, at the last notable gain."""
    gained_at: float = 0.0

    def notice(self, pool: Pool, limit: StallLimit, work: float) -> bool:
        """Whether the best point has gained notably."""
        grade, value, _ = pool.best.rank
        margin = _NOTABLE_REPAIR * value
        if pool.best.feasible:
            margin = limit.notable * abs(value) + pool.archive.noise
        if grade < self.grade or value < self.value - margin:
            self.grade, self.value, self.gained_at = grade, value, work
            return True
        return False

    def has_reached(self, pool: Pool, limit: StallLimit, work: float) -> bool:
        """Wait longer on a larger model, and on one whose searches keep ending somewhere new."""
        size, archive = pool.best.x.size, pool.archive
        most = limit.longest * max(size / _HUGE, 1.0)
        longest = min(_WAIT[0] + _WAIT[1] * size, most)
        doubt = min(
            _CAUTION * archive.novelty(_UNSEEN[0] + _UNSEEN[1] * size),
            1 / (1 + archive.confirmations / (_CONFIRMATIONS[0] + _CONFIRMATIONS[1] * size)),
        )
        return work - self.gained_at > max(
            limit.shortest + longest * doubt, min(self.gained_at, most)
        )
