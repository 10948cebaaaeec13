"""The shape and size of a trust region, and the models of the outputs inside it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpso.model.arrays import Bounds, Floats, Mask
from cpso.trials.archive import Sample
from cpso.trials.context import Context
from cpso.trials.quadratics import Design
from cpso.trials.space import Space
from cpso.trials.subproblem import Subproblem

PROBE = 0.7  # radii; the length of a step that is taken only to learn a slope
_TRIALS_PER_TERM = 1.2  # that a model is fitted to, up to the limit below
_MOST_TRIALS = 80  # and two more for each variable
_MOST_CURVATURE_CELLS = 200_000  # with more outputs than these can hold, the models are linear
_HELD_BELOW = 1 / 3  # of its gap between values; a discrete variable stays put in a smaller radius
_MOST_SKEW = 100.0  # the ratio of curvatures that one reshaping believes
_MOST_ELONGATION = 1e7
_SHY = 0.1  # of its distance is kept from a bound at which a trial has failed


@dataclass(frozen=True)
class Survey:
    """What the trials say about the region around one centre."""

    problem: Subproblem
    design: Design
    inverse: Floats
    """Turns a change of coordinates into a step `z` of the subproblem."""
    moving: Mask
    """The variables that a step may change."""
    steps: Floats
    """To the trials that the models were fitted to, and then to the pending ones."""
    trials: int


@dataclass
class Region:
    """An ellipsoid: the points `centre + radius * shape @ z` for |z| <= 1."""

    radius: float
    shape: Floats
    inverse: Floats
    curvature: Floats | None
    """The latest Hessian of each output, by coordinates. None if the models are linear."""
    avoided: Mask
    """The lower and the upper bounds at which a trial has failed, as log(x) does at 0."""
    holds_discrete: bool

    @classmethod
    def ball(cls, context: Context, radius: float, holds_discrete: bool) -> Self:
        size, outputs = context.space.size, context.archive.outputs.shape[1]
        is_small = outputs == 1 or outputs * size * size <= _MOST_CURVATURE_CELLS
        curvature = np.zeros((outputs, size, size)) if is_small else None
        avoided = np.zeros((2, size), dtype=bool)
        return cls(radius, np.eye(size), np.eye(size), curvature, avoided, holds_discrete)

    def moving(self, space: Space, u: Floats) -> Mask:
        if self.holds_discrete:
            return ~space.discrete
        return _HELD_BELOW * _gaps(space, u) <= self.radius

    def survey(self, context: Context, centre: Sample, pending: list[Floats]) -> Survey | None:
        """Fit the models to the nearest trials. None if no variable can move."""
        space, archive = context.space, context.archive
        axes, inverse = self.shape * self.radius, self.inverse / self.radius
        offsets, usable = archive.u - centre.u, archive.violation < np.inf
        moving = ~space.discrete
        if not moving.all():
            if not (moving := self.moving(space, centre.u)).any():
                return None
            # A discrete variable that moves at all must be able to reach its next value.
            stretch = np.maximum(1.0, _gaps(space, centre.u) / (PROBE * self.radius))
            axes, inverse = (axes * stretch)[:, moving], (inverse / stretch[:, None])[moving]
            usable &= ~offsets[:, ~moving].any(axis=1)
        size, steps = len(inverse), offsets @ inverse.T
        squares = np.einsum("ij,ij->i", steps, steps)
        chosen = np.flatnonzero(usable & (squares > 1e-12) & (squares < 1e12))
        most = min(int(_TRIALS_PER_TERM * size * (size + 3) / 2) + 2, _MOST_TRIALS + 2 * size)
        if chosen.size > most:  # the nearest, and of those inside the region the latest
            order = np.maximum(squares[chosen], 1.5) + 1e-6 * archive.ages[chosen]
            chosen = chosen[order.argpartition(most)[:most]]
        steps = steps[chosen]
        if pending:
            steps = np.concatenate([steps, (np.array(pending) - centre.u) @ inverse.T])
        changes = archive.outputs[chosen] - centre.outputs
        design = Design(steps, changes)
        prior = None if self.curvature is None else axes.T @ self.curvature @ axes
        models = design.fit(centre.outputs, changes, prior)
        if models.curvature is not None:
            self.curvature = inverse.T @ models.curvature @ inverse
        problem = Subproblem(
            context.formulas, models, centre.u, axes, self._bounds(space, centre.u)
        )
        return Survey(problem, design, inverse, moving, steps, chosen.size)

    def _bounds(self, space: Space, u: Floats) -> Bounds:
        if not self.avoided.any():
            return space.lower, space.upper
        ends = np.array([space.lower, space.upper])
        lower, upper = np.where(self.avoided, ends + _SHY * (u - ends), ends)
        return lower, upper

    def avoid_bounds_at(self, space: Space, failed: Floats, centre: Floats) -> bool:
        """Whether a failed trial lay on a bound that was not yet avoided. It is from now on."""
        touched = np.abs(failed - [space.lower, space.upper]) < 1e-9
        touched &= (failed != centre) & ~self.avoided & ~space.discrete
        self.avoided |= touched
        return bool(touched.any())

    def reshape(self, space: Space, survey: Survey, hessian: Floats, rate: float) -> None:
        """Move towards the shape in which this Hessian, by steps `z`, is a multiple of I.

        The errors of the models are then alike in all directions, however ill-conditioned the
        problem is. The volume stays, and discrete variables keep their axes.
        """
        smooth = ~space.discrete
        hessian = hessian[smooth[survey.moving]][:, smooth[survey.moving]]
        curvatures, axes = np.linalg.eigh(hessian)
        # Where the slope outweighs the curvature, the curvature is poorly known and matters little.
        sizes = np.abs(curvatures) + 0.1 * survey.problem.scale[0]
        if not 0 < sizes.max() < np.inf:
            return
        logs = np.log(np.maximum(sizes / sizes.max(), 1 / _MOST_SKEW))
        factors = np.exp(rate / 2 * (logs.sum() / logs.size - logs))
        shape = self.shape.copy()
        shape[:, smooth] = shape[:, smooth] @ (axes * factors) @ axes.T
        inverse = np.asarray(np.linalg.inv(shape), dtype=float)
        if np.abs(shape).max() * np.abs(inverse).max() < _MOST_ELONGATION:
            self.shape, self.inverse = shape, inverse


def stencil(space: Space, u: Floats, radius: float) -> Floats:
    """A point for each variable, one probe away from `u` on the side with more room."""
    below, above = space.neighbours(u)
    rises = (u <= space.middle) | (space.upper == np.inf)
    reach = PROBE * radius
    moved = np.where(rises, np.maximum(u + reach, above), np.minimum(u - reach, below))
    return u + np.diag(moved - u)


def _gaps(space: Space, u: Floats) -> Floats:
    """The distance to the nearest other value of each discrete variable, and 0 for the others."""
    if not space.discrete.any():
        return np.zeros(space.size)
    below, above = space.neighbours(u)
    gaps = np.array([u - below, above - u])
    return np.where(space.discrete, np.where(gaps > 1e-15, gaps, np.inf).min(axis=0), 0.0)
