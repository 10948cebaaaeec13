"""Builds the `OptimizeResult` of `minimize` from the local descent and the global search."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from cpso.local import evaluate
from cpso.model.arrays import Floats
from cpso.optimize.descent import Descent
from cpso.optimize.monitor import Monitor, optimize_result
from cpso.optimize.solving import Formulation, Solution
from cpso.optimize.task import OBJECTIVE
from cpso.schema.result import Result, weakest_verdict

SUCCESS, LIMIT_REACHED, NOT_FEASIBLE, UNBOUNDED, NO_VALUES = range(5)
STOPPED_BY_CALLBACK = 99  # as in SciPy

_CALLBACK_MESSAGE = "`callback` raised `StopIteration`."
_LIMIT_MESSAGES = {
    "iterations": "Maximum number of iterations has been exceeded.",
    "trials": "Maximum number of function evaluations has been exceeded.",
}
# Two optima are equally good if they differ by less than this share of the objective.
_SAME_OBJECTIVE = 1e-8
_NOISE = 4  # times the estimate of a rounding error, which may be too low
# A descent that ends within this share of the best objective may only have stopped early.
_NEAR_OBJECTIVE = 1e-4
# Two points are at one optimum if they differ by less than this share of their size and path.
_SAME_POINT = 1e-2
# A violation this small is rounding, and gives the descent's point no unfair advantage.
_NEGLIGIBLE_VIOLATION = 1e-9


def is_same_optimum(descent: Descent, solution: Solution) -> bool:
    start = solution.formulation.task.box.start
    size = abs(solution.x) + abs(solution.x - start)
    return bool((abs(descent.x - solution.x) <= _SAME_POINT * (size + size.mean())).all())


def is_as_good(descent: Descent, solution: Solution) -> bool:
    """Whether the descent's point is the answer. Of equal optima, users expect the near one."""
    result, objective = solution.result, _value(solution)
    if not result.feasible or result.verdict == "unbounded":
        return False
    if descent.violation > max(result.violation or 0.0, _NEGLIGIBLE_VIOLATION):
        return False
    if is_same_optimum(descent, solution):
        return descent.objective <= objective
    if descent.objective <= objective + _SAME_OBJECTIVE * abs(objective):
        return True
    # Far along a flat valley, underflow or cancellation can make a function seem lower.
    is_open = result.verdict != "optimal" and descent.found.success
    return bool(is_open and descent.objective <= objective + _NOISE * solution.rounding_error)


def may_be_as_good(descent: Descent, solution: Solution) -> bool:
    """Whether the descent ended near another optimum, which may be as good as the answer."""
    if is_same_optimum(descent, solution) or is_as_good(descent, solution):
        return False
    objective = _value(solution)
    return abs(descent.objective - objective) <= _NEAR_OBJECTIVE * max(abs(objective), 1.0)


def stopped_answer(
    formulation: Formulation, descent: Descent, settings: dict[str, Any], seconds: float
) -> OptimizeResult:
    """SciPy's own result, for a call that ended before the global search."""
    functions, box = formulation.functions, formulation.task.box
    document = formulation.document(settings, descent.x)
    outputs = {name: functions.value(name, descent.x) for name in functions.outputs}
    point = evaluate(document, box.named(descent.x), outputs or None)
    result = Result(
        **point.model_dump(),
        verdict=weakest_verdict(point.feasible),
        outputs={name: values.tolist() for name, values in outputs.items()} or None,
        stop_reason="cancelled" if descent.is_stopped else "generations",
        generations=descent.iterations,
        evaluations=functions.objective_calls,
        elapsed=seconds,
    )
    ours = _our_fields(formulation, result) | {"x": descent.x, "fun": descent.objective}
    theirs = {"status": STOPPED_BY_CALLBACK, "message": _CALLBACK_MESSAGE, "nit": 0}
    return _Answer({**theirs, **descent.found, **ours, "success": False})


def answer(
    solution: Solution, monitor: Monitor, first: Descent | None, last: Descent | None, jac: Any
) -> OptimizeResult:
    """`first` started at `x0`, and `last` ended at the answer's optimum. They may be one."""
    formulation, x, objective = solution.formulation, solution.x, _value(solution)
    fields: dict[str, Any] = dict(last.found) if last else {}
    fields |= _our_fields(formulation, solution.result)
    if last and is_as_good(last, solution):
        if last.objective > objective and fields["gap"] is not None:
            fields["gap"] += _SAME_OBJECTIVE
        if not _keeps_the_verdict(last, solution):
            fields |= {"verdict": "feasible", "bound": None, "gap": None}
        x, objective, fields["maxcv"] = last.x, last.objective, last.violation
    if fields["bound"] is not None:  # the function and its formula round differently
        fields["bound"] = min(fields["bound"], objective)
    monitor.finish(solution.result, x, objective)

    has_converged = bool(last and last.found.success)
    status, message = _status(solution.result, monitor, has_converged), solution.message
    if status == STOPPED_BY_CALLBACK:
        message = _CALLBACK_MESSAGE
    elif monitor.stopped_by in _LIMIT_MESSAGES and status != SUCCESS:
        message = f"{_LIMIT_MESSAGES[monitor.stopped_by]} {message}"
    elif last and (formulation.task.box.lower == formulation.task.box.upper).all():
        message = last.found.get("message", message)  # SciPy says that the bounds fix everything
    fields |= {"x": x, "fun": np.float64(objective), "message": message}
    fields |= {"success": status == SUCCESS, "nit": monitor.iterations}
    # Each of SciPy's methods has its own codes for success.
    fields["status"] = fields.get("status", status) if has_converged and not status else status
    if last is not first:
        fields.pop("hess_inv", None)  # a descent that starts at the optimum learns no curvature
        if first and "hess_inv" in first.found:
            fields["hess_inv"] = _inverse_hessian(formulation, x, like=first.found["hess_inv"])
    # trust-constr has the gradient in `grad`, and the constraints' Jacobians in `jac`.
    if "grad" not in fields and (gradient := _gradient(formulation, x, jac)) is not None:
        # SciPy marks the variables that the bounds fix with NaN.
        is_unknown = np.isnan(np.asarray(fields.get("jac", 0.0), dtype=float))
        fields["jac"] = np.where(is_unknown, np.nan, gradient)
    return _Answer(fields | {"nfev": formulation.functions.objective_calls})


def _keeps_the_verdict(descent: Descent, solution: Solution) -> bool:
    """Whether what the search claims also holds for the descent's point, which is as good."""
    result = solution.result
    if descent.objective > _value(solution) + _SAME_OBJECTIVE * abs(_value(solution)):
        return False
    least = _value(solution) if result.verdict != "optimal" else result.bound
    if least is None or is_same_optimum(descent, solution):
        return True
    return descent.objective >= least - _SAME_OBJECTIVE * abs(least)


def _gradient(formulation: Formulation, x: Floats, jac: Any) -> Any:
    """Exact or the user's own. None where it would take evaluations that nobody asked for."""
    if trace := formulation.traces.get(OBJECTIVE):
        return trace.jacobian(x)[0]
    with suppress(Exception):  # a gradient that fails must not cost the caller the answer
        if jac is True:
            return np.reshape(formulation.functions.returned(x)[1], x.shape)
        if callable(jac):
            return np.reshape(jac(x.copy(), *formulation.task.objective.args), x.shape)
    return None


def _value(solution: Solution) -> float:
    return float(np.nan if solution.objective is None else solution.objective)


def _our_fields(formulation: Formulation, result: Result) -> dict[str, Any]:
    return {
        "nfev": formulation.functions.objective_calls,
        "maxcv": np.inf if result.violation is None else result.violation,
        "verdict": result.verdict,
        "bound": result.bound,
        "gap": result.gap,
        "traced": formulation.is_traced,
        "result": result,
    }


class _Answer(OptimizeResult):
    """Printed, it gives one line to our own `Result`, whose other fields would fill a screen."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self.update(fields)

    def __repr__(self) -> str:
        return repr(optimize_result(self, result="cpso.Result(…)"))


def _status(result: Result, monitor: Monitor, has_converged: bool) -> int:
    if monitor.stopped_by == "callback":
        return STOPPED_BY_CALLBACK
    if result.verdict == "unbounded":
        return UNBOUNDED
    if 0 < monitor.failed_trials >= monitor.trials - 1 and not has_converged:
        return NO_VALUES  # with one value at most, nothing has been minimized
    if result.verdict in ("optimal", "locally_optimal") or (result.feasible and has_converged):
        return SUCCESS
    if monitor.stopped_by:
        return LIMIT_REACHED
    if not result.feasible:
        return NOT_FEASIBLE
    # A budget of evaluations is meant to be spent, so reaching it is no failure.
    return LIMIT_REACHED if result.stop_reason in ("time_limit", "cancelled") else SUCCESS


def _inverse_hessian(formulation: Formulation, x: Floats, like: Any) -> Any:
    """Exact, in the form that SciPy's method gives. None without a formula, or if singular."""
    if not (trace := formulation.traces.get(OBJECTIVE)):
        return None
    try:
        inverse: Any = np.linalg.inv(trace.hessian(x))
    except np.linalg.LinAlgError:
        return None
    return _DenseOperator(inverse) if isinstance(like, LinearOperator) else inverse


class _DenseOperator(LinearOperator):
    """A matrix with the interface of the inverse Hessian of L-BFGS-B."""

    def __init__(self, matrix: Floats) -> None:
        super().__init__(matrix.dtype, matrix.shape)  # type: ignore[call-arg]
        self._matrix = matrix

    def _matvec(self, vector: Floats) -> Floats:
        return self._matrix @ vector

    def todense(self) -> Floats:
        return self._matrix.copy()
