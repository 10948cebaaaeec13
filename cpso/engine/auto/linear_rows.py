"""The linear rows of a program, and what they imply for bounds."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack

from cpso.analysis.lifting import rows_with_corners
from cpso.engine.auto.workspace import Workspace
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Bounds, Floats

_PASSES = 6
_PRECISION = 1e-9


class LinearRows:
    """`matrix @ x <= limits`, with equality where `equality` says so."""

    def __init__(self, space: Workspace, derivatives: Derivatives) -> None:
        """`derivatives` may be a lifted program's: rows with extra variables are left out."""
        self.space = space
        size, count, box = space.domain.size, space.program.row_count, space.sampler.first
        x = np.zeros(derivatives.size)
        x[:size] = np.clip(0.0, box.lower, box.upper)
        matrix = derivatives.matrix(derivatives.slopes(x))
        limits = matrix @ x - derivatives.values(x)
        usable = ~derivatives.nonlinear & np.isfinite(limits)
        usable[derivatives.rows[derivatives.columns >= size]] = False
        rows = np.flatnonzero(usable[1 : 1 + count] & ~rows_with_corners(space.program))
        self.matrix = csr_array(matrix[1 + rows][:, :size])
        self.matrix.eliminate_zeros()
        self.limits: Floats = limits[1 + rows]
        self.equality = space.program.equality[rows]
        self.slack = _PRECISION * (space.spread[1 + rows] + np.abs(self.limits))
        self.is_all = rows.size == count
        space.meter.spend(800 + self.matrix.nnz / 5)

    @cached_property
    def one_sided(self) -> tuple[coo_array, Floats, Floats]:
        """The matrix, limits and rounding slack with each equality as two inequalities."""
        both = self.equality
        matrix = coo_array(vstack([self.matrix, -self.matrix[both]]))
        return (
            matrix,
            np.append(self.limits, -self.limits[both]),
            np.append(self.slack, self.slack[both]),
        )

    def narrowed(self, lower: Floats, upper: Floats, passes: int = _PASSES) -> Bounds | None:
        """The finite bounds that the rows leave, or None if they leave no point."""
        matrix, limits, slack = self.one_sided
        rows, columns, data = matrix.row, matrix.col, matrix.data
        rising, domain = data > 0, self.space.domain
        for _ in range(passes if data.size else 0):
            self.space.meter.work += 50 + 0.04 * data.size
            end = np.where(rising, lower[columns], upper[columns])
            room = limits - np.bincount(rows, data * end, limits.size)
            if (room < -slack).any():
                return None
            reach = end + np.maximum(room, 0.0)[rows] / data
            whole = (slack[rows] / data + np.copysign(1e-7, data)) * domain.discrete[columns]
            low, high = lower.copy(), upper.copy()
            np.minimum.at(high, columns[rising], (reach + whole)[rising])
            np.maximum.at(low, columns[~rising], (reach + whole)[~rising])
            if domain.has_discrete:
                low, high = domain.around(low)[1], domain.around(high)[0]
                if (low > high)[domain.discrete].any():
                    return None
            settled = (high - low >= 0.5 * (upper - lower)).all()
            lower, upper = np.minimum(low, high), np.maximum(low, high)
            if settled:
                break
        return lower, upper
