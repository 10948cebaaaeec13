"""`curve_fit`."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeWarning

from cpso.model.arrays import Floats
from cpso.optimize.arguments import read_settings
from cpso.optimize.fit_data import FitData, read_data, read_parameters
from cpso.optimize.functions import real_values
from cpso.optimize.local_fit import LocalFit, LocalFitter, ModelFailed
from cpso.optimize.monitor import Monitor
from cpso.optimize.running import Runner, Workers
from cpso.optimize.solving import Formulation, Solution, seconds_allowed, solve_task
from cpso.optimize.task import OBJECTIVE, Box, Task
from cpso.schema.problem import Settings
from cpso.tracing.paths import Call

if TYPE_CHECKING:
    from cpso.client.client import Client

# Two fits are equally good if their costs differ by less than this share, SciPy's own tolerance,
# or if their residuals differ by less than this share of the data.
_SAME_COST = 1.5e-8
_SAME_RESIDUALS = 1e-13
_LOSSES: dict[str, Callable[[Any], Any]] = {
    "soft_l1": lambda z: 2 * (np.sqrt(1 + z) - 1),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(np.maximum(z, 1)) - 1),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}


@dataclass(frozen=True)
class _Model:
    """Calls a model, on numbers or on symbols, and gives its weighted values at the data."""

    data: FitData
    shape: tuple[int, ...]

    def __call__(self, f: Callable[..., Any], parameters: Any, args: tuple[Any, ...]) -> Any:
        values = f(args[0], *parameters)
        if isinstance(values, list | tuple):
            values = np.stack(values)
        elif hasattr(values, "to_numpy"):
            values = values.to_numpy()
        return self.data.weighted(np.ravel(np.broadcast_to(values, self.shape)))


@dataclass(frozen=True)
class _RobustCost:
    """The cost under one of the losses of `least_squares`, which is no sum of squares."""

    model: _Model
    observed: Floats
    loss: Any
    scale: float

    def __call__(self, f: Callable[..., Any], parameters: Any, args: tuple[Any, ...]) -> Any:
        return self.of(self.model(f, parameters, args) - self.observed)

    def of(self, residuals: Any) -> Any:
        z = (residuals / self.scale) ** 2
        terms = self.loss(z)[0] if callable(self.loss) else _LOSSES[self.loss](z)
        return self.scale**2 * np.sum(terms)


class _Residuals:
    """The weighted residuals of the user's model. It is not called twice in a row at one point."""

    def __init__(self, f: Callable[..., Any], data: FitData, start: Floats) -> None:
        first = real_values(f(data.xdata, *start))
        shape = np.broadcast_shapes(first.shape, data.ydata.shape)
        if first.size and data.ydata.size not in (1, np.prod(shape)):
            raise ValueError(
                f"The model gives the shape {first.shape}, and `ydata` has {data.ydata.shape}. "
                "Return one value for each point."
            )
        self.model = _Model(data, shape)
        self.call = Call(f, (data.xdata,), self.model)
        self.observed: Floats = data.weighted(np.broadcast_to(data.ydata, shape).ravel())
        self.calls = 1
        self._last = start.copy(), self.model(lambda *_: first, start, (None,)) - self.observed

    def __call__(self, x: Floats) -> Any:
        if not np.array_equal(x, self._last[0]):
            self.calls += 1
            try:
                self._last = x.copy(), self.call.returned(x.copy()) - self.observed
            except Exception as error:
                raise ModelFailed from error
        return self._last[1].copy()


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    workers: Workers = 1,
    trace: bool | None = None,
    client: "Client | None" = None,
    log: str | os.PathLike[str] | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """The best fit of `f` to data, with the arguments and results of `scipy.optimize.curve_fit`.

    The fit is global, so `p0` is only a hint. Of fits that are equally good, the one that SciPy
    reaches from `p0` is returned. `workers`, `trace`, `client`, `log` and settings such as `seed`
    are as in `cpso.minimize`. With `full_output`, `infodict` also has `verdict`, `traced` and our
    own `result`.
    """
    box, start = read_parameters(f, p0, bounds)
    method = _read_method(method, is_bounded=bool(np.isfinite([box.lower, box.upper]).any()))
    data = read_data(xdata, ydata, sigma, check_finite, nan_policy)
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument.")
    if method == "lm" and 1 < data.ydata.size < start.size:
        raise TypeError(
            f"The number of func parameters={start.size} must not exceed the number of data "
            f"points={data.ydata.size}"
        )
    settings = read_settings({k: kwargs.pop(k) for k in list(kwargs) if k in Settings.model_fields})
    most_trials = kwargs.get("max_nfev") or kwargs.get("maxfev") or np.inf
    runner = Runner(
        Monitor(box, most_trials=most_trials), workers, client, log, bool(kwargs.get("verbose"))
    )
    with np.errstate(all="ignore"):
        residuals = _Residuals(f, data, start)
        task = _task(residuals, box, kwargs)
        # With a budget of evaluations, the model is called only by the search and for the errors.
        is_frugal = "evaluations" in settings
        fitter = LocalFitter(residuals, residuals.observed, box, method, kwargs, is_frugal)
        given = _weighted_jacobian(jac, data, kwargs.get("col_deriv", False))
        nearby = fitter.descend(start, given)
        formulation = Formulation(task, trace, seconds_allowed(settings))
        formulation.verify_samples()
        if is_frugal and formulation.is_traced:  # the budget is only for a search by values
            fitter = replace(fitter, is_frugal=False)
            nearby = fitter.descend(start, given)
        elif is_frugal:
            budget, for_errors = settings["evaluations"], 2 * start.size + 2
            settings["evaluations"] = max(budget - for_errors, (budget + 1) // 2)
        with runner.progress_bar(settings, formulation.is_traced):
            solution = solve_task(formulation, settings, runner, box.given_start)
        fit = _best_fit(fitter, nearby, solution, given)
    covariance = _scaled_covariance(fit, absolute_sigma)
    if not full_output:
        return fit.x, covariance
    details = fit.details | {
        "nfev": residuals.calls + formulation.functions.objective_calls,
        "fvec": fit.residuals,
        "verdict": solution.result.verdict,
        "traced": formulation.is_traced,
        "result": solution.result,
    }
    return fit.x, covariance, details, solution.message, fit.status


def _read_method(method: str | None, is_bounded: bool) -> str:
    if method not in (None, "lm", "trf", "dogbox"):
        raise ValueError("`method` must be 'trf', 'dogbox' or 'lm'.")
    if method == "lm" and is_bounded:
        raise ValueError(
            "Method 'lm' only works for unconstrained problems. Use 'trf' or 'dogbox' instead."
        )
    return method or ("trf" if is_bounded else "lm")


def _task(residuals: _Residuals, box: Box, options: dict[str, Any]) -> Task:
    loss = options.get("loss", "linear")
    if loss == "linear":
        return Task(box, residuals.call, observed=residuals.observed)
    if not callable(loss) and loss not in _LOSSES:
        raise ValueError(f"`loss` must be one of {['linear', *_LOSSES]} or a callable.")
    cost = _RobustCost(residuals.model, residuals.observed, loss, options.get("f_scale", 1.0))
    return Task(box, replace(residuals.call, invoke=cost))


def _weighted_jacobian(jac: Any, data: FitData, is_transposed: bool) -> Any:
    if not callable(jac):
        return jac
    last: list[Floats] = []

    def weighted(x: Floats) -> Floats:
        if not last or not np.array_equal(x, last[0]):
            matrix = np.asarray(jac(data.xdata, *x), dtype=float)
            last[:] = x.copy(), data.weighted(matrix.T if is_transposed else matrix)
        return last[1].copy()

    return weighted


def _best_fit(
    fitter: LocalFitter, nearby: LocalFit | None, solution: Solution, given: Any
) -> LocalFit:
    """The global solution after a last descent, unless SciPy's local one is as good."""
    formulation, result = solution.formulation, solution.result
    jacobian = given if callable(given) else fitter.differences
    if formulation.is_traced and formulation.task.observed is not None:
        jacobian = formulation.traces[OBJECTIVE].jacobian
    found = result.objective if result.feasible and result.objective is not None else np.inf
    slack = (_SAME_RESIDUALS * np.linalg.norm(fitter.observed)) ** 2
    if nearby and nearby.cost <= found * (1 + _SAME_COST) + slack:
        # SciPy's differences fail for a parameter that is almost 0, so its verdict is checked.
        return nearby if nearby.covariance is not None else fitter.at(nearby.x, jacobian)
    if found == np.inf:
        raise RuntimeError(f"Optimal parameters not found: {solution.message}")
    polished = fitter.descend(solution.x, jacobian)
    if polished and polished.cost <= found * (1 + _SAME_COST) + slack:
        return polished
    return fitter.at(solution.x, jacobian)


def _scaled_covariance(fit: LocalFit, absolute_sigma: bool) -> Floats:
    freedom = fit.residuals.size - fit.x.size
    is_known = fit.covariance is not None and not np.isnan(fit.covariance).any()
    if fit.covariance is not None and is_known and (absolute_sigma or freedom > 0):
        return fit.covariance * (1.0 if absolute_sigma else fit.cost / freedom)
    warnings.warn(
        "Covariance of the parameters could not be estimated", OptimizeWarning, stacklevel=3
    )
    return np.full((fit.x.size,) * 2, np.inf)
