"""IPOPT, through CasADi: sparse, with second derivatives, and steadier from a poor start."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import casadi
import numpy as np

from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats
from cpso.solvers.outcome import Outcome, Status
from cpso.solvers.scaled import Scaled

_ca: Any = casadi
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_iter": 8,
    "nlp_scaling_method": "none",
    "mumps_pivot_order": 6,  # QAMD: the default is quadratic in the length of a full row
}
# The first stays near its start and strictly inside the bounds. The second is IPOPT as it comes.
_ADAPTIVE = {
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
}
_MONOTONE = {"mu_strategy": "monotone", "bound_relax_factor": 1e-10}
_STATUS = {
    "Solve_Succeeded": Status.CONVERGED,
    "Solved_To_Acceptable_Level": Status.CONVERGED,
    "Feasible_Point_Found": Status.CONVERGED,
    "User_Requested_Stop": Status.LIMIT,
    "Maximum_Iterations_Exceeded": Status.LIMIT,
    "Diverging_Iterates": Status.LIMIT,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
}
_ROOM = 1e-10  # an interior method needs some, also between x <= y and y <= x
_SHORT_OF_A_BOUND = 1e-6  # it ends about this near to those that bind

Watcher = Callable[[Callable[[], Floats]], bool]
"""Is called at each iteration, with a way to get the point. Returns whether to go on."""


class Ipopt:
    """Built once for a program. The scaling of each solve is passed as parameters."""

    def __init__(self, derivatives: Derivatives, exact_hessian: bool, adaptive: bool) -> None:
        self.callback = _Callback(derivatives.size, derivatives.height - 1)
        problem, functions = _scaled_functions(derivatives, exact_hessian)
        hessian = {"hessian_approximation": "exact" if exact_hessian else "limited-memory"}
        options = {
            "ipopt": _OPTIONS | (_ADAPTIVE if adaptive else _MONOTONE) | hessian,
            "iteration_callback": self.callback,
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        self.solver = _ca.nlpsol("ipopt", "ipopt", problem, options | functions)

    def __call__(self, problem: Scaled, watch: Watcher) -> Outcome:
        low, high = np.zeros((2, problem.origin.size))
        low[problem.free], high[problem.free] = problem.low, problem.high
        moves = problem.moves[1:]
        equality = problem.equality & moves
        # It refuses more equalities than variables, though they may only repeat each other.
        room = _ROOM * (~equality | (equality.sum() > problem.free.size))
        arguments = {
            "p": np.concatenate([problem.origin, problem.unit, problem.row_unit]),
            "lbx": low,
            "ubx": high,
            "lbg": np.where(equality, -room, -np.inf),
            "ubg": np.where(moves, room, np.inf),
        }
        callback = self.callback
        callback.watch = lambda y: watch(lambda: problem.point(y.full().ravel()[problem.free]))
        with _keeping_interrupts(callback.errors):
            solution = self.solver(**{name: _ca.DM(v.tolist()) for name, v in arguments.items()})
        y, pull, duals = (
            np.nan_to_num(solution[k].full().ravel()) for k in ("x", "lam_x", "lam_g")
        )
        y = np.where(y - low < np.minimum(-1e-3 * pull, _SHORT_OF_A_BOUND), low, y)
        y = np.where(high - y < np.minimum(1e-3 * pull, _SHORT_OF_A_BOUND), high, y)
        status = _STATUS.get(self.solver.stats()["return_status"], Status.FAILED)
        return Outcome(problem.point(y[problem.free]), status, problem.unscaled(duals))


def _scaled_functions(derivatives: Derivatives, exact_hessian: bool) -> tuple[Any, dict[str, Any]]:
    """The problem in scaled units, and its derivatives from those that are already built."""
    size, height, symbol = derivatives.size, derivatives.height, _ca.MX.sym
    y, p = symbol("y", size), symbol("p", 2 * size + height)
    origin, unit, row_unit = _ca.vertsplit(p, [0, size, 2 * size, 2 * size + height])
    x, per_row = origin + unit * y, 1 / row_unit
    objective, residuals = _ca.vertsplit(derivatives.value_function(x) * per_row, [0, 1, height])
    first, others = _ca.vertsplit(per_row, [0, 1, height])

    def rescaled(matrix: Any, left: Any, right: Any) -> Any:
        if not matrix.nnz():
            return matrix
        return _ca.mtimes(_ca.mtimes(_ca.diag(left), _finite(matrix)), _ca.diag(right))

    gradient = _ca.densify(_finite(derivatives.gradient_function(x)) * unit * first)
    jacobian = rescaled(derivatives.jacobian_function(x), others, unit)
    functions = {
        "grad_f": _ca.Function("nlp_grad_f", [y, p], [objective, gradient]),
        "jac_g": _ca.Function("nlp_jac_g", [y, p], [residuals, jacobian]),
    }
    if exact_hessian:
        weights = [symbol("objective"), symbol("rows", height - 1)]
        hessian = derivatives.hessian_function(x, _ca.vcat(weights) * per_row)
        functions["hess_lag"] = _ca.Function(
            "nlp_hess_l", [y, p, *weights], [rescaled(hessian, unit, unit)]
        )
    return {"x": y, "p": p, "f": objective, "g": residuals}, functions


def _finite(matrix: Any) -> Any:
    """A derivative that is not a number, as 0 times infinity is, counts as zero."""
    entries = _ca.sparsity_cast(matrix, _ca.Sparsity.dense(matrix.nnz(), 1))
    kept = _ca.MX.binary(_ca.OP_IF_ELSE_ZERO, _ca.fabs(entries) < np.inf, entries)
    return _ca.sparsity_cast(_ca.densify(kept), matrix.sparsity())


@contextmanager
def _keeping_interrupts(errors: list[BaseException]) -> Iterator[None]:
    """Raises the first of `errors` at the end. CasADi would swallow what Ctrl-C raises."""
    handler = signal.getsignal(signal.SIGINT)
    guards = callable(handler) and threading.current_thread() is threading.main_thread()

    def handle(*details: Any) -> None:
        try:
            handler(*details)  # type: ignore[misc, operator]
        except BaseException as error:
            errors.append(error)

    errors.clear()
    if guards:
        signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        if guards:
            signal.signal(signal.SIGINT, handler)
    if errors:
        raise errors[0]


class _Callback(_ca.Callback):  # type: ignore[misc]
    """An exception cannot cross IPOPT, so it is kept for after."""

    def __init__(self, variables: int, rows: int) -> None:
        _ca.Callback.__init__(self)
        self.sizes = {"f": 1, "x": variables, "lam_x": variables, "g": rows, "lam_g": rows}
        self.watch: Callable[[Any], bool] = lambda _: True
        self.errors: list[BaseException] = []
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(_ca.nlpsol_n_out())

    def get_n_out(self) -> int:
        return 1

    def get_sparsity_in(self, index: int) -> Any:
        size = self.sizes.get(_ca.nlpsol_out(index))
        return _ca.Sparsity(0, 0) if size is None else _ca.Sparsity.dense(size)

    def eval(self, state: Any) -> list[int]:
        try:
            return [int(not self.watch(state[0]) or bool(self.errors))]
        except BaseException as error:
            self.errors.append(error)
            return [1]
