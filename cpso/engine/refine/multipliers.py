"""Lagrange multipliers at a point, from the first-order conditions alone."""

import numpy as np

from cpso.engine.refine.least_norm import least_norm
from cpso.engine.refine.scaled import Scaled
from cpso.model.arrays import Floats
from cpso.reporting.points import Sensitivity

_BINDS = 1e-7  # scaled slack
_STATIONARY = 1e-3


def multipliers(problem: Scaled, least_slope: float) -> Sensitivity | None:
    """None unless the origin is a local optimum to first order.

    A slope of the objective is only compared with itself, or with `least_slope` if that is more.
    """
    units = problem.row_unit
    units[0] = max(units[0], least_slope)
    slopes = problem.jacobian(problem.origin)
    active = problem.equality | (problem.at_origin[1:] > -_BINDS * units[1:])
    rows = np.flatnonzero(active)
    gradient, normals = np.ones(1) @ slopes[:1], slopes[1 + rows].T
    at_lower, at_upper = problem.low > -_BINDS, problem.high < _BINDS
    inside = ~(at_lower | at_upper)

    # A vector with no pattern comes back whole only in the entries that the equations determine.
    probe = 1.5 + np.sin(np.arange(1.0, rows.size + 1) ** 2) / 2
    system = normals[inside]
    found, echo = least_norm(system, np.column_stack([-gradient[inside], system @ probe])).T
    unique = np.abs(echo - probe) < 1e-5
    residual = gradient + normals @ found
    settled = abs(normals) @ ~unique == 0
    wrong: list[Floats] = [
        np.abs(residual[inside]),
        -residual[settled & at_lower & ~at_upper],
        residual[settled & at_upper & ~at_lower],
        -found[unique & ~problem.equality[rows]],
    ]
    if not np.concatenate(wrong).max(initial=0.0) < _STATIONARY:
        return None
    values = np.zeros(active.size)
    found[np.abs(found) < 1e-10] = 0.0
    values[rows] = np.where(unique, found * units[0] / units[1 + rows], np.nan)
    return Sensitivity(active, values)
