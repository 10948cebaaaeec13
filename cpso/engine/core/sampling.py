"""Random points in a search box."""

import numpy as np

from cpso.analysis.box import Box
from cpso.model.arrays import Floats
from cpso.model.domain import Domain

_HALF = 0.499  # added at each end of an integer's range, so that the ends are as likely as others
_RESCALING = 1.2  # decades: the standard deviation by which open sides move
_JITTER = 1e-5  # of a width, so that no two variables of a level point are quite equal
_UNIFORM_SHARE, _EVEN_SHRINK_SHARE = 0.5, 0.15
_MOST_DECADES = 4
_FEW_VALUES = 30  # a discrete variable with fewer has no orders of magnitude


def uniform(box: Box, domain: Domain, count: int, rng: np.random.Generator) -> Floats:
    half = _HALF * domain.integer
    points = box.lower - half + rng.random((count, box.lower.size)) * (box.width + 2 * half)
    return np.minimum(np.maximum(points, box.lower), box.upper)


def rescaled(box: Box, domain: Domain, rng: np.random.Generator) -> Box:
    """The box, half of the time with its open sides moved in or out: they are only a guess."""
    if not box.is_open or rng.integers(2):
        return box
    factor = 10 ** rng.normal(0, _RESCALING)
    centre = np.where(box.open_below, np.where(box.open_above, 0.0, box.upper), box.lower)
    lower = np.where(box.open_below, centre + (box.lower - centre) * factor, box.lower)
    upper = np.where(box.open_above, centre + (box.upper - centre) * factor, box.upper)
    return box.moved(*domain.snap_outwards(lower, upper))


def level(box: Box, count: int, rng: np.random.Generator) -> Floats:
    """Points with all variables at about one share of their range.

    Arrays often stand for curves, and a random start would be a curve full of knots.
    """
    shares = (np.arange(count) + 0.5)[:, None] / count + rng.normal(0, _JITTER, box.width.size)
    return box.lower + shares * box.width


def varied(box: Box, domain: Domain, count: int, rng: np.random.Generator) -> Floats:
    """Uniform, or spread over orders of magnitude: bounds are often far wider than needed."""
    points, style = uniform(box, domain, count, rng), rng.random()
    if style < _UNIFORM_SHARE:
        return points
    small = np.clip(0.0, box.lower, box.upper)
    shrink = 10 ** -rng.uniform(0, _MOST_DECADES * rng.random(), points.shape)
    if style < _UNIFORM_SHARE + _EVEN_SHRINK_SHARE:
        shrink = shrink[:, :1]
    stays = domain.discrete & (box.width < _FEW_VALUES)
    return np.where(stays, points, small + (points - small) * shrink)
