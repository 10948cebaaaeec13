"""The values that each variable may take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpso.model.arrays import Bounds, Floats, Ints, Mask


@dataclass(frozen=True)
class Domain:
    lower: Floats
    upper: Floats
    integer: Mask
    lists: tuple[tuple[Ints, Floats], ...] = ()
    """Positions of variables, and the sorted values that they choose from."""

    @property
    def size(self) -> int:
        return self.lower.size

    @cached_property
    def discrete(self) -> Mask:
        discrete = self.integer.copy()
        for positions, _ in self.lists:
            discrete[positions] = True
        return discrete

    @cached_property
    def has_discrete(self) -> bool:
        return bool(self.discrete.any())

    @cached_property
    def _finite(self) -> Bounds:
        """The bounds, with the largest number for a missing one: infinity is no value."""
        largest = np.finfo(float).max
        return np.maximum(self.lower, -largest), np.minimum(self.upper, largest)

    def snap(self, points: Floats) -> Floats:
        """The nearest allowed values, for one point or for rows of points."""
        snapped = np.minimum(np.maximum(points, self._finite[0]), self._finite[1])
        if self.has_discrete:
            np.rint(snapped, out=snapped, where=self.integer)
            for positions, values in self.lists:
                middles = values[1:] / 2 + values[:-1] / 2
                snapped[..., positions] = values[np.searchsorted(middles, snapped[..., positions])]
        return snapped

    def step(self, points: Floats, steps: Ints | int) -> Floats:
        """Allowed points with each discrete variable moved by so many of its values."""
        moved = np.minimum(np.maximum(points + steps * self.integer, self.lower), self.upper)
        for positions, values in self.lists:
            places = np.searchsorted(values, points[..., positions])
            places += np.broadcast_to(steps, points.shape)[..., positions]
            moved[..., positions] = values[np.clip(places, 0, values.size - 1)]
        return moved

    def around(self, point: Floats) -> Bounds:
        """The allowed values at or below, and at or above, each entry."""
        nearest = self.snap(point)
        below = np.where(nearest > point, self.step(nearest, -1), nearest)
        above = np.where(nearest < point, self.step(nearest, 1), nearest)
        return below, above

    def snap_outwards(self, lower: Floats, upper: Floats) -> Bounds:
        """The smallest box with allowed ends that holds this one's part of the domain."""
        if not self.has_discrete:
            return np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        return self.around(lower)[0], self.around(upper)[1]

    def held_at(self, point: Floats, bounds: Bounds | None = None) -> Bounds:
        """These bounds, or the domain's own, with each discrete variable fixed as in `point`."""
        lower, upper = bounds or (self.lower, self.upper)
        return np.where(self.discrete, point, lower), np.where(self.discrete, point, upper)

    def subset(self, keep: Mask) -> "Domain":
        """Without some continuous variables."""
        renumbered = np.cumsum(keep) - 1
        lists = tuple((renumbered[positions], values) for positions, values in self.lists)
        return Domain(self.lower[keep], self.upper[keep], self.integer[keep], lists)

    def extended(self, pinned: Mask) -> "Domain":
        """With more continuous variables: free ones, and `pinned` ones that a solve is to fix."""
        return Domain(
            np.append(self.lower, np.where(pinned, 0.0, -np.inf)),
            np.append(self.upper, np.where(pinned, 0.0, np.inf)),
            np.append(self.integer, np.zeros_like(pinned)),
            self.lists,
        )
