"""`minimize` and `trace`."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.optimize import minimize as scipy_minimize

from cpso.lowering.checking import check
from cpso.optimize.arguments import read_callback, read_options, read_settings, read_task
from cpso.optimize.monitor import Monitor, optimize_result
from cpso.optimize.running import Runner, Workers
from cpso.optimize.solving import Formulation, Solution, seconds_allowed, solve_task
from cpso.optimize.task import OBJECTIVE

if TYPE_CHECKING:
    from cpso.client.client import Client

SUCCESS, LIMIT_REACHED, NOT_FEASIBLE, UNBOUNDED = range(4)
STOPPED_BY_CALLBACK = 99  # SciPy's status for it, with every method
_STOPS = {
    "iterations": "Maximum number of iterations has been exceeded.",
    "trials": "Maximum number of function evaluations has been exceeded.",
}


def minimize(
    fun: Callable[..., Any],
    x0: Any = None,
    args: Any = (),
    method: str | Callable[..., Any] | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    workers: Workers = 1,
    trace: bool | None = None,
    client: "Client | None" = None,
    log: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> OptimizeResult:
    """The global minimum of `fun`, with the arguments of `scipy.optimize.minimize`.

    The functions are first called on symbols, to turn them into formulas, which get exact
    derivatives and proofs. What cannot be traced is searched by its values alone, and `message`
    says why. `trace=False` never calls with symbols, and `trace=True` raises `Untraceable` in
    place of that search.

    `x0` may be left out if `bounds` give the size. `integrality`, `vectorized` and `workers` are
    as in `differential_evolution`. `client` solves on a service, and `log` is as in `cpso.solve`.
    `settings` are those of a problem, such as `seed`, `time_limit` and `evaluations`.

    The result also has `verdict`, `bound`, `gap`, `traced`, and our own `result`.
    """
    if callable(method) and method is not minimize:
        given: Any = (fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback)
        theirs: Callable[..., OptimizeResult] = scipy_minimize
        return theirs(*given, options={**(options or {}), **settings})
    name = None if callable(method) else method
    options, settings = read_options(name, options, settings)
    task = read_task(fun, x0, args, jac, bounds, constraints, integrality, vectorized)
    monitor = Monitor(
        task.box,
        read_callback(callback, name),
        most_iterations=options.get("maxiter", np.inf),
        most_trials=min(options.get("maxfev", np.inf), options.get("maxfun", np.inf)),
    )
    shows_progress = bool(options.get("disp") or options.get("verbose"))
    runner = Runner(monitor, options.get("workers", workers), client, log, shows_progress)
    formulation = Formulation(task, trace, seconds_allowed(settings))
    solution = solve_task(formulation, settings, runner)
    result = _scipy_result(solution, monitor)
    if options.get("return_all"):
        result["allvecs"] = [task.box.start, *monitor.iterates]
    if shows_progress:
        print(result.message)
    return result


def trace(
    fun: Callable[..., Any],
    x0: Any = None,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    *,
    jac: Any = None,
    integrality: Any = None,
    vectorized: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """The problem that `minimize` would solve, as plain JSON data to save, edit or post.

    Raises `Untraceable`, which names the line that has no formula. The formulas hold within the
    bounds: a branch that the bounds rule out is left out.
    """
    settings = read_settings(settings)
    task = read_task(fun, x0, args, jac, bounds, constraints, integrality, vectorized)
    document = Formulation(task, True, seconds_allowed(settings)).document(settings)
    check(document)
    if parameters := document.get("parameters"):
        document["parameters"] = {name: values.tolist() for name, values in parameters.items()}
    return document


def _scipy_result(solution: Solution, monitor: Monitor) -> OptimizeResult:
    result, formulation = solution.result, solution.formulation
    value = np.float64(np.nan if solution.objective is None else solution.objective)
    monitor.finish(result, float(value))
    status, message = _status(solution, monitor), solution.message
    if monitor.stopped_by == "callback":
        message = "`callback` raised `StopIteration`."
    elif monitor.stopped_by and status != SUCCESS:
        message = f"{_STOPS[monitor.stopped_by]} {message}"
    answer = {
        "message": message,
        "success": status == SUCCESS,
        "status": status,
        "fun": value,
        "x": solution.x,
        "nit": len(monitor.iterates),
        "nfev": solution.calls,
        "maxcv": np.inf if result.violation is None else result.violation,
        "verdict": result.verdict,
        "bound": result.bound,
        "gap": result.gap,
        "traced": formulation.is_traced,
        "result": result,
    }
    if traced := formulation.traces.get(OBJECTIVE):
        answer["jac"] = traced.jacobian(solution.x)[0]
    return optimize_result(answer)


def _status(solution: Solution, monitor: Monitor) -> int:
    result = solution.result
    if monitor.stopped_by == "callback":
        return STOPPED_BY_CALLBACK
    if result.verdict in ("optimal", "locally_optimal"):
        return SUCCESS
    if result.verdict == "unbounded":
        return UNBOUNDED
    if monitor.stopped_by:
        return LIMIT_REACHED
    if not result.feasible:
        return NOT_FEASIBLE
    # A budget of evaluations is meant to be spent, so reaching it is no failure.
    return LIMIT_REACHED if result.stop_reason in ("time_limit", "cancelled") else SUCCESS
