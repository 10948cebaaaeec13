"""SciPy's SLSQP: dense, and the quickest on small programs."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr

from cpso.model.arrays import Floats, Ints
from cpso.solvers.outcome import Outcome, Status
from cpso.solvers.scaled import UNDEFINED, Scaled
from cpso.solvers.slsqp_loop import DenseProgram, from_zero

_PRECISION = 1e-10
_ROOM = 1e-12  # for an inequality, so that one that repeats an equality is not in conflict with it
_DEPENDENT = 1e-11
_STATUS = {0: Status.CONVERGED, 4: Status.INFEASIBLE, 9: Status.LIMIT}

Watcher = Callable[[int | None], None]
"""Is told of each evaluation: of values (None), or of the Jacobian of so many rows."""


def slsqp(problem: Scaled, iterations: int, watch: Watcher) -> Outcome:
    outputs = _Outputs(problem, watch)
    counts = outputs.equalities, outputs.rows.size - 1
    program = DenseProgram(outputs.values, outputs.jacobian, *counts, problem.low, problem.high)
    y, multipliers, mode = from_zero(program, iterations, _PRECISION)
    pulls = -outputs.signs[1:] * _finite(multipliers)
    duals = np.bincount(outputs.rows[1:] - 1, pulls, problem.equality.size).astype(float)
    status = _STATUS.get(mode, Status.FAILED)
    return Outcome(problem.point(_finite(y)), status, problem.unscaled(duals))


def _finite(numbers: Floats) -> Floats:
    return numbers if np.isfinite(numbers).all() else np.nan_to_num(numbers)


class _Outputs:
    """The objective, the equalities and the inequalities, with SLSQP's signs.

    SciPy asks for the three in turn at each point, so they are worked out together and kept.
    """

    def __init__(self, problem: Scaled, watch: Watcher) -> None:
        self.problem, self.watch = problem, watch
        equalities, inequalities, signs = _sort_rows(problem)
        self.rows = np.concatenate([[0], equalities, inequalities])
        self.equalities = equalities.size
        self.signs, self.room = np.ones(self.rows.size), np.zeros(self.rows.size)
        self.signs[1 + equalities.size :], self.room[1 + equalities.size :] = signs, _ROOM
        self.offset = np.zeros(problem.row_unit.size)
        self.offset[0] = problem.at_origin[0]
        self._step = b""
        self._x = problem.origin
        self._values: Floats | None = None
        self._jacobian: Floats | None = None

    def _move_to(self, y: Floats) -> None:
        if (step := y.tobytes()) != self._step:
            self._step, self._x = step, self.problem.point(y)
            self._values = self._jacobian = None

    def values(self, y: Floats) -> Floats:
        self._move_to(y)
        if self._values is None:
            self.watch(None)
            problem = self.problem
            scaled = (problem.derivatives.values(self._x) - self.offset) / problem.row_unit
            if not np.maximum.reduce(np.abs(scaled)) < UNDEFINED:
                scaled = (problem.values(self._x) - self.offset) / problem.row_unit
                if not np.abs(scaled).max() < UNDEFINED:
                    scaled = np.full(scaled.size, UNDEFINED)
            self._values = self.signs * scaled[self.rows] + self.room
        return self._values

    def jacobian(self, y: Floats) -> Floats:
        self._move_to(y)
        if self._jacobian is None:
            self.watch(self.rows.size - 1)
            self._jacobian = self.signs[:, None] * self.problem.dense_jacobian(self._x)[self.rows]
        return self._jacobian


def _sort_rows(problem: Scaled) -> tuple[Ints, Ints, Floats]:
    """Equalities, inequalities and the inequalities' signs, as SLSQP can take them.

    It fails on equalities that repeat one another, so those become pairs of inequalities.
    """
    equalities = 1 + np.flatnonzero(problem.equality & problem.moves[1:])
    inequalities = 1 + np.flatnonzero(~problem.equality & problem.moves[1:])
    repeated = equalities[:0]
    if equalities.size:
        slopes = problem.dense_jacobian(problem.origin)[equalities]
        triangle, order = qr(slopes.T, mode="r", pivoting=True, check_finite=False)
        rank = int((np.abs(np.diagonal(triangle)) > _DEPENDENT).sum())
        equalities, repeated = equalities[order[:rank]], equalities[order[rank:]]
    signs = np.repeat([-1.0, 1.0], [inequalities.size + repeated.size, repeated.size])
    return equalities, np.concatenate([inequalities, repeated, repeated]), signs
