"""Quadratic models of the outputs around one point, from trials at any distances from it.

This is Powell's least change of the Hessian, written as a Gaussian process. The change of the
Hessian and the terms of higher order are random, so that far trials count for less and any set
of trials gives a model. The variance of the gradient then says where a trial is most needed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from cpso.model.arrays import Floats

# Variances at one radius from the centre, relative to that of the Hessian's change.
_CUBIC = 1.5e-3
_REMAINDER = 3e-7
_ROUGHNESS = 1e-4
_NEAREST = 1e-3  # radii; a trial this near to the centre may differ from it by noise alone
_TYPICAL = 0.75  # the quantile of an output's rates of change that counts as typical
_OUTLIER = 20.0  # times the typical rate, beyond which a trial is distrusted
_MANY_OUTPUTS = 50  # of which some are nearly constant by chance, so they are judged together
_FLAT = 1e-8  # information on the gradient that is assumed, so that it is always determined


@dataclass(frozen=True)
class Quadratics:
    """For each output k: `value[k] + slope[k] @ z + z @ curvature[k] @ z / 2`."""

    value: Floats
    slope: Floats
    curvature: Floats | None
    """None if the models are linear."""

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        """The outputs and their gradients."""
        if self.curvature is None:
            return self.value + self.slope @ z, self.slope
        bend = self.curvature @ z
        return self.value + (self.slope + bend / 2) @ z, self.slope + bend


class Design:
    """Steps from the centre, in radii: those of finished trials, and then of pending ones."""

    def __init__(self, steps: Floats, changes: Floats | None = None) -> None:
        """`changes` are those of the outputs, a row for each finished trial."""
        # Each trial's equation is divided by its squared distance, to keep the matrix well scaled.
        self._squares = squares = np.maximum(np.einsum("ij,ij->i", steps, steps), 1e-30)
        lengths = np.sqrt(squares)
        self._directions = steps / lengths[:, None]
        cosines = self._directions @ self._directions.T
        covariance = cosines * cosines * (1 + _CUBIC * (steps @ steps.T))
        own = _ROUGHNESS + _REMAINDER * squares**2 + (_NEAREST**2 / squares) ** 2
        if changes is not None and (count := len(changes)) > 2:
            own[:count] += _outlier_variance(np.abs(changes) / (lengths + squares)[:count, None])
        covariance.flat[:: len(steps) + 1] += own
        self._factor = lapack.dpotrf(covariance, lower=True)[0]
        self._linear = _solve(self._factor, self._directions / lengths[:, None])

    def blind_spots(self, needless: Floats) -> tuple[Floats, Floats]:
        """How well the gradient will be known along each of some directions, the worst first.

        The measure is 1 for a direction that has one trial at one radius, and 0 for none. Along
        the rows of `needless`, the gradient counts as known.
        """
        matrix = self._linear.T @ self._linear + 10 * needless.T @ needless
        information, directions = np.linalg.eigh(matrix)
        return information, directions.T

    def fit(self, value: Floats, changes: Floats, prior: Floats | None) -> Quadratics:
        """From the outputs at the centre, their changes at the finished trials, and the Hessians.

        Without `prior` Hessians the models are linear.
        """
        count, outputs = changes.shape
        directions, linear = self._directions[:count], self._linear[:count]
        factor = self._factor[:count, :count]
        targets = changes / self._squares[:count, None]
        if prior is not None:
            expected = np.einsum("kij,ij->ik", directions @ prior, directions) / 2
            targets = np.concatenate([targets, expected], axis=1)
        whitened = _solve(factor, targets)
        information = linear.T @ linear
        information.flat[:: len(information) + 1] += _FLAT + 1e-14 * information.trace()
        slopes = np.asarray(np.linalg.solve(information, linear.T @ whitened), dtype=float)
        if prior is None:
            return Quadratics(value, slopes.T, None)
        misfit = whitened - linear @ slopes
        seen, foreseen = misfit[:, :outputs], misfit[:, outputs:]
        # Keep only as much of each old Hessian as the trials bear out. One huge value, from far
        # away, would otherwise stay in it for a long time.
        doubt = 1e-12 * (whitened[:, outputs:] ** 2).sum(axis=0) + 1e-300
        kept = ((seen * foreseen).sum(axis=0) + doubt) / ((foreseen**2).sum(axis=0) + doubt)
        kept = np.minimum(np.maximum(kept, 0.0), 1.0)
        weights = _solve(factor, seen - kept * foreseen, transposed=True)
        change = 2 * (directions.T * weights.T[:, None, :]) @ directions
        slope = slopes[:, :outputs] - kept * slopes[:, outputs:]
        return Quadratics(value, slope.T, kept[:, None, None] * prior + change)


def _outlier_variance(rates: Floats) -> Floats:
    """For each trial, from its outputs' rates of change. One near a pole would ruin the models."""
    rank = int(_TYPICAL * (len(rates) - 1) + 0.5)
    if rates.shape[1] > _MANY_OUTPUTS:
        rates = rates.max(axis=1, keepdims=True)
    typical = np.partition(rates, rank, axis=0)[rank]
    excess = (rates / np.where(typical > 0, typical, np.inf)).max(axis=1) / _OUTLIER
    variance: Floats = np.minimum(np.maximum(excess - 1, 0), 1e20) ** 3
    return variance


def _solve(factor: Floats, right: Floats, transposed: bool = False) -> Floats:
    if not len(factor):
        return right
    solution: Floats = lapack.dtrtrs(factor, right, lower=True, trans=transposed)[0]
    return solution
