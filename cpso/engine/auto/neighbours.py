"""Local search over the discrete variables."""

from functools import cached_property

import numpy as np

from cpso.engine.auto import scans
from cpso.engine.auto.descents import Descents
from cpso.engine.auto.restarts import Hopper, fresh_start
from cpso.engine.auto.workspace import Candidate, Workspace
from cpso.model.arrays import Floats, Ints

_MOST_REPAIRS = 6
_WALK_WORK = 100_000
_LARGEST_TABLE = 300_000  # cells of the dense table of linear rows
_MOST_REMEMBERED = 50_000


class Neighbours:
    def __init__(self, space: Workspace, descents: Descents) -> None:
        self.space, self.descents = space, descents
        domain = space.domain
        self.movable = np.flatnonzero(domain.discrete & (domain.lower < domain.upper))
        self.walker = Hopper(space.best.x)
        self.hopper = Hopper(space.best.x)
        self.tried: dict[bytes, None] = {}

    @cached_property
    def table(self) -> tuple[Floats, Floats]:
        """Rows a·x <= b on the movable variables, that hold whatever the others are."""
        none = np.zeros((0, self.movable.size)), np.zeros(0)
        if not self.descents.available:
            return none
        matrix, limits, slack = self.descents.linear.one_sided
        if matrix.shape[0] * matrix.shape[1] > _LARGEST_TABLE:
            return none
        others = matrix.toarray()
        table = others[:, self.movable]
        others[:, self.movable] = 0.0
        lower, upper = self.space.sampler.fence(self.space.best.x)
        limits = limits + slack - np.minimum(others * lower, others * upper).sum(axis=1)
        most = np.maximum(table * lower[self.movable], table * upper[self.movable]).sum(axis=1)
        return table[most > limits], limits[most > limits]

    def around(self, x: Floats, count: int, changes: int) -> Floats:
        """Points with up to so many random steps, and further steps that mend the rows they break.

        A lone flip breaks `sum(x) == 1`; mending it gives the swap that such a model needs.
        """
        space, rng, movable = self.space, self.space.rng, self.movable
        everyone, here = np.arange(count), x[movable]
        up, down = (space.domain.step(x, way)[movable] - here for way in (1, -1))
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
            space.meter.work += 60 + 0.012 * everyone.size * (2 * movable.size + limits.size)
            slopes = table[(broken * rng.random(broken.shape)).argmax(axis=1)]
            helps = np.where(slopes < 0, up, down * (slopes > 0)) != 0
            chance = (helps & (steps[everyone] == 0)) * rng.random(helps.shape)
            chosen, lines = chance.argmax(axis=1), np.arange(everyone.size)
            way = -np.sign(slopes[lines, chosen]).astype(np.intp)
            steps[everyone, chosen] += way * (chance[lines, chosen] > 0)

        longer = rng.geometric(0.5, (count, 1)) ** (rng.random((count, 1)) < 0.3)
        full = np.zeros((count, x.size), dtype=np.intp)
        full[:, movable] = steps * longer
        space.meter.work += 150 + 0.015 * full.size
        return space.domain.step(np.tile(x, (count, 1)), full)

    def allowed(self, points: Floats) -> Floats:
        """Those that break no linear row, if there are any such."""
        table, limits = self.table
        holds = (points[:, self.movable] @ table.T <= limits).all(axis=1)
        return points[holds] if holds.any() else points

    def walk(self) -> None:
        """Kick a good point, then go downhill in batches with the continuous variables held."""
        self.walker.step(self.space, self._walk_from)

    def _walk_from(self, x: Floats) -> Candidate:
        space, movable = self.space, self.movable
        kick = int(space.rng.integers(2, 4 + movable.size // 4))
        x = (
            self.allowed(self.around(x, 12, kick))[-1]
            if space.rng.random() < 0.8
            else fresh_start(space)
        )
        count = min(scans.batch_size(space), 30 + 6 * movable.size, 600)
        until = space.meter.work + _WALK_WORK
        while space.meter.work < until:
            points = np.vstack([x, self.allowed(self.around(x, count, 2))])
            x, before = scans.best_of(space, points), x
            if np.array_equal(x[movable], before[movable]):
                break
        return self.descents.settle(x)

    def hop(self) -> None:
        """Try one neighbour, with the continuous variables solved for it."""
        self.hopper.step(self.space, self._hop_from)

    def _hop_from(self, x: Floats) -> Candidate:
        if len(self.tried) > _MOST_REMEMBERED:
            self.tried.clear()
        self.tried[x[self.movable].tobytes()] = None
        for point in self.allowed(self.around(x, 24, 3)):
            if (key := point[self.movable].tobytes()) not in self.tried:
                self.tried[key] = None
                if self.descents.bounds_at(point):
                    break
        return self.descents.settle(point)
