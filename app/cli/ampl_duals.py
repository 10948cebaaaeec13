"""A valid set of duals where the result has no prices because they are not unique.

That is common: one row of every balanced network follows from the others. A modelling tool expects
a number for each row all the same, and any set that meets the KKT conditions will serve it.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from cpso.evaluation.derivatives import Derivatives
from cpso.lowering.checking import check
from cpso.reporting.points import read_point
from cpso.schema.problem import Problem
from cpso.schema.result import Result

_BINDS = 1e-6  # the most slack of a row or a bound that has a multiplier
_STATIONARY = 1e-5  # the share of the objective's steepest slope that may stay unexplained
_SECONDS = 10.0  # the answer is ready, and should not wait long for its duals


def kkt_prices(problem: Problem, result: Result) -> list[float] | None:
    """A price for each constraint, or None if the point does not meet the KKT conditions."""
    model = check(problem)
    program, domain, x = model.program, model.program.domain, read_point(model, result.x)
    derivatives = Derivatives(program)
    slopes = derivatives.matrix(derivatives.entries(x))
    rows = np.flatnonzero(program.equality | (derivatives.values(x)[1:] > -_BINDS))
    gradient, normals = slopes[:1].toarray().ravel(), slopes[1 + rows]
    if not (np.isfinite(gradient).all() and np.isfinite(normals.data).all()):
        return None
    unit = np.abs(gradient).max() or 1.0

    # What the rows leave of the gradient has a rising and a falling part. Each is minimised, unless
    # a bound or integrality stops the variable from following it.
    held = [domain.discrete | (room < _BINDS) for room in (x - domain.lower, domain.upper - x)]
    identity = sparse.eye_array(x.size)
    least = np.concatenate([np.where(program.equality[rows], -np.inf, 0), np.zeros(2 * x.size)])
    balance = sparse.csc_array(sparse.hstack([normals.T, -identity, identity]))
    found = milp(
        np.concatenate([np.zeros(rows.size), ~held[0], ~held[1]]),
        constraints=LinearConstraint(balance, -gradient / unit, -gradient / unit),
        bounds=Bounds(least, np.inf),
        options={"time_limit": _SECONDS},
    )
    if found.x is None or found.x[rows.size :][~np.concatenate(held)].max(initial=0) > _STATIONARY:
        return None
    rises = model.sense * model.rise_of_row[rows] * unit * found.x[: rows.size]
    prices = np.bincount(model.constraint_of_row[rows], rises, len(result.constraints))
    return [float(price) for price in prices]
