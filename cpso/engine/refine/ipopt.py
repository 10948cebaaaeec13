"""IPOPT, through CasADi: sparse, with second derivatives, and steadier from a poor start."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from cpso.analysis.effort import Effort
from cpso.engine.refine.scaled import Scaled
from cpso.engine.work import Meter
from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats

_ca: Any = casadi
_SHOW_WORK = 250_000  # a long solve shows its point this often
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")


def iteration_work(derivatives: Derivatives, effort: Effort) -> float:
    hessian = effort.hessian_entries if effort.hessian_is_affordable else 0.0
    entries = derivatives.columns.size + hessian / 4
    return 260 + derivatives.size + derivatives.height + 0.17 * entries + 14 * effort.per_point


class Ipopt:
    """Built once for a program. The scaling of each solve is passed as parameters."""

    def __init__(self, derivatives: Derivatives, effort: Effort, meter: Meter) -> None:
        kind, size, height = derivatives.kind, derivatives.size, derivatives.height
        y, origin, unit = (kind.sym(name, size) for name in ("y", "origin", "unit"))
        row_unit = kind.sym("row_unit", height)
        outputs = derivatives.function.call([origin + unit * y], True, False)[0] / row_unit
        parameters = _ca.vertcat(origin, unit, row_unit)
        objective, residuals = _ca.vertsplit(outputs, [0, 1, height])
        self.watch = _Watch(size, height - 1, meter, iteration_work(derivatives, effort))
        exact = effort.hessian_is_affordable
        options = {
            "print_level": 0,
            "sb": "yes",
            "option_file_name": "",
            "tol": 1e-9,
            "acceptable_tol": 1e-7,
            "acceptable_iter": 8,
            "mu_strategy": "adaptive",
            "nlp_scaling_method": "none",
            "mumps_pivot_order": 6,  # QAMD: the default is quadratic in the length of a full row
            "bound_relax_factor": 0.0,
            "bound_push": 1e-3,
            "bound_frac": 1e-3,
            "hessian_approximation": "exact" if exact else "limited-memory",
        }
        self.solver = _ca.nlpsol(
            "ipopt",
            "ipopt",
            {"x": y, "p": parameters, "f": objective, "g": residuals},
            {
                "ipopt": options,
                "iteration_callback": self.watch,
                "print_time": False,
                "show_eval_warnings": False,
                "inputs_check": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
            },
        )
        meter.spend(5 * self.watch.per_iteration)

    def __call__(
        self, problem: Scaled, iterations: int, show: Callable[[Floats], None]
    ) -> tuple[Floats, bool]:
        """The last point, and whether it passed the solver's test of optimality."""
        low, high = np.zeros((2, problem.origin.size))
        low[problem.free], high[problem.free] = problem.low, problem.high
        moves = problem.moves[1:]
        arguments = {
            "p": np.concatenate([problem.origin, problem.unit, problem.row_unit]),
            "lbx": low,
            "ubx": high,
            "lbg": np.where(problem.equality & moves, 0.0, -np.inf),
            # An interior method needs some room, also between x <= y and y <= x.
            "ubg": np.where(moves, 1e-10 * ~problem.equality, np.inf),
        }
        self.watch.iterations_left, self.watch.unshown = iterations, 0.0
        self.watch.show = lambda y: show(problem.point(y[problem.free]))
        self.watch.meter.spend(4 * self.watch.per_iteration)
        solution = self.solver(**{name: _ca.DM(v.tolist()) for name, v in arguments.items()})
        y, pull = (np.nan_to_num(solution[name].full().ravel()) for name in ("x", "lam_x"))
        # It ends just short of the bounds that bind.
        y = np.where((y - low < -1e-3 * pull) & (y - low < 1e-6), low, y)
        y = np.where((high - y < 1e-3 * pull) & (high - y < 1e-6), high, y)
        return problem.point(y[problem.free]), self.solver.stats()["return_status"] in _CONVERGED

    def pending_interruption(self) -> BaseException | None:
        interruption, self.watch.interruption = self.watch.interruption, None
        return interruption


class _Watch(_ca.Callback):  # type: ignore[misc]
    """Counts iterations and polls. An exception cannot cross IPOPT, so it is kept for after."""

    def __init__(self, variables: int, rows: int, meter: Meter, per_iteration: float) -> None:
        _ca.Callback.__init__(self)
        self.sizes = {"f": 1, "x": variables, "lam_x": variables, "g": rows, "lam_g": rows}
        self.meter = meter
        self.per_iteration = per_iteration
        self.iterations_left = 0
        self.unshown = 0.0
        self.show: Callable[[Floats], None] = lambda _: None
        self.interruption: BaseException | None = None
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(_ca.nlpsol_n_out())

    def get_n_out(self) -> int:
        return 1

    def get_sparsity_in(self, index: int) -> Any:
        size = self.sizes.get(_ca.nlpsol_out(index))
        return _ca.Sparsity(0, 0) if size is None else _ca.Sparsity.dense(size)

    def eval(self, state: Any) -> list[int]:
        self.iterations_left -= 1
        try:
            self.meter.spend(self.per_iteration, 1)
            self.unshown += self.per_iteration
            if self.unshown > _SHOW_WORK:
                self.unshown = 0.0
                self.show(state[0].full().ravel())
        except BaseException as interruption:
            self.interruption = interruption
        return [int(self.iterations_left < 0 or self.interruption is not None)]
