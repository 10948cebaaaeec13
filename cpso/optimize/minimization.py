"""`minimize` and `trace`."""

import os
import warnings
from collections.abc import Callable, Mapping
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning
from scipy.optimize import minimize as scipy_minimize

from cpso.optimize import arguments
from cpso.optimize.answers import (
    answer,
    is_as_good,
    is_same_optimum,
    may_be_as_good,
    stopped_answer,
)
from cpso.optimize.descent import Descender, Descent
from cpso.optimize.documents import model_of
from cpso.optimize.monitor import Monitor
from cpso.optimize.running import Runner, Workers
from cpso.optimize.solving import Formulation, seconds_allowed, solve_task, with_time_left
from cpso.optimize.task import OBJECTIVE

if TYPE_CHECKING:
    from cpso.client.client import Client

# The solver's own local methods are far quicker on a formula with more variables than this.
_MOST_DESCENDED = 100
# A descent may take this share of the time limit, and on formulas no more than these seconds.
_DESCENT_SHARE, _MOST_SECONDS_ON_FORMULAS = 0.5, 3.0
_OVERTIME_SHARE = 0.1  # of a descent's time, for the last one if the search has used up the limit
# A limit that ends a descent within so many iterations asks for a few steps, and ends the call.
_FEW_ITERATIONS = 20
_WARN_AS_OPTIMIZE = {"bfgs", "cg", "newton-cg"}  # SciPy's other methods give a RuntimeWarning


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

    A local descent from `x0` by SciPy's `method` comes first, so the answer is never worse than
    SciPy's. `x0` may be left out if `bounds` give the size. `integrality`, `vectorized` and
    `workers` are as in `differential_evolution`. `client` solves on a service, and `log` is as in
    `cpso.solve`. `settings` are a problem's, such as `seed`, `time_limit` and `evaluations`.

    The result also has `verdict`, `bound`, `gap`, `traced`, and our own `result`.
    """
    if callable(method) and method is not minimize:
        given: Any = (fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback)
        theirs: Callable[..., OptimizeResult] = scipy_minimize
        return theirs(*given, options={**(options or {}), **settings})
    began, name = monotonic(), None if callable(method) else method
    options, settings = arguments.read_options(name, options, settings)
    fun, jac = arguments.without_cache(fun, jac)
    constraints = arguments.listed(constraints)
    task = arguments.read_task(fun, x0, args, jac, bounds, constraints, integrality, vectorized)
    arguments.warn_of_a_start_outside(task.box, name)
    monitor = Monitor(task.box, arguments.read_callback(callback, name))
    shows_progress = bool(options.get("disp") or options.get("verbose"))
    runner = Runner(
        monitor, options.get("workers", workers), client, log, shows_progress, vectorized
    )
    formulation = Formulation(task, trace, seconds_allowed(settings))
    # A method that the caller named goes first, as in SciPy, unless the calls are rationed.
    if name is None or trace or "evaluations" in settings or log or runner.workers != 1:
        formulation.verify_samples()
    passed_on = {"jac": jac, "hess": hess, "hessp": hessp, "constraints": constraints, "tol": tol}
    if name is None and not jac and (formula := formulation.traces.get(OBJECTIVE)):
        passed_on["jac"] = lambda x, *_: formula.jacobian(x)[0]
    descender = Descender(formulation.functions, name, options, **passed_on)
    seconds = (
        0.0
        if vectorized
        else _seconds_to_descend(formulation, settings, runner, descender.is_named)
    )

    with runner.progress_bar(settings, formulation.is_traced):
        first = descender.run(task.box.start, seconds, callback) if seconds else None
        if first:  # a descent often ends in a branch that no sampled point reaches
            formulation.verify(first.x)
        if not (first and _ends_the_call(first, formulation)):
            formulation.verify_samples()
        if first and _ends_the_call(first, formulation):
            result = stopped_answer(formulation, first, settings, monotonic() - began)
            if shows_progress and first.is_at_limit:
                is_own = str(descender.method).lower() in _WARN_AS_OPTIMIZE
                warnings.warn(result.message, OptimizeWarning if is_own else RuntimeWarning, 2)
        else:
            settings = with_time_left(settings, began)
            result = _search(formulation, settings, options, runner, descender, first, seconds)
    if shows_progress:
        print(result.message)
    return result


def _seconds_to_descend(
    formulation: Formulation, settings: dict[str, Any], runner: Runner, is_named: bool
) -> float:
    """0 where a local descent does not apply, or would break a promise of the search."""
    task = formulation.task
    if task.box.given_start is None or task.box.integer.any() or runner.client:
        return 0.0
    if settings.keys() & {"method", "target"}:
        return 0.0
    if formulation.is_traced:
        seconds = min(_DESCENT_SHARE * seconds_allowed(settings), _MOST_SECONDS_ON_FORMULAS)
        return seconds if task.box.start.size <= _MOST_DESCENDED else 0.0
    if "evaluations" in settings or runner.log or runner.workers != 1:
        return 0.0
    # The search calls no function where a constraint that has a formula is broken. SciPy's
    # methods do, so one runs only if the caller asked for it by name.
    known = [name in formulation.traces or name not in task.calls for name in task.constraints]
    if any(known) and not is_named:
        return 0.0
    return _DESCENT_SHARE * float(settings.get("time_limit", np.inf))


def _ends_the_call(descent: Descent, formulation: Formulation) -> bool:
    """A search on formulas hardly calls the user's functions, so most limits do not bind it."""
    is_binding = OBJECTIVE not in formulation.traces or descent.iterations <= _FEW_ITERATIONS
    return descent.is_stopped or (descent.is_at_limit and is_binding)


def _search(
    formulation: Formulation,
    settings: dict[str, Any],
    options: Mapping[str, Any],
    runner: Runner,
    descender: Descender,
    first: Descent | None,
    seconds: float,
) -> OptimizeResult:
    """The global search, and a last descent if it finds another optimum than the first did."""
    monitor, box, functions = runner.monitor, formulation.task.box, formulation.functions
    start = None if box.given_start is None else box.start
    if first:
        monitor.earlier_iterations = first.iterations
        monitor.to_beat = first.objective if first.found.success else np.inf
        # A descent that failed may have run far away, which would mislead a search of formulas.
        start = first.x if first.found.success or not formulation.is_traced else start
    if not formulation.is_traced:
        most_calls = min(options.get("maxfev", np.inf), options.get("maxfun", np.inf))
        monitor.most_trials = most_calls - functions.objective_calls
        monitor.most_iterations = options.get("maxiter", np.inf)
    solution = solve_task(formulation, settings, runner, start)
    if first and formulation.is_traced and may_be_as_good(first, solution):
        finished = descender.finish(first, seconds)
        first = finished if finished and is_as_good(finished, solution) else first
    last = first
    if first and not (is_same_optimum(first, solution) or is_as_good(first, solution)):
        result, last = solution.result, None
        if result.stop_reason == "converged" and result.feasible:
            last = descender.run(solution.x, seconds)
        elif result.stop_reason == "time_limit" and result.feasible and formulation.is_traced:
            last = descender.run(solution.x, _OVERTIME_SHARE * seconds)
        if last and not is_same_optimum(last, solution):
            last = None
    found = answer(solution, monitor, first, last, descender.arguments["jac"])
    if options.get("return_all"):
        found["allvecs"] = [
            *(first.found if first else {}).get("allvecs", [box.start]),
            *monitor.iterates,
        ]
    return found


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
    settings = arguments.read_settings(settings)
    task = arguments.read_task(fun, x0, args, jac, bounds, constraints, integrality, vectorized)
    formulation = Formulation(task, True, seconds_allowed(settings))
    formulation.verify_samples()
    document = formulation.document(settings, None if x0 is None else task.box.start)
    model_of(document)  # formulas that are accepted one by one may together be too large
    if parameters := document.get("parameters"):
        document["parameters"] = {name: values.tolist() for name, values in parameters.items()}
    return document
