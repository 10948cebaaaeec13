"""Finds out whether feasible points improve without limit: far out, or towards a pole."""

from functools import cached_property, partial

import numpy as np

from cpso.analysis import propagation
from cpso.engine.core.pool import Pool
from cpso.engine.core.problem import SearchProblem
from cpso.engine.core.runaway import FAR, runs_away
from cpso.engine.core.work import Meter
from cpso.engine.local.projection import project
from cpso.engine.local.refiner import Refiner
from cpso.engine.local.search import LocalSearch
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.presolve.epigraph import epigraph
from cpso.presolve.lifting import towards
from cpso.tolerances import EPSILON, EXACT, OVERFLOW, ROUNDING

_SUSPICIOUS = 30.0  # widths of the first box
_FURTHEST = 1e90  # widths, up to which a path that is no straight line is followed
_CLEAR, _HALFWAY = 1e6, 1e4  # widths, up to which rounding hides no violation; and a test inside
_LEAPS = 10.0 ** np.arange(3, 300, 12)
_ASTRONOMICAL = 1e30  # times the objective's spread in the first box; exp(x) gets there early
_NEAR = 1e-3  # of a range: how far from the best point a pole is sought
_BESIDE, _ALMOST_ON_A_BOUND = 1e-10, 1e-8  # of a range
_STEEPEST_VARIABLES = 3
_ZOOM, _MOST_ZOOMS = 8, 25
_APPROACH = np.array([1e-6, 1e-9, 1e-12])  # distances from a pole, as shares of its place
_AROUND, _TINY = 2e-14, 1e-300  # likewise, and from zero: it is this near to where it was found


class Unboundedness:
    """Follows the best point outwards, or towards a pole, and watches the objective."""

    def __init__(
        self, problem: SearchProblem, pool: Pool, local: LocalSearch, meter: Meter
    ) -> None:
        self._problem, self._pool, self._local, self._meter = problem, pool, local, meter
        self._suspect: int | None = None
        """A variable that ran away, on a path that could not be followed far enough to be sure."""

    def is_shown(self) -> bool:
        """From the best point."""
        is_possible = self._problem.structure.objective_bound == -np.inf
        if not (self._pool.best.feasible and self._problem.traits.has_derivatives and is_possible):
            return False
        if self._at_a_pole():
            return True
        start = self._pool.best.x
        if self._suspect is not None or not (self._problem.box.is_open and self._along_a_ray()):
            return False
        problem, x = self._problem, self._pool.best.x
        terms, tolerance = problem.structure.term_sizes(x)[1:], problem.settings.tolerance
        sunk = (terms > 0) & (terms < tolerance) & (problem.survey.spread[1:] > tolerance)
        if (sunk & ~problem.structure.is_linear[1:]).any() or not self._has_a_way_to(start):
            self._note_suspect(x)
        return self._suspect is None

    def runaway(self) -> int | None:
        """For the end of a run that has shown nothing: a variable that looks unbounded."""
        problem, best = self._problem, self._pool.best
        is_low = best.objective < -_ASTRONOMICAL * problem.survey.spread[0]
        if is_low and problem.box.overshoot(best.x, endless=True) >= FAR:
            self._note_suspect(best.x)
        return self._suspect

    def _note_suspect(self, x: Floats) -> None:
        self._suspect = int((np.abs(x) / self._problem.box.unit(0 * x)).argmax())

    def _has_a_way_to(self, x: Floats) -> bool:
        """Whether the rows also hold on the way out to x. At 1e20, x >= y + 1 and y >= x do."""
        problem, unit = self._problem, self._problem.box.unit(0 * x)
        sizes = np.abs(x) / unit
        if problem.box.overshoot(x) <= _CLEAR or not problem.program.row_count:
            return True
        j, power = int(sizes.argmax()), np.log(_HALFWAY) / np.log(sizes.max())
        is_extreme = (sizes > 1) | (sizes < 1 / _CLEAR)
        x = problem.domain.snap(np.where(is_extreme, np.sign(x) * unit * sizes**power, x))
        lower, upper = problem.domain.held_at(x, problem.local_bounds(x))
        lower[j] = upper[j] = x[j]
        refiner = self._rows_alone
        end = refiner.solve(x, (lower, upper), problem.box.unit(x), refiner.cheapest(x.size))
        return self._pool.offer(end.x).feasible

    def _along_a_ray(self) -> bool:
        problem, best = self._problem, self._pool.best
        x, distance = best.x, problem.box.overshoot(best.x, endless=True)
        if distance > 0 and best.objective < -_ASTRONOMICAL * problem.survey.spread[0]:
            if distance >= _FURTHEST:
                return True
            # The objective overflows long before the point is far, so only the rows are followed.
            outwards = np.sign(
                x - np.clip(x, problem.box.lower, problem.box.upper)
            ) / problem.box.unit(x)
            refiner = self._local.refiner_for(partial(towards, outwards), epigraph)
            objectives = self._outwards(x, refiner, 0.0)
            return bool(objectives and objectives[-1] == -np.inf) or runs_away(objectives)
        reach = problem.box.overshoot(x)
        return reach > _SUSPICIOUS and runs_away(self._outwards(x, self._local.refiner, reach))

    def _outwards(self, x: Floats, refiner: Refiner, reach: float) -> list[float]:
        """The objective after each descent, with each allowed further. Empty if they stop."""
        box, objectives = self._problem.box, [self._pool.best.objective]
        is_far = False
        while True:
            descent = self._local.relax(x, refiner=refiner)
            last, x, before, reach = x, descent.x, reach, box.overshoot(descent.x)
            self._pool.offer(x)
            if not (descent.feasible and reach > _SUSPICIOUS * before):
                # So far out a solver may break down, which is no sign of an optimum.
                return self._if_far(objectives) if is_far and not descent.feasible else []
            objectives.append(float(self._problem.evaluator.at(x)[0]))
            distance = box.overshoot(x, endless=True)
            is_far = distance >= FAR and len(objectives) >= 3
            if is_far and (objectives[-1] == -np.inf or self._falls_on(last, x)):
                return objectives
            if is_far and distance >= _FURTHEST:
                return self._if_far(objectives)

    def _if_far(self, objectives: list[float]) -> list[float]:
        """Off a straight line, the objective must be far out too. With y >= exp(x), y is far out
        while x is still ordinary, and x may have its optimum further on."""
        if objectives[-1] < -_ASTRONOMICAL * self._problem.survey.spread[0]:
            return objectives
        if runs_away(objectives):
            self._note_suspect(self._pool.best.x)
        return []

    def _falls_on(self, last: Floats, x: Floats) -> bool:
        """Whether the objective falls along this line until numbers overflow, and the rows hold."""
        problem = self._problem
        step = np.where(np.abs(x - last) > np.abs(last), x - last, 0.0)
        points = x + step * _LEAPS[_LEAPS * np.abs(step).max() < OVERFLOW, None]
        values = problem.evaluator(np.vstack([x, points]))
        if (np.diff(values[:, 0]) >= 0).any():
            return False
        excess = problem.program.excess(values[1:])
        misses = (excess > problem.settings.tolerance) & np.isfinite(excess)
        return not any(
            (rows & self._broken_around(point)).any()
            for point, rows in zip(points, misses, strict=True)
            if rows.any()
        )

    def _broken_around(self, x: Floats) -> Mask:
        """The rows that no change in the last digits of x can meet."""
        problem, form, radius = self._problem, self._problem.structure.form, EXACT * np.abs(x)
        if form is None:
            return np.ones(problem.program.row_count, dtype=bool)
        radius *= ~problem.domain.discrete | (radius >= 1)
        found = propagation.ranges(form, (x - radius, x + radius))
        low, high = propagation.row_ranges(form.outputs, found.lower, found.upper)
        least, most = problem.structure.limits(problem.settings.tolerance)
        return np.logical_or(low[1:] > most, high[1:] < least)

    def _has_pole(self, bounds: Bounds) -> bool:
        """Whether intervals find an operation that is undefined in the box, and no lower bound."""
        structure = self._problem.structure
        box = np.clip(bounds[0], *structure.bounds), np.clip(bounds[1], *structure.bounds)
        if structure.form is None or structure.least_objective(box) > -np.inf:
            return False
        return not propagation.ranges(structure.form, box).defined(structure.form).all()

    def is_beside_a_pole(self) -> bool:
        """So near that a test of optimality would take the best point to be on a bound there."""
        problem, x = self._problem, self._pool.best.x
        radius = _BESIDE * problem.box.unit(x) * ~problem.domain.discrete
        is_possible = problem.structure.objective_bound == -np.inf
        return is_possible and self._has_pole((x - radius, x + radius))

    def _at_a_pole(self) -> bool:
        problem, x = self._problem, self._pool.best.x
        radius = _NEAR * problem.box.unit(x) * ~problem.domain.discrete
        if not self._has_pole((x - radius, x + radius)):
            return False
        refiner = self._local.refiner
        gradient = refiner.derivatives.gradient(refiner.chain.reduce_point(x))[: x.size]
        steepness = np.nan_to_num(np.abs(gradient) * radius)
        steepest = np.argsort(-steepness)[:_STEEPEST_VARIABLES]
        return any(self._approaches(x, j, radius[j]) for j in steepest.tolist() if steepness[j])

    def _approaches(self, x: Floats, j: int, radius: float) -> bool:
        """Whether points that meet the rows exactly lead to a pole along one variable."""
        place, side = self._zoom(x, j, radius)
        scales = [abs(place) or radius]
        # From a point that is nearer than the first step, that step would disturb the others.
        if (
            not place
            and (scale := abs(x[j]) / _APPROACH[0]) * _APPROACH[-1] > _TINY
            and scale < radius
        ):
            scales.append(scale)
        return any(self._falls_towards(x, j, place, side * scale) for scale in scales)

    def _falls_towards(self, x: Floats, j: int, place: float, scale: float) -> bool:
        problem, side = self._problem, np.sign(scale)
        # The last point is as near to the pole as a number can be.
        distances = np.append(abs(scale) * _APPROACH, max(np.spacing(abs(place)), _TINY))
        objectives = []
        for distance in distances:
            x = self._on_the_rows(x, j, place + side * distance)
            # Only rounding is allowed: the tolerance would let a point through a bound of 1e-10.
            values, terms = problem.evaluator.at(x), problem.structure.term_sizes(x)[1:]
            room = np.where(problem.program.equality, ROUNDING, EPSILON) * terms
            if not (problem.program.excess(values) <= room).all():
                return False
            objectives.append(float(values[0]))
            self._pool.offer(x)
        around = np.where(np.arange(x.size) == j, max(_AROUND * abs(place), 2 * _TINY), 0.0)
        if not (runs_away(objectives[:-1]) and self._has_pole((x - around, x + around))):
            return False
        # A pole that is only beside a bound, as that of 1/(1 - x + 1e-15) is, leaves a value there.
        x[j] = place
        is_on_a_bound = place in (problem.domain.lower[j], problem.domain.upper[j])
        return not (is_on_a_bound and np.isfinite(problem.evaluator.at(x)[0]))

    def _zoom(self, x: Floats, j: int, radius: float) -> tuple[float, float]:
        """Where the objective is least or infinite along a variable, and on which side it falls."""
        problem, centre = self._problem, x[j]
        for _ in range(_MOST_ZOOMS):
            points = np.tile(x, (2 * _ZOOM + 2, 1))
            places = np.append(centre + radius * np.linspace(-1, 1, 2 * _ZOOM + 1), 0.0)
            points[:, j] = np.clip(places, centre - radius, centre + radius)
            points = problem.domain.snap(points)
            self._meter.spend(problem.batches.work(len(points)), len(points))
            objective = np.nan_to_num(
                problem.evaluator(points)[:, 0],
                nan=np.finfo(float).max,
                posinf=-np.inf,
                neginf=-np.inf,
            )
            centre, radius = points[objective.argmin(), j], radius / _ZOOM
            if objective.min() == -np.inf or radius < np.spacing(centre):
                break
        points = np.tile(x, (2, 1))
        points[:, j] = centre + np.array([1, -1]) * (abs(centre) or radius) * _APPROACH[-1]
        above, below = np.nan_to_num(problem.evaluator(points)[:, 0], nan=np.inf)
        allowed = problem.domain.snap(points)[:, j] == points[:, j]
        return float(centre), 1.0 if allowed[0] and (above <= below or not allowed[1]) else -1.0

    def _on_the_rows(self, x: Floats, j: int, value: float) -> Floats:
        """x with one variable at a value, and the others moved so that the rows hold."""
        problem, x = self._problem, x.copy()
        x[j] = value
        if not problem.program.row_count:
            return problem.domain.snap(x)
        lower, upper = problem.domain.held_at(x, problem.local_bounds(x))
        # A projection would put these on their bounds, where they may have poles of their own.
        gap = np.minimum(x - lower, upper - x)
        stays = (gap > 0) & (gap < _ALMOST_ON_A_BOUND * problem.box.unit(x))
        lower, upper = np.where(stays, x, [lower, upper])
        lower[j] = upper[j] = x[j] = problem.domain.snap(x)[j]
        refiner = self._rows_alone
        scaled = refiner.scaled(x, (lower, upper), problem.box.unit(x))
        return project(scaled, scaled.origin, np.zeros(refiner.program.row_count), self._meter)[
            : x.size
        ]

    @cached_property
    def _rows_alone(self) -> Refiner:
        nowhere = np.zeros(self._problem.domain.size)
        return self._local.refiner_for(partial(towards, nowhere), epigraph)
