"""Branch and bound on the relaxation, one dive at a time.

On a nonconvex model a relaxation's optimum bounds nothing, so a finished tree proves nothing
either: the next one starts from another random point.
"""

import numpy as np

from cpso.engine.auto.descents import Descents
from cpso.engine.auto.restarts import fresh_start
from cpso.engine.auto.workspace import Workspace
from cpso.model.arrays import Floats

_MOST_OPEN_CELLS = 100_000
_WHOLE = 1e-6
_DIVE_WORK = 300_000


class Brancher:
    STATE = ("open", "trees", "branched")

    def __init__(self, space: Workspace, descents: Descents) -> None:
        self.space = space
        self.descents = descents
        self.open: list[tuple[float, Floats, Floats, Floats]] = []
        """The parent's objective and point, and the node's bounds."""
        self.trees = 0
        self.branched = False

    def cutoff(self) -> float:
        best = self.space.best
        return (
            best.objective - self.space.archive.margin(best.objective) if best.feasible else np.inf
        )

    def step(self) -> None:
        space, rng = self.space, self.space.rng
        room = _MOST_OPEN_CELLS // space.domain.size
        self.open = sorted((n for n in self.open if n[0] < self.cutoff()), key=lambda n: n[0])[
            :room
        ]
        if self.open:
            place = 0 if rng.random() < 0.5 else rng.integers(len(self.open))
            bound, x, lower, upper = self.open.pop(place)
        else:
            # A tree that had to branch, and found nothing better, speaks for the best point.
            space.archive.confirmations += self.branched
            bound, x = -np.inf, fresh_start(space) if self.trees else space.best.x
            lower, upper = space.sampler.fence(x)
            self.trees, self.branched = self.trees + 1, False
        self.dive(bound, x, lower, upper)

    def dive(self, bound: float, x: Floats, lower: Floats, upper: Floats) -> None:
        space, rng = self.space, self.space.rng
        until = space.meter.work + _DIVE_WORK
        while space.meter.work < until:
            bounds = self.descents.narrowed((lower, upper))
            relaxed = bounds and self.descents.relax(x, bounds)
            if not (bounds and relaxed and relaxed.feasible and relaxed.objective < self.cutoff()):
                space.run.end_generation()
                return
            bound, x, (lower, upper) = relaxed.objective, relaxed.x, bounds
            below, above = space.domain.around(x)
            share = np.divide(x - below, above - below, np.zeros(x.size), where=above > below)
            doubt = np.minimum(share, 1 - share)
            if doubt.max() < _WHOLE:
                break
            j = int(np.argmax((doubt >= _WHOLE) * (doubt + 0.2 * rng.random(x.size))))
            down, up = (lower, upper.copy()), (lower.copy(), upper)
            down[1][j], up[0][j] = below[j], above[j]
            (lower, upper), other = (up, down) if share[j] > rng.uniform(0.2, 0.6) else (down, up)
            self.open.append((bound, x, *other))
            self.branched = True
        else:
            self.open.append((bound, x, lower, upper))
        self.descents.settle(x, independent=True)
