"""Reads the data of `scipy.optimize.curve_fit`, with its conventions and its errors."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import Bounds

from cpso.model.arrays import Floats
from cpso.optimize.arguments import checked_box
from cpso.optimize.task import Box


@dataclass(frozen=True)
class FitData:
    """The data, and the weights that make each point's error one of variance 1."""

    xdata: Any
    ydata: Floats
    weights: Floats | None
    """A factor for all points or for each, or a matrix that also undoes their correlation."""

    def weighted(self, values: Any) -> Any:
        """Of a vector with a value for each point, or of a matrix with a row for each."""
        if self.weights is None:
            return values
        if self.weights.ndim == 2:
            return self.weights @ values
        return self.weights.reshape(-1, *[1] * (values.ndim - 1)) * values


def read_parameters(f: Callable[..., Any], p0: Any, bounds: Any) -> tuple[Box, Floats]:
    """The parameters' bounds, and where SciPy would start."""
    start = None if p0 is None else np.array(p0, dtype=float).ravel()
    if start is None:
        kinds = [parameter.kind for parameter in inspect.signature(f).parameters.values()]
        count = sum(kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD for kind in kinds) - 1
    else:
        count = start.size
    if count < 1:
        raise ValueError("Unable to determine number of fit parameters. Give `p0`.")
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    if len(sides) != 2:
        raise ValueError("`bounds` must contain 2 elements: the lower bounds and the upper ones.")
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, dtype=float), count) for side in sides)
    except ValueError:
        raise ValueError(f"Give each side of `bounds` one number, or {count}.") from None
    if (lower >= upper).any():
        raise ValueError("Each lower bound must be strictly less than each upper bound.")
    if start is not None and not ((lower <= start) & (start <= upper)).all():
        raise ValueError("Initial guess is outside of provided bounds")
    box = checked_box(lower, upper, np.zeros(count, dtype=bool), start)
    if start is None:
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        choices = [box.start, lower + 1, upper - 1]
        start = np.select([has_lower & has_upper, has_lower, has_upper], choices, 1.0)
    return box, start


def read_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> FitData:
    is_checked = nan_policy is None if check_finite is None else check_finite
    as_floats: Callable[..., Floats] = np.asarray_chkfinite if is_checked else np.asarray
    ydata = as_floats(ydata, float)
    if isinstance(xdata, list | tuple | np.ndarray):  # anything else goes to the model as it is
        xdata = as_floats(xdata, float)
    if not ydata.size:
        raise ValueError("`ydata` must not be empty!")
    sigma = None if sigma is None else np.asarray(sigma, dtype=float)
    if nan_policy is not None and not is_checked:
        if nan_policy == "propagate":
            raise ValueError("`nan_policy='propagate'` is not supported by this function.")
        if nan_policy not in ("raise", "omit"):
            raise ValueError("nan_policy must be one of {None, 'raise', 'omit'}")
        lacks_x = np.isnan(np.asarray(xdata, dtype=float))
        if lacks_x.any() or np.isnan(ydata).any():
            if nan_policy == "raise":
                raise ValueError("The input contains nan values")
            kept = ~(lacks_x.reshape(-1, lacks_x.shape[-1]).any(axis=0) | np.isnan(ydata))
            xdata, ydata = np.asarray(xdata)[..., kept], ydata[kept]
            if not ydata.size:
                raise ValueError("Every point has a NaN. Give at least one that is complete.")
            if sigma is not None and sigma.size > 1:
                sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    if not np.isfinite(ydata).all():
        raise ValueError("`ydata` has NaN or infinity. Remove it, or give nan_policy='omit'.")
    return FitData(xdata, ydata, None if sigma is None else _weights(sigma, ydata.size))


def _weights(sigma: Floats, count: int) -> Floats:
    if sigma.size == 1 or sigma.shape == (count,):
        if not (abs(sigma) > 0).all():
            raise ValueError("`sigma` has a 0 or a NaN. Give each point an uncertainty above 0.")
        return 1.0 / sigma.ravel()
    if sigma.shape != (count, count):
        raise ValueError("`sigma` has incorrect shape.")
    try:
        factor = linalg.cholesky(sigma, lower=True)
    except linalg.LinAlgError as error:
        raise ValueError("`sigma` must be positive definite.") from error
    return np.asarray(linalg.solve_triangular(factor, np.eye(count), lower=True))
