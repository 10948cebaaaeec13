"""SciPy's L-BFGS-B: for many variables with bounds alone, where second derivatives are too many."""

import numpy as np
from scipy.optimize import Bounds, minimize

from cpso.engine.refine.scaled import UNDEFINED, Scaled
from cpso.engine.work import Meter
from cpso.model.arrays import Floats

_MOST_ITERATIONS = 3000


def iteration_work(variables: int, per_point: float) -> float:
    return 80 + 0.25 * variables + 8 * per_point


def lbfgsb(problem: Scaled, meter: Meter, per_point: float) -> tuple[Floats, bool]:
    """The last point, and whether it passed the solver's test of optimality."""

    def value_and_slope(y: Floats) -> tuple[float, Floats]:
        meter.spend(iteration_work(y.size, per_point), 1)
        x = problem.point(y)
        value = (problem.values(x)[0] - problem.at_origin[0]) / problem.row_unit[0]
        return value if np.isfinite(value) else UNDEFINED, problem.dense_slopes(x)[0]

    result = minimize(
        value_and_slope,
        np.zeros(problem.free.size),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(problem.low, problem.high),
        options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-15, "gtol": 1e-12},
    )
    return problem.point(result.x), result.status == 0
