"""Basin hopping (Wales and Doye, 1997): disturb an optimum, descend, and move on if no worse."""

from abc import abstractmethod

import numpy as np

from cpso.engine.core import sampling
from cpso.engine.core.pool import Candidate
from cpso.engine.heuristics.base import Heuristic
from cpso.model.arrays import Floats

_LEAST_PATIENCE = 10  # failures in a row, and one more for each variable, before starting elsewhere
_ANCHORED_SHARE = 0.7
_STRIDE_DECADES = (-2.5, -0.3)
_MOST_MOVED = 0.7  # of the variables
_DISCRETE_REACH = 0.6  # so that a normal step often rounds to another value
_STYLES = {"redraw": 0.35, "swap": 0.15, "difference": 0.15, "shake some": 0.15, "shake all": 0.2}


class IteratedSearch(Heuristic):
    """A chain of local optima, each found from a disturbance of the one before."""

    saved = ("x", "objective", "failures")
    x: Floats = np.zeros(0)
    objective = np.inf
    failures = 0

    @abstractmethod
    def hop(self, x: Floats) -> Candidate: ...

    def step(self) -> None:
        pool, rng = self.pool, self.rng
        if self.objective == np.inf or self.failures > _LEAST_PATIENCE + self.x.size:
            anchored = rng.random() < _ANCHORED_SHARE
            start = pool.offer(pool.anchor(rng) if anchored else pool.fresh_start(rng))
            self.x, self.objective, self.failures = start.x, start.objective, 0
        found = self.hop(self.x)
        margin = pool.archive.margin(self.objective)
        self.failures = 0 if found.objective < self.objective - margin else self.failures + 1
        if found.feasible and not found.objective > self.objective + margin:
            self.x, self.objective = found.x, found.objective


class BasinHopping(IteratedSearch):
    def applies(self) -> bool:
        return self.problem.traits.has_derivatives

    def hop(self, x: Floats) -> Candidate:
        problem, rng, size, elite = self.problem, self.rng, x.size, self.pool.archive.elite
        style = list(_STYLES)[np.cumsum(list(_STYLES.values()))[:-1].searchsorted(rng.random())]
        some = rng.permutation(size)[: max(1, round(size ** rng.random() * _MOST_MOVED))]
        moved, stride = x.copy(), 10 ** rng.uniform(*_STRIDE_DECADES)
        if style == "redraw":
            moved[some] = sampling.varied(self.pool.region(rng), problem.domain, 1, rng)[0, some]
        elif style == "swap" and size > 1:
            pair = rng.choice(size, 2, replace=False)
            moved[pair] = x[pair[::-1]]
        elif style == "difference" and len(elite) > 2:
            first, second = rng.choice(len(elite), 2, replace=False)
            moved += elite[first] - elite[second]
        else:
            some = np.arange(size) if style == "shake all" else some
            reach = np.maximum(
                stride * problem.box.unit(x), _DISCRETE_REACH * problem.domain.discrete
            )
            moved[some] += (reach * rng.normal(size=size))[some]
        moved = problem.linear.in_order(moved[None])[0]
        return self.local.descend(np.clip(moved, *problem.local_bounds(x)), stride=stride)
