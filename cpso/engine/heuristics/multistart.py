"""Local solves from starts that owe nothing to the optima found so far."""

import numpy as np

from cpso.engine.core import sampling
from cpso.engine.heuristics.base import Heuristic
from cpso.engine.local.search import POLISHING_STRIDE
from cpso.model.arrays import Floats

_WARM_STRIDE = 0.1
_LEVELS = 7
_CONVEXIFIED_SHARE = 0.1


class PlainCall(Heuristic):
    """IPOPT with its defaults, once, from the user's start and on the model as written.

    Presolve and scaling change a solver's path. This keeps them from losing what it finds alone.
    """

    saved = ("is_made",)
    is_made = False

    def applies(self) -> bool:
        problem, traits = self.problem, self.problem.traits
        is_smooth = self.local.has_continuous and not problem.domain.has_discrete
        suits = is_smooth and (problem.structure.size.hessian_is_affordable or not traits.is_large)
        return suits and not self.is_made and not np.isnan(problem.variables.start).all()

    def step(self) -> None:
        self.is_made = True
        if not (found := self.local.plain_call()).is_exact:
            self.local.descend(found.x, stride=POLISHING_STRIDE)


class FirstDescent(Heuristic):
    """From the user's start, or else from the best guess."""

    saved = ("is_made",)
    is_made = False

    def applies(self) -> bool:
        """If another heuristic has opened the search, this only makes sure that a start is used."""
        return not (self.is_made or self.pool.archive.elite or np.isnan(self.problem.start).all())

    def step(self) -> None:
        self.is_made = True
        self._descend()
        if not self.pool.best.feasible:  # doing nothing is often allowed, and no sample hits it
            self.pool.offer(np.zeros(self.problem.domain.size))

    def _descend(self) -> None:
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
        elif problem.traits.is_mostly_nonconvex:
            local.round_off(local.root)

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
    """A local solve from a random point, at times by way of a relaxation."""

    saved = ("starts", "failures")
    starts = failures = 0

    def applies(self) -> bool:
        """A large problem that is mostly discrete needs better rounding than this."""
        traits, has_discrete = self.problem.traits, self.problem.domain.has_discrete
        is_mostly_discrete = has_discrete and traits.is_large and not traits.is_mostly_nonconvex
        return traits.has_derivatives and not is_mostly_discrete

    def step(self) -> None:
        local, x = self.local, self.pool.fresh_start(self.rng)
        self.starts += 1
        if self.problem.traits.is_mostly_nonconvex:
            local.round_off(local.relax(x, patiently=True))
            return
        if self.problem.domain.has_discrete:
            x = local.relax(x).x
        elif local.is_costly and self.starts == 1:
            x = level_start(self, x)
        elif self.rng.random() < _CONVEXIFIED_SHARE:
            x = local.convexified(x)
        elif self.failures > self.starts / 2 > 1 and self.rng.integers(2) and local.has_continuous:
            x = local.within_tolerance(x)
        self.failures += not local.descend(x, independent=True).feasible
