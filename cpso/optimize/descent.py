"""The local descent from `x0`, by SciPy's own method, that comes before the global search.

It gives `method`, `jac`, `hess`, `tol`, the options and the callback their usual meaning, and it
makes sure that the answer is never worse than SciPy's.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from cpso.model.arrays import Floats
from cpso.optimize.arguments import takes_result
from cpso.optimize.functions import Functions
from cpso.optimize.monitor import optimize_result
from cpso.optimize.task import OBJECTIVE

_TAKE_CONSTRAINTS = {"cobyla", "cobyqa", "slsqp", "trust-constr"}
_TAKE_BOUNDS = {*_TAKE_CONSTRAINTS, "nelder-mead", "powell", "l-bfgs-b", "tnc"}
_MOST_FOR_BFGS = 100  # variables; it keeps a dense matrix, where L-BFGS-B does not
_FINEST_TOLERANCE = 1e-15
_LIMITS = ("maxiter", "maxfev", "maxfun")
_NOT_PASSED_ON = ("disp", "verbose", "iprint", "workers")


class _OutOfTime(Exception):
    """Ends a descent from inside the objective."""


@dataclass(frozen=True)
class Descent:
    """SciPy's result, with the objective and the largest violation at its point."""

    found: OptimizeResult
    x: Floats
    objective: float
    violation: float
    is_stopped: bool
    """Whether the callback raised StopIteration."""
    is_at_limit: bool

    @property
    def iterations(self) -> int:
        return int(self.found.get("nit", 0))


class Descender:
    """Runs SciPy's `minimize` with the caller's arguments, from any start."""

    def __init__(
        self, functions: Functions, method: str | None, options: dict[str, Any], **arguments: Any
    ) -> None:
        self.functions, self.task = functions, functions.task
        box, name = self.task.box, str(method).lower()
        is_bounded = bool(np.isfinite([box.lower, box.upper]).any())
        default = "L-BFGS-B" if is_bounded or box.start.size > _MOST_FOR_BFGS else "BFGS"
        able = _TAKE_BOUNDS if is_bounded else {name}
        if self.task.constraints:
            default, able = "SLSQP", _TAKE_CONSTRAINTS
        self.is_named = method is not None and name in able
        self.method = method if self.is_named else default
        self.options = {key: value for key, value in options.items() if key not in _NOT_PASSED_ON}
        self.arguments = arguments | {
            "bounds": Bounds(box.lower, box.upper) if is_bounded else None
        }
        if method is not None and not self.is_named:
            # SciPy would ignore the bounds or constraints. Another method obeys them.
            self.options = {key: options[key] for key in options.keys() & {"maxiter"}}
            self.arguments |= {"hess": None, "hessp": None}

    @np.errstate(all="ignore")
    def run(
        self, start: Floats, seconds: float, callback: Callable[..., Any] | None = None
    ) -> Descent | None:
        """None if it reaches no point where the functions have values."""
        progress = _Progress(self.functions, start, monotonic() + seconds, callback)
        if not np.isfinite(self.functions.value(OBJECTIVE, start)):
            return None
        local_method: Callable[..., OptimizeResult] = minimize
        try:
            found = local_method(
                progress.objective,
                start.copy(),
                self.task.objective.args,
                self.method,
                callback=progress.wrapped_callback(),
                options=self.options,
                **self.arguments,
            )
        except Exception as error:
            # An error before the first step is about the arguments, as it would be in SciPy.
            is_about_arguments = self.is_named and not progress.has_moved
            if error is progress.callback_error or (is_about_arguments and not progress.has_ended):
                raise
            found = optimize_result(x=progress.best[1], success=False, nit=progress.iterations)
        return self._checked(found, progress.is_stopped)

    def finish(self, descent: Descent, seconds: float) -> Descent | None:
        """The same descent, taken on to its optimum as nearly as rounding allows."""
        arguments = {name: self.arguments[name] for name in ("jac", "constraints")}
        exact = Descender(self.functions, "SLSQP", {"ftol": _FINEST_TOLERANCE}, **arguments)
        exact.is_named = False  # the caller did not ask for this method, nor for its errors
        with warnings.catch_warnings(action="ignore"):
            end = exact.run(descent.x, seconds)
        return end and replace(descent, x=end.x, objective=end.objective, violation=end.violation)

    def _checked(self, found: OptimizeResult, is_stopped: bool) -> Descent | None:
        x = self.task.box.nearest(np.asarray(found.x, dtype=float))
        try:
            objective = float(self.functions.value(OBJECTIVE, x))
            violation = self.functions.violation(x)
        except Exception:
            return None
        if not np.isfinite([*x, objective, violation]).all():
            return None
        limits = [self.options.get(name, np.inf) for name in _LIMITS]
        spent = found.get("nfev" if str(self.method).lower() == "cobyla" else "nit", 0)
        is_spent = spent >= limits[0] or found.get("nfev", 0) >= min(limits[1:])
        return Descent(found, x, objective, violation, is_stopped, is_spent and not found.success)


class _Progress:
    """Stands between SciPy and the user's objective and callback, during one descent."""

    def __init__(
        self,
        functions: Functions,
        start: Floats,
        deadline: float,
        callback: Callable[..., Any] | None,
    ) -> None:
        self.functions, self.deadline, self.callback = functions, deadline, callback
        self.start, self.best = start, (np.inf, start)
        self.iterations = self.calls = 0
        self.has_moved = self.is_stopped = self.has_ended = False
        self.callback_error: Exception | None = None

    def objective(self, x: Floats, *_: Any) -> Any:
        self.has_moved = self.has_moved or not np.array_equal(x, self.start)
        if monotonic() > self.deadline:
            self.has_ended = True
            raise _OutOfTime
        # Each of SciPy's calls is made, so that its limits count them. The first has been already.
        returned = self.functions.returned(x, anew=self.calls > 0)
        self.calls += 1
        if not np.iscomplexobj(x) and not self.functions.task.constraints:
            value = float(self.functions.value(OBJECTIVE, x))
            if value < self.best[0]:
                self.best = value, x.copy()
                self.functions.keep_last()
        return returned

    def wrapped_callback(self) -> Callable[..., Any] | None:
        """With the signature by which SciPy tells the two forms apart."""
        if self.callback is None:
            return None
        if takes_result(self.callback):
            return lambda intermediate_result: self._call(intermediate_result=intermediate_result)
        return lambda *args: self._call(*args)

    def _call(self, *args: Any, **kwargs: Any) -> Any:
        assert self.callback
        self.iterations += 1
        try:
            answer = self.callback(*args, **kwargs)
        except StopIteration:
            self.is_stopped = self.has_ended = True
            raise
        except Exception as error:
            self.callback_error = error
            raise
        # Only trust-constr passes two arguments, and it stops if the callback returns True.
        self.is_stopped = len(args) == 2 and bool(answer)
        return answer
