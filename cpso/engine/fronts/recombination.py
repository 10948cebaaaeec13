"""New points from those of the front, in batches. They find what no descent leads to: separate
pieces of the front, better basins, and other values of the discrete variables."""

import numpy as np

from cpso.analysis.box import Box
from cpso.engine.core import sampling, work
from cpso.engine.core.run import Run
from cpso.engine.fronts.archive import FrontArchive, is_covered
from cpso.engine.fronts.hypervolume import normalised, spans
from cpso.model.arrays import Floats, Ints, Mask
from cpso.model.domain import Domain
from cpso.presolve.completion import Completion

_NEIGHBOURS = 8  # a mate is the nearest on the front of so many drawn
_BEYOND = 0.5  # how far a blend may go past a parent, as a share of their distance
_CROSSED = 0.3  # the share of its variables that a crossover takes from the mate
_DECADES = 3  # over which the size of a step is spread
# A batch has this many points, or as many as this work pays for.
_BATCH, _BATCH_WORK, _LEAST_BATCH = 256, 5 * work.MILLISECOND, 16
_BATCHES = 7  # of offspring, between two looks at the hypervolume
_EXACT = 1e-12  # the violation allowed: sampled points would learn to live in a wider band
# A sampled point is no trade-off if it gains this share of what it loses against a polished one.
_LOPSIDED = 1e-3
_MOST_RANGES = 30  # a loss counts up to this, as the range so far may be mere rounding
_RUNNERS_UP = 100  # a discrete front's points may be far apart, and are reached through these


class Recombination:
    def __init__(
        self, run: Run, archive: FrontArchive, box: Box, per_point: float, meter: work.Meter
    ) -> None:
        self._rng, self._archive, self._box, self._meter = run.rng, archive, box, meter
        self._domain = domain = archive.program.domain
        self._complete = Completion(run.structure, box.width)
        tolerance = run.settings.tolerance
        self._allowance = tolerance if domain.discrete.all() else min(_EXACT, tolerance)
        each = per_point + work.arrays(domain.size) - work.arrays(0)
        self._count = int(np.clip(_BATCH_WORK / each, _LEAST_BATCH, _BATCH))
        self._evaluating = work.batch(archive.evaluator.step_count, self._count, per_point)

    def breed(self) -> None:
        """A random batch, then several of offspring. Each counts as a generation."""
        archive, domain, rng, count = self._archive, self._domain, self._rng, self._count
        box = self._box.moved(
            np.minimum(self._box.lower, archive.x.min(axis=0)),
            np.maximum(self._box.upper, archive.x.max(axis=0)),
        )
        self._offer(sampling.varied(box, domain, count, rng))
        x, values = archive.x[:0], archive.values[:0]
        for _ in range(_BATCHES):
            parents = np.vstack([archive.x, x]), np.vstack([archive.values, values])
            children = self._offer(_offspring(*parents, count, box, domain, rng))
            if domain.has_discrete:
                x, values = np.vstack([x, children[0]]), np.vstack([values, children[1]])
                best = _runners_up(values, archive.values)
                x, values = x[best], values[best]

    def _offer(self, points: Floats) -> tuple[Floats, Floats]:
        """Returns those that are feasible, and their objectives."""
        archive, points = self._archive, self._complete(points)
        values, violation = archive.measure(points)
        feasible = violation <= self._allowance
        kept = feasible & ~_is_lopsided(values, archive.values[archive.is_polished])
        archive.add(points[kept], values[kept])
        comparing = work.arrays(points.size + len(points) * len(archive))
        self._meter.spend(self._evaluating + comparing, len(points))
        self._meter.end_generation(points)
        return points[feasible], values[feasible]


def _runners_up(values: Floats, front: Floats) -> Ints:
    """The distinct points that are least far behind the front, and not on it."""
    distinct, span = np.unique(values, axis=0, return_index=True)[1], spans(front)
    behind = np.full((distinct.size, len(front)), np.inf)
    for mine, theirs in zip((values[distinct] / span).T, (front / span).T, strict=True):
        np.minimum(behind, mine[:, None] - theirs, out=behind)
    depth = behind.max(axis=1)
    order = depth.argsort(kind="stable")
    nearest: Ints = distinct[order[depth[order] > 0][:_RUNNERS_UP]]
    return nearest


def _is_lopsided(values: Floats, polished: Floats) -> Mask:
    """Far worse than a polished point in one objective, for next to nothing in the others.

    Nothing dominates such a point, and it would stretch the front's range.
    """
    if len(polished) <= values.shape[1]:
        return np.zeros(len(values), dtype=bool)
    least, span = polished.min(axis=0), spans(polished)
    tilt = np.eye(least.size) + _LOPSIDED
    shares = np.minimum((values - least) / span, _MOST_RANGES)
    return is_covered(shares @ tilt, (polished - least) / span @ tilt)


def _offspring(
    x: Floats, values: Floats, count: int, box: Box, domain: Domain, rng: np.random.Generator
) -> Floats:
    """A quarter are blends, a quarter crossovers, the rest mutants. None is snapped yet."""
    shares = normalised(values)
    parents = rng.integers(len(x), size=count)
    drawn = rng.integers(len(x), size=(count, _NEIGHBOURS))
    distances = np.abs(shares[drawn] - shares[parents, None]).sum(axis=2)
    nearest = np.where(distances > 0, distances, np.inf).argmin(axis=1)
    children = x[parents]
    differences = x[drawn[np.arange(count), nearest]] - children

    part = count // 4
    blends, crossed, mutants = slice(part), slice(part, 2 * part), children[2 * part :]
    children[blends] += rng.uniform(-_BEYOND, 1 + _BEYOND, (part, 1)) * differences[blends]
    children[crossed] += (rng.random((part, domain.size)) < _CROSSED) * differences[crossed]
    exchanged = part if domain.has_discrete else part // 4
    _exchange(mutants[:exchanged], rng)
    _mutate(mutants[exchanged // 2 :], box, domain, rng)
    _mutate(mutants[-part // 2 :], box, domain, rng)
    return children


def _exchange(points: Floats, rng: np.random.Generator) -> None:
    """Two variables trade values, which keeps a count or a sum as it is."""
    rows, one = np.arange(len(points)), rng.integers(points.shape[1], size=len(points))
    other = (rng.random(points.shape) * (points != points[rows, one, None])).argmax(axis=1)
    points[rows, one], points[rows, other] = points[rows, other], points[rows, one]


def _mutate(points: Floats, box: Box, domain: Domain, rng: np.random.Generator) -> None:
    """One variable of each point is drawn afresh, or takes a step."""
    count = len(points)
    rows, moved = np.arange(count), rng.integers(domain.size, size=count)
    here, signs = points[rows, moved], rng.choice([-1, 1], count)
    stepped = here + signs * box.width[moved] * 10 ** -rng.uniform(0, _DECADES, count)
    if domain.has_discrete:
        snapped = domain.snap(points)
        forth, back = (domain.step(snapped, s[:, None])[rows, moved] for s in (signs, -signs))
        stepped = np.where(domain.discrete[moved], np.where(forth == here, back, forth), stepped)
    fresh = sampling.uniform(box, domain, count, rng)[rows, moved]
    points[rows, moved] = np.where(rng.integers(2, size=count), fresh, stepped)
