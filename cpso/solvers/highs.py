"""Linear programs, solved by HiGHS in this process."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csr_array

from cpso.model.arrays import Bounds, Floats
from cpso.model.pausing import Pause
from cpso.solvers.highs_models import compressed, loaded
from cpso.solvers.outcome import Status
from cpso.solvers.waiting import result_of

_highspy: Any = highspy
_STATUS = {
    _highspy.HighsModelStatus.kOptimal: Status.CONVERGED,
    _highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
}


@dataclass(frozen=True)
class LinearSolution:
    status: Status
    pivots: int
    x: Floats | None = None
    duals: Floats | None = None
    """Positive where a row's upper limit binds."""


class LinearProgram:
    """Keeps its basis, so solving again with other costs or bounds is quick."""

    def __init__(
        self,
        matrix: csr_array,
        limits: Bounds,
        pause: Pause,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.pause = pause
        self.highs, self.is_exact = loaded(matrix.shape, compressed(matrix), limits)
        """Not exact if HiGHS dropped or refused entries: it then solves another program."""
        for name, value in (options or {}).items():
            self.highs.setOptionValue(name, value)
        self._height = matrix.shape[0]
        self.columns = np.arange(matrix.shape[1], dtype=np.int32)
        self.size = sum(matrix.shape) + matrix.nnz / 4

    def solve(self, cost: Floats, bounds: Bounds) -> LinearSolution:
        highs = self.highs
        highs.changeColsCost(cost.size, self.columns, cost)
        refused = (
            highs.changeColsBounds(cost.size, self.columns, *bounds) == _highspy.HighsStatus.kError
        )
        if refused or highs.getNumRow() != self._height:
            return LinearSolution(Status.FAILED, 0)
        self._run(highs.run)
        pivots = max(highs.getInfo().simplex_iteration_count, 0)
        status = _STATUS.get(highs.getModelStatus(), Status.FAILED)
        if status is not Status.CONVERGED:
            return LinearSolution(status if self.is_exact else Status.FAILED, pivots)
        solution = highs.getSolution()
        return LinearSolution(
            status, pivots, np.array(solution.col_value), -np.array(solution.row_dual)
        )

    def ray(self) -> Floats | None:
        """After an infeasible solve: multipliers under which the rows contradict each other."""
        _, exists, ray = self._run(self.highs.getDualRay)
        return -np.array(ray) if exists else None

    def _run(self, call: Callable[[], Any]) -> Any:
        """In a thread of its own: HiGHS sizes its pool once for each thread, the caller's too."""
        abandoned = False

        def check(event: Any) -> None:
            if abandoned:
                event.interrupt()

        self.highs.cbSimplexInterrupt.subscribe(check)
        with ThreadPoolExecutor(1) as thread:
            try:
                outcome = result_of(thread.submit(call), self.pause)
            finally:
                abandoned = True
        self.highs.cbSimplexInterrupt.unsubscribe(check)
        return outcome
