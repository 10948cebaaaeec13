"""Local solves from starts that owe nothing to the optima found so far."""

import numpy as np

from cpso.engine.core import sampling
from cpso.engine.heuristics.base import Heuristic
from cpso.model.arrays import Floats

_WARM_STRIDE = 0.1
_LEVELS = 7
_CONVEXIFIED_SHARE = 0.1


class FirstDescent(Heuristic):
    """From the user's start, or else from the best guess."""

    def step(self) -> None:
        problem, local = self.problem, self.local
        x = problem.survey.points[np.lexsort(problem.survey.merit(problem.survey.values))[0]]
        given = ~np.isnan(problem.start)
        if local.is_costly and not problem.domain.has_discrete and self._as_ipopt_would():
            return
        if given.any():
            local.descend(np.where(given, problem.start, x), independent=True, stride=_WARM_STRIDE)
        elif not problem.domain.has_discrete:
            local.descend(level_start(self, x) if local.is_costly else x, independent=True)
        elif not problem.traits.is_large:
            local.descend(local.relax(x).x, independent=True)

    def _as_ipopt_would(self) -> bool:
        """Large models are often written, and tuned, for IPOPT's defaults and a start of zero."""
        problem, domain = self.problem, self.problem.domain
        if "plain ipopt" not in self.local.costs:
            return False
        x = problem.plain_start()
        found = self.local.solve(x, (domain.lower, domain.upper), "plain ipopt")
        return self.local.record(found, independent=True).feasible


def level_start(heuristic: Heuristic, other: Floats) -> Floats:
    """For a large model: the best of some level points and another, moved to a relaxed optimum."""
    levels = sampling.level(heuristic.problem.box, _LEVELS, heuristic.rng)
    return heuristic.local.convexified(heuristic.pool.best_of(np.vstack([other, levels])))


class Multistart(Heuristic):
    saved = ("starts", "failures")
    starts = failures = 0

    def applies(self) -> bool:
        """A large discrete problem needs better rounding than this."""
        problem = self.problem
        return problem.traits.has_derivatives and not (
            problem.domain.has_discrete and problem.traits.is_large
        )

    def step(self) -> None:
        local, x = self.local, self.pool.fresh_start(self.rng)
        self.starts += 1
        if self.problem.domain.has_discrete:
            x = local.relax(x).x
        elif local.is_costly and self.starts == 1:
            x = level_start(self, x)
        elif self.rng.random() < _CONVEXIFIED_SHARE:
            x = local.convexified(x)
        elif self.failures > self.starts / 2 > 1 and self.rng.integers(2) and local.has_continuous:
            x = local.within_tolerance(x)
        self.failures += not local.descend(x, independent=True).feasible
