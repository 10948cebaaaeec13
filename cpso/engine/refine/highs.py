"""Linear and mixed-integer linear programs, solved by HiGHS."""

from typing import Any

import highspy
import numpy as np
from scipy.sparse import csr_array

from cpso.engine.work import Meter
from cpso.model.arrays import Bounds, Floats, Mask

_highspy: Any = highspy
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 1e-5,
    "mip_abs_gap": 1e-9,
    # These cost more than they find on the many small programs solved here.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}


class LinearProgram:
    """Keeps its basis, so solving again with other costs or bounds is quick."""

    def __init__(
        self,
        matrix: csr_array,
        row_bounds: Bounds,
        meter: Meter,
        integer: Mask | None = None,
    ) -> None:
        self.meter = meter
        self.highs = _highspy.Highs()
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)
        height, width = matrix.shape
        self.columns = np.arange(width, dtype=np.int32)
        self.size = height + width + matrix.nnz / 4
        self.mixed = integer is not None and bool(integer.any())
        self.highs.addVars(width, np.zeros(width), np.zeros(width))
        self.highs.addRows(
            height, *row_bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        if integer is not None:
            self.highs.changeColsIntegrality(width, self.columns, integer.astype(np.uint8))
        self.proved = False
        """Whether the last solve ended with an optimum, or with a proof that there is none."""

    def solve(self, cost: Floats, bounds: Bounds, nodes: int = 500, seed: int = 0) -> Floats | None:
        """The best solution within so many nodes, if any."""
        highs, meter = self.highs, self.meter
        highs.changeColsCost(cost.size, self.columns, cost)
        highs.changeColsBounds(cost.size, self.columns, *bounds)
        highs.setOptionValue("mip_max_nodes", nodes)
        highs.setOptionValue("random_seed", seed)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(meter.run.seconds_left(), 0.01))
        interruptions: list[BaseException] = []

        def poll(event: Any) -> None:
            try:
                meter.run.poll()
            except BaseException as interruption:  # it cannot cross HiGHS, and is raised below
                interruptions.append(interruption)
                event.interrupt()

        hook = highs.cbMipInterrupt if self.mixed else highs.cbSimplexInterrupt
        hook.subscribe(poll)
        if highs.run() == _highspy.HighsStatus.kError:
            # HiGHS has one thread pool a process, which the caller's own use may have sized.
            highs.setOptionValue("threads", 0)
            highs.run()
        hook.unsubscribe(poll)
        if interruptions:
            raise interruptions[0]
        info, status = highs.getInfo(), _highspy.HighsModelStatus
        pivots = max(info.simplex_iteration_count, 0)
        if self.mixed:
            explored = max(info.mip_node_count, 0)
            meter.spend(800 + self.size + pivots * (60 + self.size / 100) + 120 * explored)
        else:
            meter.spend(300 + 0.3 * self.size + pivots * (5 + self.size / 600))
        self.proved = highs.getModelStatus() in (status.kOptimal, status.kInfeasible)
        if info.primal_solution_status != _highspy.kSolutionStatusFeasible:
            return None
        return np.array(highs.getSolution().col_value)
