"""Iterated local search over the discrete variables."""

from abc import ABC
from functools import cached_property

import numpy as np

from cpso.engine.core import work
from cpso.engine.core.pool import Candidate
from cpso.engine.heuristics.hopping import IteratedSearch
from cpso.engine.local.search import POLISHING_STRIDE
from cpso.model.arrays import Floats, Ints

_MOST_REPAIRS = 6
_LARGEST_TABLE = 300_000  # cells of the dense table of linear rows
_LONGER_SHARE = 0.3  # of moves, whose steps are multiplied
_WALK_WORK = 100 * work.MILLISECOND
_KICKED_SHARE, _KICKS_TRIED = 0.8, 12
_KICKED_VARIABLES = 4  # a kick changes up to one in so many, and a few more
_BATCH = (30, 6, 600)  # neighbours in a batch: so many, so many more for each variable, at most
_HOPS_TRIED, _HOP_CHANGES = 24, 3
_GUIDED_SHARE, _HOPS_RANKED = 0.7, 100
_MOST_REMEMBERED = 50_000


class _Neighbourhood(IteratedSearch, ABC):
    @cached_property
    def movable(self) -> Ints:
        domain = self.problem.domain
        return np.flatnonzero(domain.discrete & (domain.lower < domain.upper))

    def applies(self) -> bool:
        return self.movable.size > 0

    @cached_property
    def table(self) -> tuple[Floats, Floats]:
        """Rows a·x <= b on the movable variables, that hold whatever the others are."""
        problem, (sides, slack) = self.problem, self.problem.linear.one_sided
        if sides.size * problem.domain.size > _LARGEST_TABLE:
            return np.zeros((0, self.movable.size)), np.zeros(0)
        others = sides.matrix(problem.domain.size).toarray()
        table = others[:, self.movable]
        others[:, self.movable] = 0.0
        lower, upper = problem.local_bounds(self.pool.best.x)
        limits = slack - sides.offset - np.minimum(others * lower, others * upper).sum(axis=1)
        most = np.maximum(table * lower[self.movable], table * upper[self.movable]).sum(axis=1)
        return table[most > limits], limits[most > limits]

    def around(self, x: Floats, count: int, changes: int) -> Floats:
        """Points with up to so many random steps, and further steps that mend the rows they break.

        A lone flip breaks `sum(x) == 1`; mending it gives the swap that such a model needs. Those
        that still break a linear row are left out, unless all do.
        """
        domain, rng, movable = self.problem.domain, self.rng, self.movable
        everyone, here = np.arange(count), x[movable]
        up, down = (domain.step(x, way)[movable] - here for way in (1, -1))
        steps: Ints = np.zeros((count, movable.size), dtype=np.intp)
        for change in range(changes):
            points = everyone[count * change // (changes + 1) :]
            chosen = rng.integers(movable.size, size=points.size)
            rises = (down[chosen] == 0) | ((up[chosen] != 0) & (rng.random(points.size) < 0.5))
            steps[points, chosen] = np.where(rises, 1, -1)

        table, limits = self.table
        room = limits - table @ here
        for _ in range(_MOST_REPAIRS if limits.size else 0):
            moved = (steps[everyone] > 0) * up + (steps[everyone] < 0) * down
            broken = moved @ table.T > room
            everyone, broken = everyone[broken.any(axis=1)], broken[broken.any(axis=1)]
            if not everyone.size:
                break
            self.meter.work += work.arrays(everyone.size * (movable.size + limits.size))
            rows = table[(broken * rng.random(broken.shape)).argmax(axis=1)]
            helps = np.where(rows < 0, up, down * (rows > 0)) != 0
            chance = (helps & (steps[everyone] == 0)) * rng.random(helps.shape)
            chosen, lines = chance.argmax(axis=1), np.arange(everyone.size)
            way = -np.sign(rows[lines, chosen]).astype(np.intp)
            steps[everyone, chosen] += way * (chance[lines, chosen] > 0)

        longer = rng.geometric(0.5, (count, 1)) ** (rng.random((count, 1)) < _LONGER_SHARE)
        full = np.zeros((count, x.size), dtype=np.intp)
        full[:, movable] = steps * longer
        self.meter.work += 2 * work.arrays(full.size / 2)
        found = domain.step(np.tile(x, (count, 1)), full)
        holds = (found[:, movable] @ table.T <= limits).all(axis=1)
        return found[holds] if holds.any() else found


class DiscreteWalk(_Neighbourhood):
    """Kicks a good point, then goes downhill in batches with the continuous variables held."""

    def hop(self, x: Floats) -> Candidate:
        rng, movable = self.rng, self.movable
        kick = int(rng.integers(2, _KICKED_VARIABLES + movable.size // _KICKED_VARIABLES))
        kicked = rng.random() < _KICKED_SHARE
        x = self.around(x, _KICKS_TRIED, kick)[-1] if kicked else self.pool.fresh_start(rng)
        count = min(self.problem.batches.size, _BATCH[0] + _BATCH[1] * movable.size, _BATCH[2])
        until = self.meter.work + _WALK_WORK
        while self.meter.work < until:
            x, before = self.pool.best_of(np.vstack([x, self.around(x, count, 2)])), x
            if np.array_equal(x[movable], before[movable]):
                break
        return self.local.descend(x)


class DiscreteHopping(_Neighbourhood):
    """Tries one neighbour, with the continuous variables solved for it.

    Most hops take the neighbour that the Lagrangian's gradient favours, as a Benders cut would.
    """

    _priced: tuple[Floats, Floats | None] | None = None

    @cached_property
    def _tried(self) -> set[bytes]:
        return set()

    def applies(self) -> bool:
        return super().applies() and self.local.has_continuous

    def hop(self, x: Floats) -> Candidate:
        if len(self._tried) > _MOST_REMEMBERED:
            self._tried.clear()
        self._tried.add(x[self.movable].tobytes())
        for point in self._neighbours(x):
            if (key := point[self.movable].tobytes()) not in self._tried:
                self._tried.add(key)
                if self.local.bounds_at(point):
                    break
        found = self.local.descend(point)
        if found.duals is not None and found.objective <= self.objective:
            self._priced = found.x, self._gradient(found)
        return found

    def _neighbours(self, x: Floats) -> Floats:
        if self.objective == np.inf or self.rng.random() > _GUIDED_SHARE:
            return self.around(x, _HOPS_TRIED, _HOP_CHANGES)
        if self._priced is None or not np.array_equal(self._priced[0], x):
            found = self.local.descend(x, stride=POLISHING_STRIDE)
            self._priced = x, self._gradient(found)
        if (gradient := self._priced[1]) is None:
            return self.around(x, _HOPS_TRIED, _HOP_CHANGES)
        points = self.around(x, _HOPS_RANKED, _HOP_CHANGES)
        return points[np.argsort((points - x) @ gradient, kind="stable")]

    def _gradient(self, found: Candidate) -> Floats | None:
        if found.duals is None:
            return None
        derivatives = self.local.refiner.derivatives
        self.meter.spend(work.gradient(found.x.size, self.problem.batches.per_point))
        jacobian = derivatives.matrix(derivatives.entries(found.x))
        gradient: Floats = np.append(1.0, found.duals) @ jacobian
        return np.nan_to_num(gradient, posinf=0, neginf=0)
