"""Branch and bound by interval arithmetic, for programs of a few variables."""

import numpy as np

from cpso.analysis.structure import Structure
from cpso.bounds.enclosure import Enclosure
from cpso.model.arrays import Bounds, Floats
from cpso.tolerances import OVERFLOW, ROUNDING

_FEWEST_BOXES, _BATCH_CELLS = 256, 60_000  # a batch has at least so many boxes, and fits the cache
_MOST_OPEN_CELLS = 1_000_000  # ends of open boxes; past this the tree is not going to close
_PRUNED_WITHIN = 0.5  # of the allowed gap
_GROWTH = 16.0  # an endless side is cut at this multiple of the other end
_DECADES_APART = 1e6  # ends whose ratio is larger are split by their logarithm in turns


class IntervalTree:
    """Splits the boxes with the lowest bounds, a batch at a time."""

    def __init__(self, structure: Structure, unit: Floats, room: Floats | float = 0.0) -> None:
        """`unit` is each variable's typical size. A constraint may be missed by its `room`."""
        assert structure.form
        self._structure, self._room, self._unit = structure, room, unit
        self._domain = domain = structure.program.domain
        self._enclosure = Enclosure(structure.form, structure.limits(room))
        self.batch = max(_BATCH_CELLS // structure.form.size, _FEWEST_BOXES)
        self._lower, self._upper = domain.lower[None], domain.upper[None]
        self._bounds = np.array([-np.inf])
        self._closed = np.inf
        """The least bound of what has been set aside."""
        self._cutoff = np.nan
        self._root: Bounds = domain.lower, domain.upper
        self.boxes = 0

    @property
    def is_finished(self) -> bool:
        """Also when it has given up. Its bound holds either way."""
        return not 0 < self._lower.size <= _MOST_OPEN_CELLS

    @property
    def is_exhausted(self) -> bool:
        return not self._lower.size

    @property
    def bound(self) -> float:
        return float(min(self._closed, self._bounds.min(initial=np.inf)))

    def step(self, cutoff: float, allowed: float, duals: Floats | None = None) -> Floats:
        """Gives the middles of the new boxes that stay open, the most promising first."""
        if cutoff != self._cutoff:
            self._narrow(cutoff)
        self._set_aside(self._bounds >= cutoff - _PRUNED_WITHIN * allowed)
        if not self._bounds.size:
            return self._lower
        order = np.argpartition(self._bounds, min(self.batch // 2, self._bounds.size - 1))
        taken = order[: self.batch // 2]
        lower, upper, bounds = self._lower[taken], self._upper[taken], self._bounds[taken]
        self._keep(order[self.batch // 2 :])
        while True:
            lower, upper, parents, is_point = self._split(lower, upper)
            bounds = bounds[parents]
            if len(bounds) >= _FEWEST_BOXES or is_point.all():
                break
        self.boxes += len(bounds)
        bounds = np.maximum(bounds, self._enclosure.least((lower.T, upper.T), duals))
        self._closed = min(self._closed, bounds[is_point].min(initial=np.inf))
        if self._closed == -np.inf:
            self._keep(order[:0])
            return self._lower
        useful = bounds < cutoff
        stays = useful & ~is_point
        self._lower = np.vstack([self._lower, lower[stays]])
        self._upper = np.vstack([self._upper, upper[stays]])
        self._bounds = np.append(self._bounds, bounds[stays])
        return self._cuts(lower[useful], upper[useful])[np.argsort(bounds[useful])]

    def _narrow(self, cutoff: float) -> None:
        root = self._structure.tightened(cutoff, None, self._room)
        self._cutoff, self._closed = cutoff, min(self._closed, cutoff)
        if root is None:
            self._keep(np.zeros(0, dtype=np.intp))
            return
        self._root = root
        self._lower, self._upper = (
            np.maximum(self._lower, root[0]),
            np.minimum(self._upper, root[1]),
        )
        self._keep(np.flatnonzero((self._lower <= self._upper).all(axis=1)))

    def _set_aside(self, done: np.ndarray) -> None:
        self._closed = min(self._closed, self._bounds[done].min(initial=np.inf))
        self._keep(np.flatnonzero(~done))

    def _keep(self, kept: np.ndarray) -> None:
        self._lower, self._upper = self._lower[kept], self._upper[kept]
        self._bounds = self._bounds[kept]

    def _cuts(self, lower: Floats, upper: Floats) -> Floats:
        """A point inside each box."""
        near, far = self._sizes(lower, upper), np.maximum(-lower, upper)
        cuts: Floats = lower / 2 + upper / 2
        if (is_vast := far > _DECADES_APART * near).any():
            distance = np.where(np.isinf(far), _GROWTH * near, np.sqrt(near) * np.sqrt(far))
            cuts = np.where(is_vast, np.where(upper >= -lower, distance, -distance), cuts)
        return np.minimum(np.maximum(cuts, lower), upper)

    def _sizes(self, lower: Floats, upper: Floats) -> Floats:
        """How far each side is from zero, or the variable's unit if that is more."""
        return np.maximum(np.maximum(lower, -upper), self._unit)

    def _split(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats, np.ndarray, np.ndarray]:
        """Halves across the relatively widest side, their parents, and which cannot be split."""
        domain, cuts = self._domain, self._cuts(lower, upper)
        below = above = cuts
        if domain.has_discrete:
            below = np.minimum(domain.around(cuts)[0], domain.step(upper, -1))
            below = np.where(domain.discrete, below, cuts)
            above = np.where(domain.discrete, domain.step(below, 1), cuts)
        width, whole = upper - lower, self._root[1] - self._root[0]
        size = self._sizes(lower, upper)
        shares = np.minimum(width / np.minimum(whole, _GROWTH * size), _GROWTH)
        splits = (above > lower) & (below < upper) & (np.abs(cuts) < OVERFLOW)
        splits &= np.where(domain.discrete, below < above, width > ROUNDING * np.abs(cuts))
        shares = np.where(splits, np.maximum(shares, domain.discrete), 0.0)
        rows = np.flatnonzero(splits.any(axis=1))
        columns = shares[rows].argmax(axis=1)
        other_lower, first_upper = lower[rows], upper.copy()
        first_upper[rows, columns] = below[rows, columns]
        other_lower[np.arange(rows.size), columns] = above[rows, columns]
        is_point = np.append(~splits.any(axis=1), np.zeros(rows.size, dtype=bool))
        parents = np.append(np.arange(len(lower)), rows)
        return (
            np.concatenate([lower, other_lower]),
            np.concatenate([first_upper, upper[rows]]),
            parents,
            is_point,
        )
