"""SciPy's least-squares solvers: MINPACK's Levenberg-Marquardt, or within bounds a trust region."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares, leastsq

from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats
from cpso.solvers.outcome import Outcome, Status
from cpso.solvers.scaled import STEEPEST, Scaled

_FAR_OFF = 1e100  # stands in for a residual that is not finite, so that the step is shortened
_MINPACK_CONVERGED = (1, 2, 3, 4)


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
        if not bounded and residuals.height > free.size:
            # The older interface to MINPACK: the newer one costs more than a small model does.
            end, *_, code = leastsq(
                values,
                y,
                Dfun=jacobian,
                full_output=True,
                ftol=precision,
                xtol=precision,
                gtol=precision,
                maxfev=evaluations,
            )
            status = Status.CONVERGED if code in _MINPACK_CONVERGED else Status.LIMIT
            return Outcome(point(end), status)
        result = least_squares(
            values,
            y,
            jacobian,
            (lower, upper) if bounded else (-np.inf, np.inf),
            "trf",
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
