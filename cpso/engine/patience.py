"""When further search, or further proving, is not worth its work."""

from dataclasses import dataclass, field

import numpy as np

from cpso.engine.core.incumbent import Grade
from cpso.engine.core.pool import Pool
from cpso.engine.core.work import SECOND

_LEAST = 0.06 * SECOND
_WAIT = (0.4 * SECOND, 0.25 * SECOND)  # at most this, and this for each variable
_HUGE = 20_000  # variables; past this a single step takes much of the wait, so it grows too
_NOTABLE_REPAIR = 0.1  # of the violation
# How many rare optima, and how many confirmations, to presume: so many, and so many a variable.
_UNSEEN, _CONFIRMATIONS = (0.3, 1 / 40), (3, 1 / 5)
_CAUTION = 3  # times the chance of a new optimum
_FORESEEN = 25 * SECOND  # the gap is closing if, at its present rate, it closes within this work


@dataclass(frozen=True)
class Temper:
    notable: float
    """The relative gain that prolongs the search."""
    longest: float
    """The longest wait for one."""


# Where linear programs do the work, small gains never end, and say little of what is left to find.
USUAL = Temper(5e-5, 6 * SECOND)
ON_VERTICES = Temper(5e-4, 2.5 * SECOND)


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
        return work - self.gained_at > max(_LEAST + longest * doubt, min(self.gained_at, most))


@dataclass
class GapTrend:
    history: list[tuple[float, float]] = field(default_factory=list)
    """The prover's work, and its bound."""

    def is_closing(self, objective: float, allowed: float, is_finite_tree: bool) -> bool:
        """A doubling of the work takes a like amount off a finite tree's gap, else a like share."""
        if len(self.history) < 2:
            return False
        work, bound = self.history[-1]
        earlier = next((b for w, b in reversed(self.history) if w <= work / 2), -np.inf)
        now, before = objective - bound, objective - earlier
        if not 0 < now < before < np.inf or not allowed:
            return bool(now < before)
        doublings = (
            now / (before - now) if is_finite_tree else np.log(now / allowed) / np.log(before / now)
        )
        return bool(doublings <= np.log2(_FORESEEN / work))
