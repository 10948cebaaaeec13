"""The volume that points dominate, and the few among many that dominate the most.

Points are rows of objectives, all minimised. What they leave is kept as disjoint boxes.
"""

import numpy as np

from cpso.model.arrays import Floats, Ints

_CORNER = 1.1  # in ranges: just past the worst values, so that the ends count too
_SWEEPS = 4  # more move the points, and hardly the volume
_TIE = 1e-9  # the weight of the other objectives in choosing an end


def spans(values: Floats) -> Floats:
    """The range of each objective; where it has none, its size. Never zero."""
    span, size = np.ptp(values, axis=0), np.abs(values).max(axis=0)
    return np.where(span > 0, span, np.where(size > 0, size, 1.0))


def normalised(values: Floats) -> Floats:
    shares: Floats = (values - values.min(axis=0)) / spans(values)
    return shares


class _Uncovered:
    def __init__(self, objectives: int) -> None:
        self.lower, self.upper = np.zeros((1, objectives)), np.full((1, objectives), _CORNER)

    def cover(self, point: Floats) -> tuple[Floats, Floats]:
        """Take away what the point dominates, and return that as boxes."""
        hit = (self.upper > point).all(axis=1)
        lower, upper = self.lower[hit], self.upper[hit]
        lowers, uppers = [self.lower[~hit]], [self.upper[~hit]]
        for k, value in enumerate(point):
            cut = lower[:, k] < value
            lowers.append(lower[cut])
            uppers.append(upper[cut])
            uppers[-1][:, k] = lower[cut, k] = value
        self.lower, self.upper = np.concatenate(lowers), np.concatenate(uppers)
        return lower, upper


def _volume(shares: Floats) -> float:
    uncovered = _Uncovered(shares.shape[1])
    return sum(float((high - low).prod(axis=1).sum()) for low, high in map(uncovered.cover, shares))


def gain(before: Floats, after: Floats) -> float:
    """In hypervolume, as a share of the box that both sets span."""
    shares = normalised(np.vstack([before, after]))
    return _volume(shares[len(before) :]) - _volume(shares[: len(before)])


def ends(values: Floats) -> Ints:
    """The best point in each objective."""
    shares = normalised(values)
    return np.unique((shares + _TIE * shares.sum(axis=1, keepdims=True)).argmin(axis=0))


def choose(values: Floats, count: int) -> Ints:
    """At most so many of these non-dominated points: the ends, then greedily by hypervolume."""
    if len(values) <= count:
        return np.arange(len(values))
    shares, objectives = normalised(values), values.shape[1]
    chosen = ends(values).tolist() if count >= objectives else []
    uncovered, gains = _Uncovered(objectives), (_CORNER - shares).prod(axis=1)
    columns = shares.T.copy()
    for turn in range(count):
        if turn == len(chosen):
            chosen.append(int(gains.argmax()))
        lower, upper = uncovered.cover(shares[chosen[turn]])
        sides = upper[:, :, None] - np.maximum(lower[:, :, None], columns)
        gains -= np.maximum(sides, 0.0).prod(axis=1).sum(axis=0)
        gains[chosen[turn]] = -np.inf
    return np.sort(chosen)


def evened(values: Floats, chosen: Ints) -> Ints:
    """With two objectives, each inner point moves to the best place between its neighbours."""
    if values.shape[1] != 2 or len(chosen) == len(values):
        return chosen
    order = values[:, 0].argsort()
    (first, second), places = values[order].T, np.sort(order.argsort()[chosen])
    for _ in range(_SWEEPS):
        for k in range(1, len(places) - 1):
            left, right = places[k - 1], places[k + 1]
            between = slice(left + 1, right)
            areas = (first[right] - first[between]) * (second[left] - second[between])
            places[k] = left + 1 + areas.argmax()
    return order[places]
