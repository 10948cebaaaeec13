"""SciPy's SLSQP: dense, and the quickest on small programs."""

import warnings

import numpy as np
from scipy.linalg import qr
from scipy.optimize import Bounds, minimize

from cpso.engine.refine.scaled import UNDEFINED, Scaled
from cpso.engine.work import Meter
from cpso.model.arrays import Floats, Ints

_PRECISION = 1e-10


def iteration_work(variables: int, rows: int) -> float:
    return 40 + 0.08 * variables * (variables + rows) + 2e-4 * variables**2 * (2 * variables + rows)


def slsqp(problem: Scaled, meter: Meter, per_point: float, iterations: int) -> tuple[Floats, bool]:
    """The last point, and whether it passed the solver's test of optimality."""
    outputs = _Outputs(problem, meter, per_point)
    constraints = [
        {
            "type": kind,
            "fun": lambda y, rows=rows: outputs.values(y)[rows],
            "jac": lambda y, rows=rows: outputs.slopes(y)[rows],
        }
        for kind, rows in (("eq", outputs.equalities), ("ineq", outputs.inequalities))
        if rows.start < rows.stop
    ]
    meter.spend(320 + 3 * problem.free.size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of steps past a bound by a rounding error
        result = minimize(  # type: ignore[call-overload]
            lambda y: outputs.values(y).item(0),
            np.zeros(problem.free.size),
            jac=lambda y: outputs.slopes(y)[0].copy(),
            method="SLSQP",
            bounds=Bounds(problem.low, problem.high),
            constraints=constraints,
            options={"maxiter": iterations, "ftol": _PRECISION},
        )
    end = result.x if np.isfinite(result.x).all() else np.nan_to_num(result.x)
    return problem.point(end), result.status == 0


class _Outputs:
    """The objective, the equalities and the inequalities, with SLSQP's signs.

    SciPy asks for the three in turn at each point, so they are worked out together and kept.
    """

    def __init__(self, problem: Scaled, meter: Meter, per_point: float) -> None:
        self.problem, self.meter = problem, meter
        equalities, inequalities, signs = _sort_rows(problem)
        self.rows = np.concatenate([[0], equalities, inequalities])
        self.equalities = slice(1, 1 + equalities.size)
        self.inequalities = slice(1 + equalities.size, self.rows.size)
        self.signs, self.room = np.ones(self.rows.size), np.zeros(self.rows.size)
        self.signs[self.inequalities], self.room[self.inequalities] = signs, 1e-12
        self.offset = np.zeros(problem.row_unit.size)
        self.offset[0] = problem.at_origin[0]
        self.value_work = 25 + 2 * per_point
        self.slope_work = iteration_work(problem.free.size, self.rows.size - 1) + 6 * per_point
        self._step = b""
        self._x = problem.origin
        self._values: Floats | None = None
        self._slopes: Floats | None = None

    def _move_to(self, y: Floats) -> None:
        if (step := y.tobytes()) != self._step:
            self._step, self._x = step, self.problem.point(y)
            self._values = self._slopes = None

    def values(self, y: Floats) -> Floats:
        self._move_to(y)
        if self._values is None:
            self.meter.spend(self.value_work, 1)
            scaled = (self.problem.values(self._x) - self.offset) / self.problem.row_unit
            if not np.maximum.reduce(np.abs(scaled)) < UNDEFINED:
                scaled = np.full(scaled.size, UNDEFINED)
            self._values = self.signs * scaled[self.rows] + self.room
        return self._values

    def slopes(self, y: Floats) -> Floats:
        self._move_to(y)
        if self._slopes is None:
            self.meter.spend(self.slope_work)
            self._slopes = self.signs[:, None] * self.problem.dense_slopes(self._x)[self.rows]
        return self._slopes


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
