"""Moves a nearly feasible point onto its constraints, to the precision of the arithmetic."""

import numpy as np

from cpso.engine.core import work
from cpso.engine.core.work import Meter
from cpso.model.arrays import Floats, Mask
from cpso.solvers.least_norm import least_norm
from cpso.solvers.scaled import Scaled
from cpso.tolerances import ROUNDING

_ON_A_BOUND = 1e-9  # units; a variable this near is put on it
_AFFORDABLE = 1e-7  # unless that costs more than this share of the objective
_MOST_STEPS = 25
_PROGRESS, _MOST_FAILURES = 0.7, 2  # a step fails unless it leaves at most this share


def project(problem: Scaled, x: Floats, allowance: Floats, meter: Meter) -> Floats:
    """Newton steps of least length. Gives the least violating point on the way."""
    gap = _ON_A_BOUND * problem.unit
    snapped = np.where(x - problem.lower < gap, problem.lower, x)
    snapped = np.where(problem.upper - x < gap, problem.upper, snapped)
    derivatives, equality = problem.derivatives, problem.equality
    before, after = derivatives.values(x), derivatives.values(snapped)
    if np.isfinite(after).all() and not after[0] > before[0] + _AFFORDABLE * abs(before[0]):
        x = snapped
    elif not np.isfinite(before).all():
        x = problem.inside(x)

    best, least, failures = x, np.inf, 0
    held = equality & problem.moves[1:]
    for _ in range(_MOST_STEPS):
        values = derivatives.values(x)
        violation = problem.violation(values)
        failures += not violation < _PROGRESS * least
        if violation < least:
            best, least = x, violation
        excess = np.where(equality, np.abs(values[1:]), values[1:])
        if violation < ROUNDING and (excess <= allowance).all():
            return x
        if violation == np.inf or failures > _MOST_FAILURES:
            break
        held |= (excess > -violation * problem.row_unit[1:]) & problem.moves[1:]
        meter.spend(work.projection_step(derivatives.columns.size, x.size), 1)
        x = _step(problem, x, values, held)
    return best


def _step(problem: Scaled, x: Floats, values: Floats, held: Mask) -> Floats:
    rows, free, unit = 1 + np.flatnonzero(held), problem.free, problem.unit[problem.free]
    normals = problem.jacobian(x)[rows]
    # An inequality is aimed a few rounding errors inside, as large terms round past the tolerance.
    inside = ROUNDING / 10 * (abs(normals) @ np.abs(x[free] / unit)) * ~problem.equality[held]
    wanted = -values[rows] / problem.row_unit[rows] - inside
    loose = ((x > problem.lower) & (x < problem.upper))[free]
    step = np.zeros(free.size)
    step[loose] = least_norm(normals[:, loose], wanted)
    missed = np.abs(normals @ step - wanted).max(initial=0)
    if not loose.all() and missed > np.abs(wanted).max(initial=0) / 2:
        step = least_norm(normals, wanted)
    moved = x.copy()
    moved[free] += step * unit
    return np.minimum(np.maximum(moved, problem.lower), problem.upper)
