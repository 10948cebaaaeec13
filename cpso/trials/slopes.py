"""The slopes of the outputs at the best point, which a fit's standard errors need."""

from dataclasses import dataclass

import numpy as np

from cpso.model.arrays import Floats, Mask
from cpso.trials.archive import Sample
from cpso.trials.context import Context, Tag, Wish

_PRECISION = 0.05  # the estimated error of a variable's slopes may be this share of their size
_FIRST_STEP = 1e-3  # of the variable's size
_LEAST_SIZE = 1e-3  # of the sampling box; the size of a variable that is near zero
_WIDER = 8.0  # times, when noise hides the slopes
_ROUNDS = 3
_NEAR = 1e-2  # of the variable's size; slopes that were measured this far away still hold


@dataclass
class SlopeProbe:
    """Central differences around a point, with longer steps if the outputs prove noisy."""

    base: Sample
    step: float = _FIRST_STEP
    asked: int = 0
    told: int = 0
    done: bool = False

    def ask(self, context: Context) -> Wish | None:
        variables = np.flatnonzero(~context.space.discrete)
        if self.done or self.asked == 2 * variables.size:
            return None
        u, j = self.base.u.copy(), variables[self.asked // 2]
        u[j] += (-1) ** self.asked * self.step * _sizes(context, self.base.u)[j]
        self.asked += 1
        return u, []

    def tell(self, context: Context, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        self.told += 1
        if self.told < 2 * np.count_nonzero(~context.space.discrete):
            return
        if (slopes := _estimate(context, self.base, self.step / 2, 2 * self.step)) is not None:
            context.slopes = [self.base.u, slopes]
        self.step, self.asked, self.told = self.step * _WIDER, 0, 0
        self.done = slopes is not None or self.step >= _FIRST_STEP * _WIDER**_ROUNDS


def are_near(context: Context, a: Floats, b: Floats) -> bool:
    """Whether the slopes at the coordinates `a` can stand for those at `b`."""
    return bool((np.abs(a - b) <= _NEAR * _sizes(context, a) * ~context.space.discrete).all())


def slopes_at_best(context: Context) -> Floats | None:
    """A row for each output and a column for each variable, or None if the trials do not tell."""
    best, space = context.best, context.space
    assert best
    if context.slopes and are_near(context, context.slopes[0], best.u):
        slopes: Floats | None = context.slopes[1]
    else:
        estimates = (_estimate(context, best, r / 30, r) for r in np.logspace(-1, -7, 13))
        slopes = next((estimate for estimate in estimates if estimate is not None), None)
    if slopes is None:
        return None
    whole = np.zeros((best.outputs.size, space.domain.size))
    whole[:, space.free] = slopes / space.width
    return whole


def _sizes(context: Context, u: Floats) -> Floats:
    """The size of each variable in coordinates: its value, but no more than its range."""
    space = context.space
    sizes = np.abs(space.relaxed_point(u)[space.free]) / space.width
    return np.clip(sizes, _LEAST_SIZE, np.maximum(space.upper - space.lower, _LEAST_SIZE))


def _estimate(context: Context, base: Sample, nearest: float, farthest: float) -> Floats | None:
    """By regression on the trials at these distances, if a linear model explains them."""
    archive, space, sizes = context.archive, context.space, _sizes(context, base.u)
    steps = (archive.u - base.u) / sizes
    lengths = np.abs(steps).max(axis=1, initial=0.0)
    usable: Mask = (lengths >= nearest) & (lengths <= farthest) & (archive.violation < np.inf)
    usable &= ~steps[:, space.discrete].any(axis=1)
    at_bound = np.minimum(base.u - space.lower, space.upper - base.u) <= 1e-12
    steps = steps[usable][:, ~space.discrete] / lengths[usable, None]
    changes = (archive.outputs[usable] - base.outputs) / lengths[usable, None]
    if not steps.size:
        return None
    # No trial leaves a known equality, and the standard errors need no slope across it.
    rank = steps.shape[1] - np.count_nonzero(context.formulas.known & context.formulas.equality)
    left, singular, right = np.linalg.svd(steps, full_matrices=False)
    if not 0 < rank < len(steps) or singular[rank - 1] < 1e-6:
        return None
    inverse = (right[:rank].T / singular[:rank]) @ left[:, :rank].T
    fitted = inverse @ changes
    # Each trial is judged by how well the others foretell it, so that none vouches for itself.
    leverage = np.einsum("ij,ij->i", left[:, :rank], left[:, :rank])
    misses = np.linalg.norm(changes - steps @ fitted, axis=1) / np.sqrt(
        np.maximum(1 - leverage, 1e-9)
    )
    misses = np.where(leverage < 1 - 1e-6, misses, np.inf)
    needed = ~at_bound[~space.discrete]
    errors = np.linalg.norm(np.where(np.abs(inverse) > 1e-9, inverse * misses, 0.0), axis=1)
    if not (errors <= _PRECISION * np.linalg.norm(fitted, axis=1))[needed].all():
        return None
    slopes = np.zeros((base.outputs.size, space.size))
    slopes[:, ~space.discrete] = fitted.T
    return slopes / sizes
