"""The coordinates in which the methods search."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cpso.analysis.box import NO_GUIDE, search_box
from cpso.model.arrays import Bounds, Floats, Ints, Mask
from cpso.model.domain import Domain
from cpso.model.model import Model

_REACH_OF_A_START = 2.0  # a missing bound is guessed this many times the start's size from it
_MOST_LISTED = 200_000  # points of a finite domain that are checked one by one for a new one


@dataclass(frozen=True)
class Space:
    """Scaled coordinates for the variables that are not fixed.

    A point `x` of the program has the coordinates `u = (x - origin)/width`. The sampling box is
    one unit wide. It is the bounds where there are any, and a guess that may be left elsewhere.
    """

    domain: Domain
    floor: Floats
    ceiling: Floats
    """The bounds on `x`, declared or implied by the constraints that use no output."""
    box_lower: Floats
    box_upper: Floats
    """The sampling box, in terms of `x`."""

    @classmethod
    def of(cls, model: Model, bounds: Bounds, start: Floats) -> Self:
        """`start` has NaN where none is given. Where a bound is missing, it sets the scale."""
        domain, whole = model.variables.domain, model.program.domain
        floor, ceiling = domain.snap_outwards(*bounds)
        size = domain.size
        guess = search_box(
            model.program,
            (np.append(floor, whole.lower[size:]), np.append(ceiling, whole.upper[size:])),
        )
        lower, upper = guess.lower[:size], guess.upper[:size]
        is_open = np.maximum(-floor, ceiling) >= NO_GUIDE
        has_scale = is_open & (np.abs(start) > 0)
        reach = np.maximum(_REACH_OF_A_START * np.abs(start), 4.0 * domain.integer)
        lower = np.where(has_scale, np.maximum(start - reach, floor), lower)
        upper = np.where(has_scale, np.minimum(start + reach, ceiling), upper)
        return cls(domain, floor, ceiling, lower, upper)

    @cached_property
    def free(self) -> Ints:
        return np.flatnonzero(self.box_upper > self.box_lower)

    @cached_property
    def size(self) -> int:
        return self.free.size

    @cached_property
    def origin(self) -> Floats:
        """Zero if the box holds it, so that small values keep their precision in a wide box."""
        return np.clip(np.zeros(self.domain.size), self.box_lower, self.box_upper)

    @cached_property
    def width(self) -> Floats:
        return (self.box_upper - self.box_lower)[self.free]

    @cached_property
    def lower(self) -> Floats:
        return self.coordinates(self.floor)

    @cached_property
    def upper(self) -> Floats:
        return self.coordinates(self.ceiling)

    @cached_property
    def middle(self) -> Floats:
        return self.coordinates(self.box_lower) + 0.5

    @cached_property
    def discrete(self) -> Mask:
        return self.domain.discrete[self.free]

    @cached_property
    def is_open(self) -> bool:
        """Whether the search may leave the sampling box."""
        return bool((self.floor < self.box_lower).any() or (self.ceiling > self.box_upper).any())

    def coordinates(self, x: Floats) -> Floats:
        return (x - self.origin)[..., self.free] / self.width

    def relaxed_point(self, u: Floats) -> Floats:
        """The point at these coordinates, whether or not it is allowed."""
        x = self.origin.copy()
        x[self.free] += u * self.width
        return x

    def point(self, u: Floats) -> Floats:
        """The allowed point nearest to these coordinates."""
        x = np.minimum(np.maximum(self.relaxed_point(u), self.floor), self.ceiling)
        return self.domain.snap(x) + 0.0

    def snap(self, u: Floats) -> Floats:
        """The coordinates of the nearest allowed point."""
        if self.domain.has_discrete:
            return self.coordinates(self.point(u))
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def neighbours(self, u: Floats) -> Bounds:
        """The coordinates with each discrete variable one value lower, and one value higher."""
        x = self.point(u)
        below, above = (self.coordinates(self.domain.step(x, k)) for k in (-1, 1))
        return np.maximum(below, self.lower), np.minimum(above, self.upper)

    def sample(self, rng: np.random.Generator, spread: float = 1.0) -> Floats:
        """Uniform in the sampling box, whose guessed sides are moved out by the factor `spread`."""
        lower = np.maximum(self.middle - spread / 2, self.lower)
        upper = np.minimum(self.middle + spread / 2, self.upper)
        if not self.domain.has_discrete:
            return rng.uniform(lower, upper)
        half_step = self.domain.integer[self.free] / self.width / 2
        x = self.relaxed_point(rng.uniform(lower - half_step, upper + half_step))
        for positions, values in self.domain.lists:
            first = values.searchsorted(self.floor[positions])
            last = values.searchsorted(self.ceiling[positions], "right")
            x[positions] = values[rng.integers(first, last)]
        return self.snap(self.coordinates(x))

    def all_points(self) -> Floats | None:
        """Every allowed point, one a row, or None if there are too many to list."""
        lists = {int(j): values for positions, values in self.domain.lists for j in positions}
        choices = []
        for j, (low, high) in enumerate(zip(self.floor, self.ceiling, strict=True)):
            if j in lists:
                choices.append(lists[j][(lists[j] >= low) & (lists[j] <= high)])
            elif low == high or (self.domain.integer[j] and high - low < _MOST_LISTED):
                choices.append(low + np.arange(high - low + 1))
            else:
                return None
        count = math.prod(map(len, choices))
        if count > _MOST_LISTED:
            return None
        points, index = np.empty((count, len(choices))), np.arange(count)
        for j, values in enumerate(choices):
            index, digit = np.divmod(index, len(values))
            points[:, j] = values[digit]
        return points
