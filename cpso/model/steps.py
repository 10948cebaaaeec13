"""A variable on a grid. The program holds its number of steps, which is an integer."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpso.model.arrays import Floats

_MOST_DECIMALS = 9
_ON_THE_GRID = 1e-9  # of a step; more than rounding leaves, and less than anyone means


@dataclass(frozen=True)
class Steps:
    """The value is (origin + size*count)/scale, so that three steps of 0.1 are exactly 0.3."""

    origin: Floats
    size: float
    scale: float

    @classmethod
    def from_lower(cls, lower: Floats, step: float) -> Self:
        """Where there is no lower bound, steps count from 0."""
        numbers = np.append(np.where(np.isfinite(lower), lower, 0.0), step)
        with np.errstate(all="ignore"):
            for scale in 10.0 ** np.arange(_MOST_DECIMALS + 1):
                whole = np.rint(numbers * scale)
                if (whole / scale == numbers).all():
                    return cls(whole[:-1], float(whole[-1]), float(scale))
        return cls(numbers[:-1], step, 1.0)

    def values(self, counts: Floats) -> Floats:
        return (counts * self.size + self.origin) / self.scale

    def counts(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            counts = (values * self.scale - self.origin) / self.size
            nearest = np.rint(counts)
            is_on = (np.abs(counts - nearest) <= _ON_THE_GRID) | (self.values(nearest) == values)
        return np.where(is_on, nearest, counts)
