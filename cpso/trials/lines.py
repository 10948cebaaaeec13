"""A global search along each variable in turn, after Baudiš and Pošík's Brent-STEP (2015).

It finds the optimum of a separable objective, which is a sum of functions of one variable each,
however many local optima those have.
"""

from bisect import bisect
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cpso.model.arrays import Floats, Mask
from cpso.trials.archive import Sample
from cpso.trials.context import Context, Tag, Wish
from cpso.trials.region import stencil

_MOST_ON_A_LINE = 200
_FINEST = 1e-10  # the narrowest interval that is split
_EXPLORING = 10  # every so many trials on a line split an interval, even if a dip is promising
_LOPSIDED = 10  # the ratio of a bracket's sides from which its parabola is a poor guide
_DEPTH = 0.01  # of a line's median height; how far below the best a hidden dip is imagined


@dataclass
class SeparabilityTest:
    """One trial that takes all the steps of a stencil at once, to see if their effects add up."""

    u: Floats
    expected: float
    allowance: float
    asked: bool = False
    done: bool = False
    passed: bool = False

    @classmethod
    def after_stencil(cls, context: Context, start: Floats, radius: float) -> Self | None:
        """None if there are constraints, or if the stencil's trials tell too little."""
        space, archive = context.space, context.archive
        if not context.formulas.is_plain:
            return None
        points = [start, *stencil(space, start, radius)]
        found = [archive.find(space.coordinates(space.point(u))) for u in points]
        samples = [sample for sample in found if sample and not sample.failed]
        if len(samples) < len(points):
            return None
        base = samples[0].values.item(0)
        effects = np.array([sample.values[0] - base for sample in samples[1:]])
        if np.count_nonzero(effects) <= space.size // 2:
            return None
        rounding = 1e-13 * (np.abs(effects).sum() + abs(base))
        u = start + sum(sample.u - samples[0].u for sample in samples[1:])
        return cls(u, base + effects.sum(), 1e-6 * np.abs(effects).min() + rounding)

    def ask(self, context: Context) -> Wish | None:
        wish: Wish | None = None if self.asked else (self.u, [])
        self.asked = True
        return wish

    def tell(self, context: Context, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        self.done = True
        self.passed = bool(sample and abs(sample.values[0] - self.expected) <= self.allowance)


@dataclass
class LineSearch:
    """Keeps a profile of the objective along each variable, and moves to the best of each."""

    base: Floats
    value: float
    patience: int
    """The trials for each variable without a gain, after which it ends."""
    places: list[list[float]]
    heights: list[list[float]]
    """The objective at each place on a line, less that at the line's best place."""
    open: list[int]
    """The lines that have places left to try, in their turn."""
    pending: dict[str, list[float]] = field(default_factory=dict)
    """The line, the place, and the value to measure the height from."""
    asked: int = 0
    last_gain: int = 0
    done: bool = False

    @classmethod
    def at(cls, start: Sample, patience: int) -> Self:
        places, lines = [[place] for place in start.u.tolist()], list(range(start.u.size))
        return cls(
            start.u.copy(), start.values.item(0), patience, places, [[0.0] for _ in lines], lines
        )

    def ask(self, context: Context) -> Wish | None:
        self.done |= self.asked - self.last_gain > self.patience * self.base.size
        for _ in range(0 if self.done else len(self.open)):
            line = self.open.pop(0)
            busy = [place for other, place, _ in self.pending.values() if other == line]
            place = self._next_place(context, line, busy)
            if place is not None or busy:
                self.open.append(line)
            if place is not None:
                self.asked += 1
                self.pending[str(self.asked)] = [line, place, self.value]
                u = self.base.copy()
                u[line] = place
                return u, [self.asked]
        self.done |= not self.open
        return None

    def _next_place(self, context: Context, line: int, busy: list[float]) -> float | None:
        space, places = context.space, self.places[line]
        for end in (space.middle[line] - 0.5, space.middle[line] + 0.5):
            if not places[0] - _FINEST <= end <= places[-1] + _FINEST and end not in busy:
                return float(end)
        if not 2 <= len(places) < _MOST_ON_A_LINE:
            return None
        t, heights = np.array(places), np.array(self.heights[line])
        if not (finite := np.isfinite(heights)).all():
            heights[~finite] = 2 * heights[finite].max() + 1
        widths, is_whole = t[1:] - t[:-1], space.domain.integer[space.free[line]]
        free = widths > (1 / space.width[line] if is_whole else _FINEST)
        for place in busy:
            free[min(max(bisect(places, place) - 1, 0), free.size - 1)] = False
        typical = sorted(heights.tolist())[heights.size // 2]
        negligible = 1e-11 * typical + 1e-14 * abs(self.value)
        if len(places) % _EXPLORING and (dip := _dip(t, heights, free, negligible)) is not None:
            return dip
        # STEP: split the interval in which the gentlest parabola would beat the best place.
        roots = np.sqrt(heights + negligible + _DEPTH * typical)
        k = int(np.where(free, (roots[1:] + roots[:-1]) / widths, np.inf).argmin())
        return float(t[k] + widths[k] / 2) if free[k] else None

    def tell(self, context: Context, tag: Tag, sample: Sample | None, is_new: bool) -> None:
        number, place, before = self.pending.pop(str(tag[0]))
        line = int(number)
        height = sample.values.item(0) - before if sample and not sample.failed else np.inf
        places, heights = self.places[line], self.heights[line]
        if place in places:
            return
        k = bisect(places, place)
        places.insert(k, place)
        heights.insert(k, height)
        if height < 0:
            self.heights[line] = [other - height for other in heights]
            self.base[line] = place
            self.value += height
            for entry in self.pending.values():
                entry[2] += height * (entry[0] == line)
            if -height > 1e-9 * abs(self.value):
                self.last_gain = self.asked


def _dip(places: Floats, heights: Floats, free: Mask, negligible: float) -> float | None:
    """The bottom of the lowest parabola through three places in a row, if it beats the best."""
    if places.size < 3:
        return None
    widths = places[1:] - places[:-1]
    slopes = (heights[1:] - heights[:-1]) / widths
    bends = (slopes[1:] - slopes[:-1]) / (places[2:] - places[:-2])
    tilts = slopes[:-1] + bends * widths[:-1]
    brackets = (slopes[:-1] < 0) & (slopes[1:] > 0) & (free[:-1] | free[1:])
    bottoms = np.where(brackets, heights[1:-1] - tilts * tilts / (4 * bends), np.inf)
    k = int(bottoms.argmin())
    if not bottoms[k] < -negligible:
        return None
    step, left, right = -tilts[k] / (2 * bends[k]), widths[k], widths[k + 1]
    if max(left, right) > _LOPSIDED * min(left, right) and places.size % 2:
        step = np.copysign(np.sqrt(left * right), right - left)
    return float(places[k + 1] + step) if abs(step) > _FINEST and free[k + (step > 0)] else None
