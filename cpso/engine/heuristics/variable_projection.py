"""Variable projection (Golub and Pereyra, 1973) as a global search, for fits to data.

For each sample of the nonlinear variables, the linear ones are solved for exactly. That leaves few
dimensions to search, and shows a frequency or a peak's position even where all else is far off.
"""

from functools import cached_property

import numpy as np

from cpso.analysis.box import REACH
from cpso.analysis.squares import linear_variables
from cpso.engine.core import work
from cpso.engine.heuristics.base import Heuristic
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Floats, Ints
from cpso.model.graph import Graph
from cpso.model.slicing import sliced

_MOST_POINTS = 600  # of the data, that a sample is judged on
_BATCH_WORK, _SAMPLES = 3 * work.MILLISECOND, (60, 600)
_LINEAR_STEP = 1e6  # ranges. The residuals are exactly linear, and a long step beats their rounding
_RIDGE = 1e-13
_AFRESH = 0.4  # the share of steps that redraw every nonlinear variable; the others redraw a few
_ONE_MORE = 0.6  # the chance of stopping at each further variable
_DECADES = 1.2  # the standard deviation by which a guessed size is wrong
_MOST_TURNS = 300  # times the guess, for a frequency
_NEAR, _NEAR_DECADES = 0.3, 0.15  # a peak that is taken for one may be two
_RUNNER_UP = 0.6  # the chance of taking the best sample, and then of each next one
_TOWARDS_LOWER = 4  # a power, for bounds that are far wider than needed
_POSITIVE = 0.85  # people mostly write a model so that its constants are positive


class VariableProjection(Heuristic):
    @property
    def dimensions(self) -> int:
        """Those that are left to search."""
        return self._variables[1].size

    @property
    def _points(self) -> int:
        return self.problem.traits.residuals.size if self.problem.traits.residuals else 0

    def applies(self) -> bool:
        return self.problem.traits.is_a_fit

    @cached_property
    def _residuals(self) -> Evaluator:
        residuals = self.problem.traits.residuals
        assert residuals
        if residuals.size > _MOST_POINTS:  # not evenly spaced, or a frequency would have aliases
            some = np.sort(
                np.random.default_rng(0).choice(residuals.size, _MOST_POINTS, replace=False)
            )
            (residuals,) = sliced(Graph(), [(residuals, some)])
        return Evaluator([residuals], self.meter.poll)

    @cached_property
    def _variables(self) -> tuple[Ints, Ints]:
        """The linear ones, and the others."""
        domain, residuals = self.problem.domain, self.problem.traits.residuals
        assert residuals
        free = domain.lower < domain.upper
        linear = linear_variables(residuals, np.flatnonzero(free & ~domain.discrete))
        return linear, np.setdiff1d(np.flatnonzero(free), linear)

    def step(self) -> None:
        problem, pool, rng, (linear, others) = self.problem, self.pool, self.rng, self._variables
        afresh = not pool.archive.elite or rng.random() < _AFRESH
        chosen = others if afresh else rng.permutation(others)[: rng.geometric(_ONE_MORE)]
        share = self._residuals.width / self._points
        each = work.projection(
            self._residuals.width, linear.size, share * problem.batches.per_point
        )
        count = int(np.clip(_BATCH_WORK / each, *_SAMPLES)) if chosen.size else 1
        anchor = pool.anchor(rng)
        points = np.tile(anchor, (count, 1))
        for j in chosen.tolist():
            points[:, j] = self._anywhere(j, count) if afresh else self._draw(j, count, anchor)
        self.meter.spend(problem.batches.work(0) + 3 * work.arrays(0) + count * each, count)
        points, squares = self._projected(problem.domain.snap(points), linear)
        independent = chosen.size == others.size
        found = self.local.descend(
            points[
                squares.argsort()[
                    (rng.geometric(_RUNNER_UP) - 1) * bool(pool.archive.elite) % count
                ]
            ],
            independent=independent,
        )
        # Such a start is the best of hundreds, and says more than one that is merely random.
        if independent and found.feasible and pool.is_as_good(found):
            pool.archive.confirmations += 1 / max(others.size, 1)

    def _draw(self, j: int, count: int, anchor: Floats) -> Floats:
        """From all over the variable's range, or from near where it or one like it is."""
        rng, (_, others), unit = self.rng, self._variables, self.problem.box.unit(0 * anchor)
        alike = others[np.abs(np.log10(unit[others] / unit[j])) < 1]
        copied = np.where(rng.random(count) < 0.5, anchor[j], anchor[rng.choice(alike, count)])
        near = copied * 10 ** rng.normal(0, _NEAR_DECADES, count)
        return np.where(
            rng.random(count) < _NEAR * bool(self.pool.archive.elite),
            near,
            self._anywhere(j, count),
        )

    def _anywhere(self, j: int, count: int) -> Floats:
        box, rng = self.problem.box, self.rng
        lower, upper = box.lower.item(j), box.upper.item(j)
        if not (box.open_below[j] or box.open_above[j]):
            powers = np.where(rng.integers(3, size=count) | (lower < 0), 1, _TOWARDS_LOWER)
            shares: Floats = rng.random(count) ** powers
            return lower + (upper - lower) * shares
        origin = lower if not box.open_below[j] else upper if not box.open_above[j] else 0.0
        # Even in the logarithm, or as for a frequency, a position and a period.
        # Past about as many turns as there are points, a frequency only has aliases.
        widest = np.log10(np.clip(self._points / REACH, 1, _MOST_TURNS))
        even = REACH * rng.random(count) * 10 ** (widest * rng.random(count) ** 2)
        factors = [10 ** rng.normal(0, _DECADES, count), even, REACH * rng.random(count), 1 / even]
        sizes = (
            max(upper - origin, origin - lower)
            / REACH
            * np.choose(rng.integers(4, size=count), factors)
        )
        positive = not box.open_below[j] or (box.open_above[j] & (rng.random(count) < _POSITIVE))
        drawn: Floats = origin + np.where(positive, sizes, -sizes)
        return drawn

    def _projected(self, points: Floats, linear: Ints) -> tuple[Floats, Floats]:
        """The points with their linear variables at their best, and each one's sum of squares."""
        domain, count = self.problem.domain, len(points)
        points[:, linear] = 0.0
        steps = _LINEAR_STEP * self.problem.box.unit(points[0])[linear]
        trials = np.repeat(points[:, None], 1 + linear.size, axis=1)
        trials[:, 1 + np.arange(linear.size), linear] = steps
        values = self._residuals(trials.reshape(-1, domain.size)).reshape(
            count, 1 + linear.size, -1
        )
        residuals, basis = values[:, 0], values[:, 1:] - values[:, :1]
        if linear.size:
            lengths = np.sqrt(np.einsum("skm,skm->sk", basis, basis))
            usable = np.isfinite(lengths).all(axis=1) & np.isfinite(residuals).all(axis=1)
            lengths = np.where(lengths > 0, lengths, 1.0)
            basis /= lengths[..., None]
            basis[~usable] = 0.0
            normal = basis @ basis.transpose(0, 2, 1) + _RIDGE * np.eye(linear.size)
            amounts = np.linalg.solve(normal, -basis @ np.nan_to_num(residuals)[..., None])[..., 0]
            points[:, linear] = np.nan_to_num(amounts / lengths * steps)
            points = domain.snap(points)
            residuals = residuals + ((points[:, linear] / steps * lengths)[:, None] @ basis)[:, 0]
        return points, np.nan_to_num(np.einsum("sm,sm->s", residuals, residuals), nan=np.inf)
