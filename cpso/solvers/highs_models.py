"""Builds HiGHS models, and solves those that it cannot be stopped in. Runs in the sidecar too."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np

from cpso.model.arrays import Bounds, Floats, Mask
from cpso.solvers.messages import Channel, Report

_highspy: Any = highspy
_Status = _highspy.HighsModelStatus
_OPTIONS = {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12, "mip_abs_gap": 1e-9}
_CHECKS_BETWEEN_REPORTS = 200

Compressed = tuple[Any, Any, Floats]
"""Where each row starts, the entries' columns, and their values."""


def compressed(matrix: Any) -> Compressed:
    """Of a matrix in SciPy's CSR form."""
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def loaded(shape: tuple[int, int], matrix: Compressed, limits: Bounds) -> tuple[Any, bool]:
    """A model with these rows, and whether HiGHS took every entry as it is."""
    highs = _highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.addVars(shape[1], np.zeros(shape[1]), np.zeros(shape[1]))
    status = highs.addRows(shape[0], *limits, matrix[2].size, *matrix)
    return highs, status == _highspy.HighsStatus.kOk


@dataclass(frozen=True)
class HighsTask:
    """A mixed-integer linear program, or a convex quadratic one."""

    shape: tuple[int, int]
    matrix: Compressed
    limits: Bounds
    bounds: Bounds
    cost: Floats
    integer: Mask
    seconds: float
    offset: float = 0.0
    hessian: Compressed | None = None
    """Its upper triangle."""
    start: Floats | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def run(self, channel: Channel) -> Report:
        highs, exact = loaded(self.shape, self.matrix, self.limits)
        count = self.cost.size
        columns = np.arange(count, dtype=np.int32)
        statuses = [
            highs.changeColsCost(count, columns, self.cost),
            highs.changeColsBounds(count, columns, *self.bounds),
            highs.changeObjectiveOffset(self.offset),
        ]
        if self.hessian:
            triangle = _highspy.HessianFormat.kTriangular
            statuses.append(highs.passHessian(count, self.hessian[2].size, triangle, *self.hessian))
        if not exact or _highspy.HighsStatus.kError in statuses:
            return Report(ended=True)
        if mixed := bool(self.integer.any()):
            highs.changeColsIntegrality(count, columns, self.integer.astype(np.uint8))
            if self.start is not None:
                highs.setSolution(count, columns, self.start)
            _report_progress(highs, channel)
        for name, value in {"time_limit": self.seconds, **self.options}.items():
            highs.setOptionValue(name, value)
        highs.run()

        info, status, solution = highs.getInfo(), highs.getModelStatus(), highs.getSolution()
        pivots, is_optimal = max(info.simplex_iteration_count, 0), status == _Status.kOptimal
        found = info.primal_solution_status == _highspy.kSolutionStatusFeasible
        points = [np.array(solution.col_value)] if found and (mixed or is_optimal) else []
        bound = np.inf if status == _Status.kInfeasible else -np.inf
        if is_optimal and mixed:
            bound = info.mip_dual_bound
        duals = -np.array(solution.row_dual) if is_optimal and not mixed else None
        return Report(True, bound, points, duals, pivots=pivots)


def _report_progress(highs: Any, channel: Channel) -> None:
    points: list[Floats] = []
    checks, stopped = 0, False

    def check(event: Any) -> None:
        nonlocal checks, stopped
        checks += 1
        if not stopped and (points or checks % _CHECKS_BETWEEN_REPORTS == 0):
            stopped = (
                channel(Report(bound=event.data_out.mip_dual_bound, points=points[-1:])) is None
            )
            points.clear()
        if stopped:
            event.interrupt()

    highs.cbMipImprovingSolution.subscribe(
        lambda e: points.append(np.array(e.data_out.mip_solution))
    )
    highs.cbMipInterrupt.subscribe(check)
