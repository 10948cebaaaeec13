"""IPOPT, through CasADi: sparse, with second derivatives, and steadier from a poor start."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import casadi
import numpy as np

from cpso.evaluation.derivatives import Derivatives
from cpso.model.arrays import Floats
from cpso.model.pausing import Pause
from cpso.solvers.outcome import Outcome, Status
from cpso.solvers.scaled import Scaled
from cpso.solvers.waiting import aside

_ca: Any = casadi
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    # Scale each matrix afresh. The first one's scaling can delay every pivot of a later one.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 7,
    "mumps_pivot_order": 6,  # QAMD: the default is quadratic in the length of a full row
}
_OURS = {
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_iter": 8,
    "nlp_scaling_method": "none",
    "min_refinement_steps": 0,  # it still refines a step whose residual is large
}
# This one stays near its start, and strictly inside the bounds.
_ADAPTIVE = _OURS | {
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
}
Strategy = Literal["adaptive", "capped", "monotone", "default"]
_STRATEGIES: dict[Strategy, dict[str, Any]] = {
    "adaptive": _ADAPTIVE,
    # Constraints that switch variables off leave no interior, and there a free barrier soars.
    "capped": _ADAPTIVE | {"mu_max": 0.1},
    "monotone": _OURS | {"mu_strategy": "monotone", "bound_relax_factor": 1e-12},
    "default": {},
}
_STATUS = {
    "Solve_Succeeded": Status.CONVERGED,
    "Solved_To_Acceptable_Level": Status.CONVERGED,
    "Feasible_Point_Found": Status.CONVERGED,
    "Maximum_Iterations_Exceeded": Status.LIMIT,
    "Diverging_Iterates": Status.LIMIT,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
}
_LARGE = 500  # variables and rows; from here on, one factorisation may take too long to wait for
_ROOM = 1e-10  # an interior method needs some, also between x <= y and y <= x
_SHORT_OF_A_BOUND = 1e-6  # it ends about this near to those that bind

Watcher = Callable[[Callable[[], Floats]], bool]
"""Is called at each iteration, with a way to get the point. Returns whether to go on."""


class Ipopt:
    """Built once for a program. The scaling of each solve is passed as parameters."""

    def __init__(self, derivatives: Derivatives, exact_hessian: bool, strategy: Strategy) -> None:
        self.room = _ROOM * (strategy in ("adaptive", "capped"))
        self.is_default = strategy == "default"
        self.is_large = derivatives.size + derivatives.height > _LARGE
        self.callback = _Callback(derivatives.size)
        problem, functions = _scaled_functions(derivatives, exact_hessian, self.callback)
        hessian = {"hessian_approximation": "exact" if exact_hessian else "limited-memory"}
        options = {
            "ipopt": _OPTIONS | _STRATEGIES[strategy] | hessian,
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        self.solver = _ca.nlpsol("ipopt", "ipopt", problem, options | functions)

    def __call__(self, problem: Scaled, watch: Watcher, pause: Pause) -> Outcome:
        low, high = np.zeros((2, problem.origin.size))
        low[problem.free], high[problem.free] = problem.low, problem.high
        moves = problem.moves[1:]
        equality = problem.equality & moves
        # It refuses more equalities than variables, though they may only repeat each other.
        room = np.where(equality, _ROOM * (equality.sum() > problem.free.size), self.room)
        # IPOPT moves a start off its bounds by a share of their size, so the origin matters.
        shift = problem.origin * (problem.unit == 1) * self.is_default
        arguments = {
            "p": np.concatenate([problem.origin - shift, problem.unit, problem.row_unit]),
            "x0": shift,
            "lbx": low + shift,
            "ubx": high + shift,
            "lbg": np.where(equality, -room, -np.inf),
            "ubg": np.where(moves, room, np.inf),
        }
        callback, inputs = self.callback, {k: _ca.DM(v.tolist()) for k, v in arguments.items()}

        def watch_steps(y: Any) -> bool:
            return watch(lambda: problem.point((y.full().ravel() - shift)[problem.free]))

        def solve(watch_steps: Callable[[Any], bool]) -> Any:
            callback.watch, callback.stopped_at = watch_steps, None
            return self.solver(**inputs)

        if self.is_large:
            solution = aside(solve, watch_steps, pause)
        else:
            with _keeping_interrupts(callback.errors):
                solution = solve(watch_steps)
        if callback.stopped_at is not None:
            return Outcome(problem.point((callback.stopped_at - shift)[problem.free]), Status.LIMIT)
        y, pull, duals = (
            np.nan_to_num(solution[k].full().ravel()) for k in ("x", "lam_x", "lam_g")
        )
        y = y - shift
        y = np.where(y - low < np.minimum(-1e-3 * pull, _SHORT_OF_A_BOUND), low, y)
        y = np.where(high - y < np.minimum(1e-3 * pull, _SHORT_OF_A_BOUND), high, y)
        status = _STATUS.get(self.solver.stats()["return_status"], Status.FAILED)
        return Outcome(problem.point(y[problem.free]), status, problem.unscaled(duals))


def _scaled_functions(
    derivatives: Derivatives, exact_hessian: bool, callback: Any
) -> tuple[Any, dict[str, Any]]:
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

    # IPOPT's own callback is silent while it restores feasibility. This one is part of a derivative
    # that every iteration needs, and ends the solve by making that not a number.
    go_on = callback(y)
    gradient = _ca.densify(_finite(derivatives.gradient_function(x)) * unit * first)
    jacobian = rescaled(derivatives.jacobian_function(x), others, unit)
    if jacobian.nnz():
        jacobian *= go_on
    else:
        gradient *= go_on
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

    def __init__(self, variables: int) -> None:
        _ca.Callback.__init__(self)
        self.variables = variables
        self.watch: Callable[[Any], bool] = lambda _: True
        self.errors: list[BaseException] = []
        self.stopped_at: Floats | None = None
        self.construct("watch", {})

    def get_sparsity_in(self, _: int) -> Any:
        return _ca.Sparsity.dense(self.variables)

    def eval(self, state: Any) -> list[float]:
        try:
            if self.stopped_at is None and not self.errors and self.watch(state[0]):
                return [1.0]
        except BaseException as error:
            self.errors.append(error)
        self.stopped_at = np.nan_to_num(state[0].full().ravel())
        return [np.nan]
