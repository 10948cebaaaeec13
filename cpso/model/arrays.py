"""Names for the array types, and a vector to probe with."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
Bounds = tuple[Floats, Floats]
"""Lower, then upper."""


def patternless(size: int, number: int = 0) -> Floats:
    """Values from -1 to 1 that no model's structure is in step with, the same on every run."""
    values: Floats = np.sin((number + 1) * np.arange(1.0, size + 1) ** 2)
    return values
