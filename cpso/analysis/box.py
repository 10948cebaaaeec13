"""The finite box in which to search."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpso.analysis.magnitudes import magnitudes
from cpso.model.arrays import Bounds, Floats, Ints, Mask
from cpso.model.program import Program

REACH = 4.0  # an open side lies this many typical sizes out
_PAST_A_START = 1e4  # a typical size is at most this many times the variable's start
_EDGE = 0.1  # a best point this close to an open side, as a share of the width, moves that side
_HUGE = 1e150  # beyond this a width, or its square, overflows
_FIXED = 1e-9  # a width that is this share of the value is only rounding
NO_GUIDE = 1e15  # a bound like 1e30 is how many people write "none"


@dataclass(frozen=True)
class Box:
    lower: Floats
    upper: Floats
    floor: Floats
    ceiling: Floats
    """The true bounds, declared or implied. A side short of them is *open*: only a guess."""

    @cached_property
    def width(self) -> Floats:
        return self.upper - self.lower

    @cached_property
    def open_below(self) -> Mask:
        return self.lower > self.floor

    @cached_property
    def open_above(self) -> Mask:
        return self.upper < self.ceiling

    @cached_property
    def is_open(self) -> bool:
        return bool(self.open_below.any() or self.open_above.any())

    def moved(self, lower: Floats, upper: Floats) -> "Box":
        """With these sides, as far as the true bounds allow."""
        lower = np.clip(np.maximum(lower, -_HUGE), self.floor, self.ceiling)
        upper = np.clip(np.minimum(upper, _HUGE), self.floor, self.ceiling)
        return replace(self, lower=lower, upper=upper)

    def subset(self, kept: Ints) -> "Box":
        return Box(self.lower[kept], self.upper[kept], self.floor[kept], self.ceiling[kept])

    def unit(self, x: Floats) -> Floats:
        """The size of a long step from x, for each variable. Never zero."""
        width = np.where(
            self.open_below | self.open_above, np.maximum(self.width, abs(x)), self.width
        )
        return np.where(width > _FIXED * np.abs(x), width, np.where(x == 0, 1.0, np.abs(x)))

    def grown_around(self, point: Floats) -> "Box":
        """Twice as wide wherever `point` is near or past an open side; otherwise this box."""
        below = self.open_below & (point < self.lower + _EDGE * self.width)
        above = self.open_above & (point > self.upper - _EDGE * self.width)
        if not (below.any() or above.any()):
            return self
        return self.moved(
            np.where(below, np.minimum(self.lower, point) - self.width, self.lower),
            np.where(above, np.maximum(self.upper, point) + self.width, self.upper),
        )

    def overshoot(self, point: Floats, endless: bool = False) -> float:
        """How far `point` is past the open sides, in widths; or past those with no bound at all."""
        below = np.isinf(self.floor) if endless else self.open_below
        above = np.isinf(self.ceiling) if endless else self.open_above
        past = np.maximum((self.lower - point) * below, (point - self.upper) * above)
        return float(np.max(past / np.where(self.width > 0, self.width, 1.0)))


def search_box(program: Program, bounds: Bounds, start: Floats | None = None) -> Box:
    """Within `bounds`, and where they are missing, as far as the formulas and a start suggest."""
    domain, (floor, ceiling) = program.domain, bounds
    lower = np.where((floor <= -NO_GUIDE) & (ceiling > floor / 1e6), -np.inf, floor)
    upper = np.where((ceiling >= NO_GUIDE) & (floor < ceiling / 1e6), np.inf, ceiling)
    ends = np.abs([lower, upper])
    sizes = np.maximum(magnitudes(program, lower, upper), domain.integer)
    if start is not None:
        given = np.abs(np.nan_to_num(start))
        sizes = np.where(given > 0, np.clip(sizes, given, _PAST_A_START * given), sizes)
    reach = REACH * np.maximum(sizes, np.where(np.isinf(ends), 0.0, ends).max(axis=0))
    return Box(floor, ceiling, floor, ceiling).moved(
        np.where(np.isinf(lower), np.minimum(upper, 0) - reach, lower),
        np.where(np.isinf(upper), np.maximum(lower, 0) + reach, upper),
    )
