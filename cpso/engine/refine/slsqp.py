"""SciPy's SLSQP: dense, and the quickest on small programs."""

import warnings

import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize

from cpso.arrays import Floats, Ints
from cpso.engine.refine.scaled import UNDEFINED, Scaled
from cpso.engine.work import Meter

_PRECISION = 1e-10


def iteration_work(variables: int, rows: int) -> float:
    return 40 + 0.08 * variables * (variables + rows) + 2e-4 * variables**2 * (2 * variables + rows)


def slsqp(problem: Scaled, meter: Meter, per_point: float, iterations: int) -> tuple[Floats, bool]:
    """The last point, and whether it passed the solver's test of optimality."""
    equalities, inequalities, signs = _sort_rows(problem)
    per_iteration = iteration_work(problem.free.size, equalities.size + inequalities.size)
    offset = np.zeros(problem.row_unit.size)
    offset[0] = problem.at_origin[0]
    value_cache: dict[bytes, Floats] = {}
    slope_cache: dict[bytes, Floats] = {}

    def values(y: Floats) -> Floats:
        if (found := value_cache.get(key := y.tobytes())) is None:
            meter.spend(25 + 2 * per_point, 1)
            found = (problem.values(problem.point(y)) - offset) / problem.row_unit
            if not np.abs(found).max() < UNDEFINED:
                found = np.full(found.size, UNDEFINED)
            value_cache.clear()
            value_cache[key] = found
        return found

    def slopes(y: Floats) -> Floats:
        if (found := slope_cache.get(key := y.tobytes())) is None:
            meter.spend(per_iteration + 6 * per_point)
            slope_cache.clear()
            found = slope_cache[key] = problem.dense_slopes(problem.point(y))
        return found

    constraints = [
        {
            "type": kind,
            "fun": lambda y, rows=rows, sign=sign, room=room: sign * values(y)[rows] + room,
            "jac": lambda y, rows=rows, sign=sign: sign[:, None] * slopes(y)[rows],
        }
        for kind, rows, sign, room in (
            ("eq", equalities, np.ones(equalities.size), 0.0),
            ("ineq", inequalities, signs, 1e-12),
        )
        if rows.size
    ]
    meter.spend(320 + 3 * problem.free.size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of steps past a bound by a rounding error
        result = minimize(  # type: ignore[call-overload]
            lambda y: values(y)[0],
            np.zeros(problem.free.size),
            jac=lambda y: slopes(y)[0].copy(),
            method="SLSQP",
            bounds=list(zip(problem.low.tolist(), problem.high.tolist(), strict=True)),
            constraints=constraints,
            options={"maxiter": iterations, "ftol": _PRECISION},
        )
    return problem.point(np.nan_to_num(result.x)), result.status == 0


def _sort_rows(problem: Scaled) -> tuple[Ints, Ints, Floats]:
    """Equalities, inequalities and the inequalities' signs, as SLSQP can take them.

    It fails on equalities that repeat one another, so those become pairs of inequalities.
    """
    equalities = 1 + np.flatnonzero(problem.equality & problem.moves[1:])
    inequalities = 1 + np.flatnonzero(~problem.equality & problem.moves[1:])
    repeated = equalities[:0]
    if equalities.size:
        slopes = problem.dense_slopes(problem.origin)[equalities]
        triangle, order = qr(slopes.T, mode="r", pivoting=True, check_finite=False)
        rank = int((np.abs(np.diagonal(triangle)) > 1e-11).sum())
        equalities, repeated = equalities[order[:rank]], equalities[order[rank:]]
    signs = np.repeat([-1.0, 1.0], [inequalities.size + repeated.size, repeated.size])
    return equalities, np.concatenate([inequalities, repeated, repeated]), signs
