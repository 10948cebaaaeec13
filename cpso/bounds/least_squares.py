"""Linear least squares by an orthogonal factorisation, which keeps the digits that dates need."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from cpso.model.arrays import Bounds, Floats
from cpso.tolerances import EPSILON

_COEFFICIENT_ERROR = 4 * EPSILON  # of an entry such as t^4/sigma, and of factorising it


def conditioning(matrix: Floats) -> tuple[Floats, Floats]:
    """The columns centred and scaled to length 1, and T with `matrix @ T` equal to those.

    Centring needs a constant column. Subtracting a value that is near the others is exact, so it
    keeps the few digits in which years or timestamps differ.
    """
    transform = np.eye(matrix.shape[1])
    constant = np.flatnonzero((matrix == matrix[:1]).all(axis=0) & matrix[:1].any(axis=0))
    if constant.size:
        centres = matrix.mean(axis=0)
        centres[constant[0]] = 0.0
        transform[constant[0]] -= centres / matrix[0, constant[0]]
        matrix = matrix - centres
    lengths = column_lengths(matrix)
    return matrix / lengths, transform / lengths


def column_lengths(matrix: Floats) -> Floats:
    """With 1 for a column of zeros."""
    largest = np.abs(matrix).max(axis=0, initial=0.0)
    largest = np.where((largest > 0) & (largest < np.inf), largest, 1.0)
    lengths = largest * np.linalg.norm(matrix / largest, axis=0)
    return np.where((lengths > 0) & (lengths < np.inf), lengths, 1.0)


@dataclass(frozen=True)
class LinearFit:
    x: Floats
    bound: float
    """On the sum of squares, with no bounds on the variables."""
    is_free: bool
    """The data determine x, and no bound holds it back."""


def linear_fit(matrix: Floats, wanted: Floats, bounds: Bounds) -> LinearFit:
    """The x within the bounds that brings `matrix @ x` nearest to `wanted`."""
    columns, transform = conditioning(matrix)
    left, sizes, right = np.linalg.svd(columns, full_matrices=False)
    kept = sizes > EPSILON * sizes.size * sizes[0]
    parts = left[:, kept].T @ wanted
    inverse = transform @ right[kept].T / sizes[kept]
    x, misfit = inverse @ parts, float(np.linalg.norm(wanted - left[:, kept] @ parts))

    # Each entry is uncertain in its last digits. That tilts the space of fitted values, and
    # moves them by the rounding of their terms.
    lengths, error = column_lengths(matrix), _COEFFICIENT_ERROR * np.log2(2 + wanted.size)
    tilt = error * float(lengths @ np.linalg.norm(inverse, axis=1))
    noise = error * float(lengths @ np.abs(x) + np.linalg.norm(wanted))
    is_determined = kept.sum() == x.size and tilt < 1
    bound = max(misfit * np.sqrt(1 - tilt**2) - noise, 0.0) ** 2 if is_determined else 0.0

    lower, upper = bounds
    if is_held := bool(((x < lower) | (x > upper)).any()):
        # The triangle has the same least squares as the whole matrix, in far fewer rows.
        triangle: Any = np.linalg.qr(np.column_stack([matrix / lengths, wanted]), mode="r")
        ends = lower * lengths, np.maximum(upper * lengths, np.nextafter(lower * lengths, np.inf))
        x = lsq_linear(triangle[:, :-1], triangle[:, -1], ends, "bvls").x / lengths
    return LinearFit(np.clip(x, lower, upper), float(bound), is_determined and not is_held)
