"""SciPy's least-squares solvers: MINPACK's Levenberg-Marquardt, or within bounds a trust region."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats
from cpso.solvers.outcome import Outcome, Status
from cpso.solvers.scaled import STEEPEST, Scaled

_FAR_OFF = 1e100  # stands in for a residual that is not finite, so that the step is shortened


def gauss_newton(
    problem: Scaled,
    residuals: Derivatives,
    evaluations: int,
    precision: float,
    watch: Callable[[bool], None],
) -> Outcome:
    """The rows of `residuals` are those to be squared. `watch` is told if a Jacobian is wanted."""
    free, lower, upper = problem.free, problem.lower[problem.free], problem.upper[problem.free]

    def point(y: Floats) -> Floats:
        x = problem.origin.copy()
        x[free] = y
        return x

    def values(y: Floats) -> Floats:
        watch(False)
        found = residuals.values(point(y))[1:]
        return found if np.abs(found).max() < _FAR_OFF else np.full(found.size, _FAR_OFF)

    def jacobian(y: Floats) -> Floats:
        watch(True)
        matrix, entries = np.zeros((residuals.height, residuals.size)), residuals.entries(point(y))
        matrix[residuals.rows, residuals.columns] = np.where(
            np.abs(entries) < STEEPEST, entries, 0.0
        )
        return matrix[1:, free]

    def solve(y: Floats, bounded: bool) -> Outcome:
        result = least_squares(
            values,
            y,
            jacobian,
            (lower, upper) if bounded else (-np.inf, np.inf),
            "trf" if bounded or residuals.height <= free.size else "lm",
            precision,
            precision,
            precision,
            "jac",
            max_nfev=evaluations,
        )
        return Outcome(point(result.x), Status.CONVERGED if result.status > 0 else Status.LIMIT)

    # MINPACK is several times quicker, and most fits end inside their bounds.
    start = problem.origin[free]
    try:
        outcome = solve(start, bounded=False)
        if ((problem.lower <= outcome.x) & (outcome.x <= problem.upper)).all():
            return outcome
        return solve(start, bounded=True)
    except (ValueError, np.linalg.LinAlgError):  # a step or a factorisation that is not finite
        return Outcome(problem.origin, Status.FAILED)
