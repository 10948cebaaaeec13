"""Random points in the search box, and the box's growth."""

import numpy as np

from cpso.analysis.box import Box
from cpso.model.arrays import Bounds, Floats
from cpso.model.domain import Domain

FENCE = 1e3  # a local solve may go this many widths past an open side


class Sampler:
    def __init__(self, box: Box, domain: Domain, rng: np.random.Generator) -> None:
        self.first = self.box = box
        self.domain = domain
        self.rng = rng

    def cover(self, x: Floats, feasible: bool) -> None:
        if feasible and self.box.is_open:
            self.box = self.box.grown_around(x)

    def unit(self, x: Floats) -> Floats:
        """The size of a long step from x, for each variable. Never zero."""
        box = self.first
        width = np.where(box.open_below | box.open_above, np.maximum(box.width, abs(x)), box.width)
        return np.where(width > 1e-9 * np.abs(x), width, np.where(x == 0, 1.0, np.abs(x)))

    def fence(self, x: Floats) -> Bounds:
        """Bounds for a local solve from x. Those that are only implied are left room."""
        box, domain, unit = self.first, self.domain, self.unit(x)
        room = np.where(domain.discrete, 0.0, 0.01 * unit)
        lower = np.where(box.open_below, np.minimum(box.lower, x) - FENCE * unit, box.lower - room)
        upper = np.where(box.open_above, np.maximum(box.upper, x) + FENCE * unit, box.upper + room)
        return domain.snap_outwards(lower, upper)

    def region(self) -> Box:
        """The box, at times with its open sides moved in or out: their place is only a guess."""
        box = self.box if self.rng.random() < 0.5 else self.first
        if not box.is_open or self.rng.random() < 0.5:
            return box
        factor = 10 ** self.rng.normal(0, 1.2)
        centre = np.where(box.open_below, np.where(box.open_above, 0.0, box.upper), box.lower)
        lower = np.where(box.open_below, centre + (box.lower - centre) * factor, box.lower)
        upper = np.where(box.open_above, centre + (box.upper - centre) * factor, box.upper)
        return box.moved(*self.domain.snap_outwards(lower, upper))

    def uniform(self, count: int, box: Box | None = None) -> Floats:
        box = box or self.box
        half = 0.499 * self.domain.integer  # so that the end values are as likely as the others
        points = (
            box.lower - half + self.rng.random((count, box.lower.size)) * (box.width + 2 * half)
        )
        return np.minimum(np.maximum(points, box.lower), box.upper)

    def level(self, count: int) -> Floats:
        """Points with all variables at about one share of their range.

        Arrays often stand for curves, and a random start would be a curve full of knots.
        """
        box, rng = self.box, self.rng
        shares = (np.arange(count) + 0.5)[:, None] / count + rng.normal(0, 1e-5, box.width.size)
        return box.lower + shares * box.width

    def varied(self, count: int) -> Floats:
        """Uniform, or spread over orders of magnitude: bounds are often far wider than needed."""
        box = self.region()
        points = self.uniform(count, box)
        style = self.rng.random()
        if style < 0.5:
            return points
        small = np.clip(0.0, box.lower, box.upper)
        shrink = 10 ** -self.rng.uniform(0, 4 * self.rng.random(), points.shape)
        if style < 0.65:
            shrink = shrink[:, :1]
        return np.where(
            self.domain.discrete & (box.width < 30), points, small + (points - small) * shrink
        )
