"""The constraints that use no output. Every proposed point is first made to meet them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import Bounds as ScipyBounds
from scipy.optimize import minimize

from cpso.analysis.structure import Structure
from cpso.engine import driver
from cpso.evaluation.derivatives import Derivatives
from cpso.evaluation.evaluator import Evaluator
from cpso.model.arrays import Bounds, Floats, Mask
from cpso.model.graph import Graph
from cpso.model.model import Model
from cpso.model.program import Program
from cpso.schema.problem import Settings
from cpso.schema.result import Result
from cpso.trials.space import Space
from cpso.trials.views import known_constraints, uses_outputs

_PROJECTION_ITERATIONS = 30
_NEAREST_GENERATIONS = 30  # of the formula solver, when any nearby feasible point will do
_UNDEFINED = 1e10  # stands for a residual that is not a number


class KnownConstraints:
    """Tests points against the constraints that use no output, and moves points onto them."""

    def __init__(self, model: Model) -> None:
        self._whole = model
        self.tolerance = model.problem.settings.tolerance
        self.rows: Mask = ~uses_outputs(model)[1:]
        self.exist = bool(self.rows.any())

    @cached_property
    def _model(self) -> Model:
        return known_constraints(self._whole, Settings(tolerance=self.tolerance))

    @cached_property
    def _program(self) -> Program:
        return self._model.program.keeping(self.rows)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._program.packed[0])

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(self._program)

    def implied_bounds(self) -> Bounds:
        """The declared bounds, with those that the constraints imply where they are tighter."""
        domain = self._whole.variables.domain
        return Structure(self._program).bounds if self.exist else (domain.lower, domain.upper)

    def hold(self, points: Floats) -> Mask:
        """For each row of `points`: whether it meets every one of the constraints."""
        if not self.exist:
            return np.ones(len(points), dtype=bool)
        values = self._evaluator(points)
        return np.asarray((self._program.excess(values) <= self.tolerance).all(axis=1))

    def repair(self, space: Space, u: Floats, rng: np.random.Generator) -> Floats | None:
        """An allowed point near the coordinates `u` that meets the constraints, if one is found."""
        x = space.point(u)
        if not self.exist or self._holds_exactly(x):
            return x
        if space.size:
            u = self._project(space, u, space.lower, space.upper)
        if space.discrete.any():
            u = self._rounded(space, u, rng)
        if space.discrete.any() and not space.discrete.all():
            lower, upper = (np.where(space.discrete, u, end) for end in (space.lower, space.upper))
            u = self._project(space, u, lower, upper)
        x = space.point(u)
        return x if self.hold(x[None])[0] else None

    def _rounded(self, space: Space, u: Floats, rng: np.random.Generator) -> Floats:
        """Allowed coordinates near `u`, with single discrete moves for as long as they help."""
        x, variables = space.point(u), space.free[space.discrete]
        moves = np.zeros((2 * variables.size + 1, x.size), dtype=np.intp)  # the first is to stay
        moves[1 + np.arange(2 * variables.size), np.tile(variables, 2)] = np.repeat(
            [-1, 1], variables.size
        )
        for _ in range(variables.size):
            points = space.domain.step(np.tile(x, (len(moves), 1)), moves)
            excess = np.fmin(self._program.excess(self._evaluator(points)), _UNDEFINED)
            violations = np.maximum(excess - self.tolerance, 0.0).sum(axis=1)
            if not (helps := violations < violations[0]).any():
                break
            distances = np.square(space.coordinates(points) - u).sum(axis=1)
            ties = 1 + 1e-3 * rng.random(len(points))
            x = points[np.where(helps, distances * ties, np.inf).argmin()]
        return space.coordinates(x)

    def _holds_exactly(self, x: Floats) -> bool:
        """An inequality may guard the user's code, as a >= b guards sqrt(a - b)."""
        excess = self._program.excess(self._evaluator.at(x))
        return bool((excess <= self.tolerance * self._program.equality).all())

    def _project(self, space: Space, target: Floats, lower: Floats, upper: Floats) -> Floats:
        """The nearest coordinates that meet the constraints, as far as SLSQP finds them."""
        derivatives, equality = self._derivatives, self._program.equality
        start = np.clip(target, lower, upper)

        def slopes(u: Floats) -> Floats:
            matrix = np.zeros((derivatives.height, derivatives.size))
            entries = derivatives.entries(space.relaxed_point(u))
            matrix[derivatives.rows, derivatives.columns] = entries
            return np.nan_to_num(matrix[1:, space.free] * space.width, posinf=0, neginf=0)

        def residuals(u: Floats) -> Floats:
            return np.fmin(derivatives.values(space.relaxed_point(u))[1:], _UNDEFINED)

        lengths = np.linalg.norm(slopes(start) * (upper > lower), axis=1)
        scale = np.where(lengths > 0, lengths, 1.0)
        # Aim just inside each inequality, so that rounding does not leave the point outside.
        margin = np.where(equality | (lengths == 0), 0.0, 1e-12)
        constraints = [
            {
                "type": kind,
                "fun": lambda u, rows=rows: -(residuals(u) / scale + margin)[rows],
                "jac": lambda u, rows=rows: -(slopes(u) / scale[:, None])[rows],
            }
            for kind, rows in (("eq", equality & (lengths > 0)), ("ineq", ~equality))
            if rows.any()
        ]
        found = minimize(  # type: ignore[call-overload]
            lambda u: ((u - start) @ (u - start) / 2, u - start),
            start,
            jac=True,
            method="SLSQP",
            bounds=ScipyBounds(lower, upper),
            constraints=constraints,
            options={"maxiter": _PROJECTION_ITERATIONS, "ftol": 1e-13},
        )
        return np.where(np.isfinite(found.x), found.x, start)

    def solve(self, seed: int, seconds: float) -> Result:
        """The formula solver's answer to the constraints alone: a point, or perhaps a proof."""
        settings = Settings(seed=seed, time_limit=seconds, tolerance=self.tolerance)
        return driver.run(known_constraints(self._whole, settings))

    def nearest(self, space: Space, u: Floats, seed: int, seconds: float) -> Floats | None:
        """As `repair`, by the formula solver. It is slower, and copes with discrete constraints."""
        graph, model = Graph(), self._model
        target = graph.constant(space.relaxed_point(u)[space.free])
        gaps = graph.apply("sub", graph.variable(space.free), target)
        gaps = graph.apply("abs", graph.apply("div", gaps, graph.constant(space.width)))
        distance = graph.reduce("add", gaps, np.zeros(1, dtype=np.intp))
        settings = Settings(
            seed=seed,
            time_limit=seconds,
            tolerance=self.tolerance,
            generations=_NEAREST_GENERATIONS,
        )
        result = driver.run(
            replace(
                model,
                problem=model.problem.model_copy(update={"settings": settings}),
                program=replace(model.program, objective=distance),
            )
        )
        return model.variables.read(result.x) if result.feasible else None
