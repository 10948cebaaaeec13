"""The finite box in which to search."""

from dataclasses import dataclass, replace

import numpy as np

from cpso.analysis.magnitudes import magnitudes
from cpso.analysis.tightening import implied_bounds
from cpso.arrays import Floats, Mask
from cpso.model.program import Program

_REACH = 4.0  # an open side lies this many typical sizes out
_EDGE = 0.1  # a best point this close to an open side, as a share of the width, moves that side
HUGE = 1e150  # beyond this a width, or its square, overflows


@dataclass(frozen=True)
class Box:
    lower: Floats
    upper: Floats
    open_below: Mask
    """Where `lower` is only a guess: the variable has no such bound, declared or implied."""
    open_above: Mask

    @property
    def width(self) -> Floats:
        return self.upper - self.lower

    @property
    def is_open(self) -> bool:
        return bool(self.open_below.any() or self.open_above.any())

    def grown_around(self, point: Floats) -> "Box":
        """Twice as wide wherever `point` is near or past an open side; otherwise this box."""
        width = self.width
        below = self.open_below & (point < self.lower + _EDGE * width) & (self.lower > -HUGE)
        above = self.open_above & (point > self.upper - _EDGE * width) & (self.upper < HUGE)
        if not (below.any() or above.any()):
            return self
        return replace(
            self,
            lower=np.where(below, np.minimum(self.lower, point) - width, self.lower),
            upper=np.where(above, np.maximum(self.upper, point) + width, self.upper),
        )


def search_box(program: Program) -> Box:
    lower, upper = implied_bounds(program)
    # A bound like 1e30 is how many people write "none", and is no guide to where to look.
    open_below, open_above = lower <= -1e15, upper >= 1e15
    lower = np.where(open_below & (upper > lower / 2), -np.inf, lower)
    upper = np.where(open_above & (lower < upper / 2), np.inf, upper)
    open_below, open_above = np.isinf(lower), np.isinf(upper)
    reach = _REACH * magnitudes(program, lower, upper)
    reach = np.maximum(reach, _REACH * program.domain.integer)
    low = np.where(
        open_below, np.minimum(upper, 0) - np.maximum(reach, -np.minimum(upper, 0)), lower
    )
    high = np.where(open_above, np.maximum(lower, 0) + np.maximum(reach, lower), upper)
    domain = program.domain
    return Box(
        np.clip(low, domain.lower, domain.upper),
        np.clip(high, domain.lower, domain.upper),
        open_below,
        open_above,
    )
