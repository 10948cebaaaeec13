"""SciPy's L-BFGS-B: for many variables with bounds alone, where second derivatives are too many."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from cpso.model.arrays import Floats
from cpso.solvers.outcome import Outcome, Status
from cpso.solvers.scaled import UNDEFINED, Scaled

_OPTIONS = {"maxiter": 3000, "ftol": 1e-15, "gtol": 1e-12}
_STATUS = {0: Status.CONVERGED, 1: Status.LIMIT}


def lbfgsb(problem: Scaled, on_evaluation: Callable[[], None]) -> Outcome:
    def value_and_gradient(y: Floats) -> tuple[float, Floats]:
        on_evaluation()
        x = problem.point(y)
        value = (problem.values(x)[0] - problem.at_origin[0]) / problem.row_unit[0]
        return value if np.isfinite(value) else UNDEFINED, problem.dense_jacobian(x)[0]

    result = minimize(  # type: ignore[call-overload]
        value_and_gradient,
        np.zeros(problem.free.size),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(problem.low, problem.high),
        options=_OPTIONS,
    )
    return Outcome(problem.point(result.x), _STATUS.get(result.status, Status.FAILED))
