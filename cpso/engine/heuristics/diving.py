"""Dives in a branch-and-bound tree on the continuous relaxation.

On a nonconvex model a relaxation's optimum bounds nothing, so a finished tree proves nothing
either: the next one starts from another random point.
"""

from collections.abc import Sequence

import numpy as np

from cpso.engine.core import work
from cpso.engine.heuristics.base import Heuristic
from cpso.model.arrays import Bounds, Floats
from cpso.tolerances import INTEGRALITY

_MOST_OPEN_CELLS = 100_000
_DIVE_WORK = 300 * work.MILLISECOND
_JITTER = 0.2  # in the choice of the most fractional variable
_ROUNDED_UP_FROM = (0.2, 0.6)  # going up decides more, in most models with binary variables

_Node = tuple[float, Floats, Floats, Floats]
"""The parent's objective and point, and the node's bounds."""


class Diving(Heuristic):
    saved = ("open", "trees", "branched")
    open: Sequence[_Node] = ()
    trees = 0
    branched = False

    def applies(self) -> bool:
        return self.problem.domain.has_discrete and self.problem.traits.has_derivatives

    @property
    def _cutoff(self) -> float:
        best = self.pool.best
        return (
            best.objective - self.pool.archive.margin(best.objective) if best.feasible else np.inf
        )

    def step(self) -> None:
        pool, rng = self.pool, self.rng
        nodes = sorted((node for node in self.open if node[0] < self._cutoff), key=lambda n: n[0])
        self.open = nodes = nodes[: _MOST_OPEN_CELLS // self.problem.domain.size]
        if nodes:
            bound, x, lower, upper = nodes.pop(0 if rng.integers(2) else rng.integers(len(nodes)))
        else:
            # A tree that had to branch, and found nothing better, speaks for the best point.
            pool.archive.confirmations += self.branched
            bound, x = -np.inf, pool.fresh_start(rng) if self.trees else pool.best.x
            if self.problem.traits.is_mostly_nonconvex:
                root = self.local.relax(x, patiently=True) if self.trees else self.local.root
                x = root.x
                if self.trees:
                    self.local.round_off(root)
            lower, upper = self.problem.local_bounds(x)
            self.trees, self.branched = self.trees + 1, False
        self._dive(nodes, bound, x, (lower, upper))

    def _dive(self, nodes: list[_Node], bound: float, x: Floats, box: Bounds) -> None:
        rng, until = self.rng, self.meter.work + _DIVE_WORK
        while self.meter.work < until:
            bounds = self.local.narrowed(box)
            relaxed = bounds and self.local.relax(x, bounds)
            if not (bounds and relaxed and relaxed.feasible and relaxed.objective < self._cutoff):
                self.meter.end_generation()
                return
            bound, x, (lower, upper) = relaxed.objective, relaxed.x, bounds
            below, above = self.problem.domain.around(x)
            share = np.divide(x - below, above - below, np.zeros(x.size), where=above > below)
            doubt = np.minimum(share, 1 - share)
            if doubt.max() < INTEGRALITY:
                break
            j = int(np.argmax((doubt >= INTEGRALITY) * (doubt + _JITTER * rng.random(x.size))))
            down, up = (lower, upper.copy()), (lower.copy(), upper)
            down[1][j], up[0][j] = below[j], above[j]
            box, other = (up, down) if share[j] > rng.uniform(*_ROUNDED_UP_FROM) else (down, up)
            nodes.append((bound, x, *other))
            self.branched = True
        else:
            nodes.append((bound, x, *box))
        self.local.descend(x, independent=True)
