"""Runs SciPy's SLSQP routine on a function that gives the objective and the rows together.

On a small program, `scipy.optimize.minimize` spends about as long on converting and comparing
arguments as the routine and the model together. The routine itself is private to SciPy, so it is
called directly only in the releases that this was tested with. Both ways take the same steps,
but only the direct one ends a solve that has stalled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

import numpy as np
import scipy
from scipy.optimize import Bounds, minimize

from cpso.model.arrays import Floats

_TESTED_RELEASES = ("1.17.",)
_WANTS_VALUES, _WANTS_JACOBIAN = 1, -1
_AT_THE_LIMIT = 9  # the exit mode when the iterations are used up
# Where rounding keeps a row from being met, the routine goes on to its limit in ever failing line
# searches. It has stalled after so many steps in a row that gain nothing and are this short.
_IDLE_STEPS, _IDLE_LENGTH = 4, 1e-7
_REAL_STATE = ("alpha", "f0", "gs", "h1", "h2", "h3", "h4", "t", "t0")
_WHOLE_STATE = ("exact", "inconsistent", "reset", "iter", "line", "mode")


@dataclass(frozen=True)
class DenseProgram:
    """Output 0 is the objective. The equalities follow, and then rows that may not be negative."""

    values: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Floats]
    equalities: int
    rows: int
    lower: Floats
    upper: Floats


Ending = tuple[Floats, Floats, int]
"""The point, the rows' multipliers, and SLSQP's exit mode."""


def from_zero(program: DenseProgram, iterations: int, precision: float) -> Ending:
    is_tested = scipy.__version__.startswith(_TESTED_RELEASES)
    return (directly if is_tested else by_minimize)(program, iterations, precision)


def directly(program: DenseProgram, iterations: int, precision: float) -> Ending:
    routine = import_module("scipy.optimize._slsqplib").slsqp
    n, m, equalities = program.lower.size, program.rows, program.equalities
    state = dict.fromkeys(_REAL_STATE, 0.0) | dict.fromkeys(_WHOLE_STATE, 0)
    state |= {"n": n, "m": m, "meq": equalities, "itermax": iterations}
    state |= {"acc": precision, "tol": 10 * precision}
    # The routine's need, less the terms that equalities take off it.
    workspace = np.zeros(11 * n * n + 3 * m * n + 38 * n + 9 * m + equalities**2 + 28)
    multipliers, indices = np.zeros(m + 2 * n + 2), np.zeros(m + 2 * n + 2, dtype=np.int32)
    lower, upper = (np.where(np.isinf(end), np.nan, end) for end in (program.lower, program.upper))
    y = np.minimum(np.maximum(0.0, program.lower), program.upper)
    gradient, normals, rows = np.zeros(n), np.zeros((m or 1, n), order="F"), np.zeros(m or 1)
    idle, earlier, earlier_objective = 0, y.copy(), np.inf

    while True:
        if state["mode"] != _WANTS_JACOBIAN:
            values = program.values(y)
            objective, rows[:m] = values.item(0), values[1:]
        if state["mode"] != _WANTS_VALUES:
            is_level = abs(objective - earlier_objective) < precision
            idle = idle + 1 if is_level and np.abs(y - earlier).max() < _IDLE_LENGTH else 0
            if idle == _IDLE_STEPS:
                return y, multipliers[:m], _AT_THE_LIMIT
            earlier[:], earlier_objective = y, objective
            jacobian = program.jacobian(y)
            gradient[:], normals[:m] = jacobian[0], jacobian[1:]
        arrays = gradient, normals, rows, y, multipliers, lower, upper, workspace, indices
        routine(state, objective, *arrays)
        if state["mode"] not in (_WANTS_VALUES, _WANTS_JACOBIAN):
            return y, multipliers[:m], int(state["mode"])


def by_minimize(program: DenseProgram, iterations: int, precision: float) -> Ending:
    middle, end = 1 + program.equalities, 1 + program.rows
    constraints = [
        {
            "type": kind,
            "fun": lambda y, rows=rows: program.values(y)[rows],
            "jac": lambda y, rows=rows: program.jacobian(y)[rows],
        }
        for kind, rows in (("eq", slice(1, middle)), ("ineq", slice(middle, end)))
        if rows.start < rows.stop
    ]
    result = minimize(  # type: ignore[call-overload]
        lambda y: program.values(y).item(0),
        np.zeros(program.lower.size),
        jac=lambda y: program.jacobian(y)[0].copy(),
        method="SLSQP",
        bounds=Bounds(program.lower, program.upper),
        constraints=constraints,
        options={"maxiter": iterations, "ftol": precision},
    )
    return result.x, result.multipliers, result.status
