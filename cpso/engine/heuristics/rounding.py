"""Fix and propagate: rounds the optimum of the relaxation, a share of the variables at a time."""

import numpy as np

from cpso.engine.heuristics.base import Heuristic
from cpso.model.arrays import Bounds, Floats, Ints

_STAGES = (1, 3, 6)  # relaxations that one rounding solves, in turn
_NOISE = 0.3  # the most by which a variable's place in the order is moved
_MOST_PROPAGATIONS = 200
_STRIDE = 0.3


class Rounding(Heuristic):
    """For large models, where a dive that branches on one variable at a time takes too long."""

    saved = ("tries",)
    tries = 0

    def applies(self) -> bool:
        return self.problem.domain.has_discrete and self.local.is_dear

    def step(self) -> None:
        problem, local, domain = self.problem, self.local, self.problem.domain
        stages = _STAGES[self.tries % len(_STAGES)]
        x = np.clip(0.0, problem.box.lower, problem.box.upper)
        if self.tries:
            x = self.pool.fresh_start(self.rng)
        self.tries += 1
        bounds: Bounds | None = problem.local_bounds(x)
        for stage in range(stages):
            assert bounds
            relaxed = local.relax(x, bounds)
            x, free = relaxed.x, np.flatnonzero(domain.discrete & (bounds[0] < bounds[1]))
            # Values that are nearly whole and not zero decide the most, so they come first.
            nearest = domain.snap(x)
            doubt = (
                np.abs(x - nearest)
                + (nearest == bounds[0])
                + _NOISE * self.rng.random(x.size) * (self.tries > 1)
            )
            order = free[doubt[free].argsort(kind="stable")]
            decisive = max(int((nearest != bounds[0])[free].sum()), 1)
            last = stage == stages - 1 or not relaxed.feasible
            bounds = self._fixed(
                x, order if last else order[: -(-decisive // (stages - stage))], bounds
            )
            if bounds is None or last:
                break
        local.descend(
            x if bounds is None else np.clip(x, *bounds), independent=True, stride=_STRIDE
        )

    def _fixed(self, x: Floats, order: Ints, bounds: Bounds) -> Bounds | None:
        """In ever larger groups while that works; one that fails alone gets its other value."""
        domain, count = self.problem.domain, 1
        for _ in range(_MOST_PROPAGATIONS):
            order = order[(bounds[0] < bounds[1])[order]]
            if not order.size:
                break
            inside = np.clip(x, *bounds)
            nearest, group = domain.snap(inside), order[:count]
            narrowed = self._holding(bounds, group, nearest)
            if narrowed is None and count == 1:
                other = domain.step(
                    nearest, np.where((inside > nearest) | (nearest == bounds[0]), 1, -1)
                )
                if (narrowed := self._holding(bounds, group, other)) is None:
                    return None
            bounds, count = (bounds, count // 2) if narrowed is None else (narrowed, 2 * count)
        return bounds

    def _holding(self, bounds: Bounds, group: Ints, values: Floats) -> Bounds | None:
        lower, upper = bounds[0].copy(), bounds[1].copy()
        lower[group] = upper[group] = values[group]
        return self.local.narrowed((lower, upper))
