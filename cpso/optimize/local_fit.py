"""The local part of `curve_fit`: a descent by SciPy's own methods, and the covariance."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg, optimize

from cpso.model.arrays import Floats
from cpso.optimize.task import Box

_EPSILON = float(np.finfo(float).eps)
# A central difference is most accurate at about this share of a parameter's size.
_RELATIVE_STEP = _EPSILON ** (1 / 3)
# A step is lengthened while it changes the model by less than this share, which rounding blurs.
_LEAST_CHANGE = 1e-9
_LENGTHENING, _MOST_LENGTHENINGS = 1e3, 8
_CONVERGED = 1  # the `ier` of a fit whose sum of squares has stopped falling


class ModelFailed(Exception):
    """The user's model raised an exception at a point that a local step chose."""


@dataclass(frozen=True)
class LocalFit:
    """Parameters, with what `curve_fit` reports about them."""

    x: Floats
    residuals: Floats
    cost: float
    covariance: Floats | None
    """For errors of variance 1. None if the data do not determine the parameters."""
    message: str = ""
    status: int = _CONVERGED
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class LocalFitter:
    """Fits from a given start, by the method and the options that the caller named."""

    residuals: Callable[[Floats], Floats]
    observed: Floats
    box: Box
    method: Any
    options: dict[str, Any]
    is_frugal: bool
    """With a budget of evaluations there is no descent, and a difference is taken only once."""

    def descend(self, start: Floats, jacobian: Any) -> LocalFit | None:
        """None if the descent fails. `jacobian` is a function, or SciPy's `jac` option."""
        try:
            if self.is_frugal or not np.isfinite(self.residuals(start)).all():
                return None
            fit = (self._minpack if self.method == "lm" else self._trust_region)(start, jacobian)
        except (ModelFailed, linalg.LinAlgError):
            return None
        return fit if fit.status in (1, 2, 3, 4) and np.isfinite(fit.cost) else None

    def _minpack(self, start: Floats, jacobian: Any) -> LocalFit:
        options = self.options | {"col_deriv": False}
        x, covariance, details, message, status = optimize.leastsq(  # type: ignore[call-overload]
            self.residuals, start, Dfun=jacobian, full_output=True, **options
        )
        residuals = details["fvec"]
        return LocalFit(x, residuals, residuals @ residuals, covariance, message, status, details)

    def _trust_region(self, start: Floats, jacobian: Any) -> LocalFit:
        options = dict(self.options)
        options.setdefault("max_nfev", options.pop("maxfev", None))
        limits = self.box.lower, self.box.upper
        try:
            found = optimize.least_squares(
                self.residuals, start, jacobian or "2-point", limits, self.method, **options
            )
        except ValueError as error:
            if "infs or NaNs" in str(error):  # a derivative at the edge of the model's domain
                raise ModelFailed from error
            raise
        covariance = _pseudoinverse_covariance(found.jac)
        return LocalFit(found.x, found.fun, 2 * found.cost, covariance, found.message, found.status)

    def at(self, x: Floats, jacobian: Callable[[Floats], Floats]) -> LocalFit:
        """The report on parameters that stay as they are."""
        residuals = self.residuals(x)
        cost = float(residuals @ residuals)
        try:
            matrix = jacobian(x)
        except ModelFailed:
            return LocalFit(x, residuals, cost, None)
        if not np.isfinite(matrix).all():
            return LocalFit(x, residuals, cost, None)
        if self.method != "lm":
            return LocalFit(x, residuals, cost, _pseudoinverse_covariance(matrix))
        orthogonal, triangle, order = linalg.qr(matrix, mode="economic", pivoting=True)
        details = {"fjac": triangle.T, "ipvt": order, "qtf": orthogonal.T @ residuals}
        covariance = None
        if triangle.shape[0] == x.size and triangle.diagonal().all():
            inverse = linalg.solve_triangular(triangle, np.eye(x.size))[np.argsort(order)]
            covariance = inverse @ inverse.T
        return LocalFit(x, residuals, cost, covariance, details=details)

    def differences(self, x: Floats) -> Floats:
        """The Jacobian by central differences, within the bounds and in any units."""
        size, columns = np.linalg.norm(self.observed), []
        for k in range(x.size):
            width = self.box.upper[k] - self.box.lower[k]
            # A parameter that is almost 0 has no size of its own, so its bounds give it one.
            is_tiny = abs(x[k]) < _LEAST_CHANGE * width < np.inf and self.is_frugal
            step = _RELATIVE_STEP * (width if is_tiny else abs(x[k]) or 1.0)
            for _ in range(1 if self.is_frugal else _MOST_LENGTHENINGS):
                low, high = (
                    self.box.nearest(x + s * (np.arange(x.size) == k)) for s in (-step, step)
                )
                change = self.residuals(high) - self.residuals(low)
                if not np.linalg.norm(change) < _LEAST_CHANGE * size or step > max(abs(x[k]), 1e-3):
                    break
                step *= _LENGTHENING
            columns.append(change / (high[k] - low[k]))
        return np.column_stack(columns)


def _pseudoinverse_covariance(jacobian: Any) -> Floats | None:
    """As in SciPy's bounded fits, a direction that the data do not determine is left out."""
    if not np.isfinite(jacobian).all():
        return None
    # Columns of equal length keep parameters in very different units from looking undetermined.
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1.0
    _, sizes, axes = linalg.svd(jacobian / lengths, full_matrices=False)
    kept = sizes > _EPSILON * max(jacobian.shape) * sizes[0]
    spans = axes[kept].T / sizes[kept] / lengths[:, None]
    return np.asarray(spans @ spans.T)
