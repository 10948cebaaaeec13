"""Reads the arguments of `scipy.optimize.minimize`, in every form that SciPy takes."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
)

from cpso.lowering.checking import validate_document
from cpso.model.arrays import Floats
from cpso.optimize.task import Box, Limited, Task
from cpso.schema.errors import Fault, InvalidProblem, did_you_mean
from cpso.schema.problem import Settings
from cpso.tracing.paths import Call, as_it_is

SCIPY_METHODS = {
    *("nelder-mead", "powell", "cg", "bfgs", "newton-cg", "l-bfgs-b", "tnc", "cobyla", "cobyqa"),
    *("slsqp", "trust-constr", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"),
}
_OUR_METHODS = {"auto", "cpso", "penalty"}
# The options of all of SciPy's methods.
_SCIPY_OPTIONS = """accuracy adaptive barrier_tol catol direc disp eps eta f_target
    factorization_method fatol feasibility_tol final_tr_radius finite_diff_rel_step ftol gtol
    hess_inv0 inexact
    initial_barrier_parameter initial_barrier_tolerance initial_constr_penalty initial_simplex
    initial_tr_radius initial_trust_radius iprint maxCGit max_trust_radius maxcor maxfev maxfun
    maxiter maxls mesg_num minfev norm offset rescale return_all rhobeg scale sparse_jacobian stepmx
    subproblem_maxiter tol verbose workers xatol xrtol xtol c1 c2"""


def _at_a_point(function: Callable[..., Any], x: Any, args: tuple[Any, ...]) -> Any:
    return function(x, *args)


def _at_a_column(function: Callable[..., Any], x: Any, args: tuple[Any, ...]) -> Any:
    """A vectorized function takes a matrix with a column for each point."""
    return function(x[:, None], *args)


def without_cache(fun: Any, jac: Any) -> tuple[Any, Any]:
    """With `jac=True`, SciPy wraps the function in a cache before it calls a custom method."""
    is_wrapped = type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun
    return (fun.fun, True) if is_wrapped else (fun, jac)


def read_task(
    fun: Callable[..., Any],
    x0: Any,
    args: Any,
    jac: Any,
    bounds: Any,
    constraints: Any,
    integrality: Any,
    vectorized: bool,
) -> Task:
    if not callable(fun):
        raise TypeError(f"`fun` is a {type(fun).__name__}. Give a function of the point.")
    box = _read_box(x0, bounds, integrality)
    args = args if isinstance(args, tuple) else (args,)
    invoke = _at_a_column if vectorized else _at_a_point
    objective = Call(fun, args, invoke, itemgetter(0) if jac is True else as_it_is, is_cost=True)
    limited = {
        f"c{position + 1}": _read_constraint(position, constraint, box, invoke)
        for position, constraint in enumerate(listed(constraints))
    }
    return Task(box, objective, limited)


def listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, dict | LinearConstraint | NonlinearConstraint):
        return [constraints]
    return [] if constraints is None else list(constraints)


def _read_box(x0: Any, bounds: Any, integrality: Any) -> Box:
    start = None
    if x0 is not None:
        start = np.atleast_1d(np.array(x0, dtype=float))
        if start.ndim != 1:
            raise ValueError("'x0' must only have one dimension.")
        if not np.isfinite(start).all():
            raise ValueError("`x0` has an element that is NaN or infinite. Give finite numbers.")
    elif bounds is None:
        raise ValueError("The number of variables is unknown. Give `x0`, or `bounds`.")
    lower, upper = _read_bounds(bounds)
    shape = np.broadcast(lower, upper).shape if start is None else start.shape
    if shape == (0,):
        raise ValueError("There are no variables. Give `x0` at least one element.")
    try:
        lower, upper = np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)
    except ValueError:
        raise ValueError(
            "The number of bounds is not compatible with the length of `x0`."
        ) from None
    try:
        integer = np.broadcast_to(np.asarray(False if integrality is None else integrality), shape)
    except ValueError:
        raise ValueError(f"Give `integrality` one flag, or {shape[0]} flags.") from None
    if not np.isin(integer, (0, 1)).all():
        raise ValueError("Give `integrality` as True or 1 for a whole number, and False or 0 else.")
    return checked_box(lower, upper, integer.astype(bool), start)


def warn_of_a_start_outside(box: Box, method: str | None) -> None:
    """As these two of SciPy's methods do. The others move it inside without a word."""
    start = box.start if box.given_start is None else box.given_start
    is_outside = ((start < box.lower) | (start > box.upper)).any()
    if is_outside and str(method).lower() in ("nelder-mead", "powell"):
        warnings.warn("Initial guess is not within the specified bounds", OptimizeWarning, 3)


def checked_box(lower: Floats, upper: Floats, integer: Any, start: Floats | None) -> Box:
    if (upper < lower).any():
        raise ValueError("An upper bound is less than the corresponding lower bound.")
    lower, upper = (
        np.where(integer, np.ceil(lower), lower),
        np.where(integer, np.floor(upper), upper),
    )
    if (empty := ~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))).any():
        raise ValueError(
            f"The bounds of x[{np.argmax(empty)}] leave it no value. Give numbers with an allowed "
            "value between them, or None for no bound."
        )
    return Box(lower, upper, integer, start)


def _read_bounds(bounds: Any) -> tuple[Floats, Floats]:
    if bounds is None:
        sides: Any = [[None], [None]]
    elif isinstance(bounds, Bounds):
        sides = [np.ravel(bounds.lb), np.ravel(bounds.ub)]
    else:
        try:
            pairs = [(low, high) for low, high in bounds]
        except (TypeError, ValueError):
            raise ValueError("Give `bounds` as a (min, max) pair for each variable.") from None
        sides = list(zip(*pairs, strict=True)) or [[None], [None]]
    lower, upper = (
        np.array([absent if bound is None else np.asarray(bound).item() for bound in side], float)
        for side, absent in zip(sides, (-np.inf, np.inf), strict=True)
    )
    return lower, upper


def _read_constraint(position: int, given: Any, box: Box, invoke: Callable[..., Any]) -> Limited:
    if isinstance(given, LinearConstraint | NonlinearConstraint):
        lower, upper = np.broadcast_arrays(
            *(np.ravel(s).astype(float) for s in (given.lb, given.ub))
        )
        if not ((lower < np.inf) & (upper > -np.inf) | (lower == upper)).all():
            raise ValueError(f"Constraint {position} has a limit that no number meets. Check it.")
        # As in SciPy, a row whose limits are the same infinity asks nothing.
        is_void = np.isinf(lower) & (lower == upper)
        lower, upper = np.where(is_void, -np.inf, lower), np.where(is_void, np.inf, upper)
        if isinstance(given, NonlinearConstraint):
            return Limited(Call(given.fun, (), invoke), lower, upper)
        matrix: Any = given.A
        if (columns := matrix.shape[1]) != box.start.size:
            raise ValueError(
                f"The matrix of constraint {position} has {columns} columns. "
                f"Give it one for each of the {box.start.size} variables."
            )
        return Limited(matrix, lower, upper)
    if not isinstance(given, Mapping):
        raise TypeError(
            "Constraints must be dictionaries, or LinearConstraint or NonlinearConstraint objects."
        )
    if "type" not in given:
        raise KeyError(f"Constraint {position} has no type defined.")
    if not isinstance(given["type"], str):
        raise TypeError("Constraint's type must be a string.")
    if (kind := given["type"].lower()) not in ("eq", "ineq"):
        raise ValueError(f"Unknown constraint type '{given['type']}'. Give 'eq' or 'ineq'.")
    if "fun" not in given:
        raise ValueError(f"Constraint {position} has no function defined.")
    call = Call(given["fun"], tuple(given.get("args", ())), invoke)
    return Limited(call, np.zeros(1), np.array([0.0 if kind == "eq" else np.inf]))


def read_options(
    method: str | None, options: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """SciPy's options and our settings. Either may be among the options or the keywords."""
    name = "auto" if method is None else method.lower()
    if name not in SCIPY_METHODS | _OUR_METHODS:
        hint = did_you_mean(name, SCIPY_METHODS | _OUR_METHODS)
        raise ValueError(f"Unknown solver {method}.{hint}")
    given = {
        key: value for key, value in {**(options or {}), **keywords}.items() if value is not None
    }
    theirs, ours = set(_SCIPY_OPTIONS.split()), set(Settings.model_fields)
    if method is not None and name in _OUR_METHODS:
        given["method"] = name
    else:
        ours -= {"c1", "c2"}  # in SciPy, the constants of a line search
    if unknown := [key for key in given if key not in theirs | ours]:
        hint = did_you_mean(unknown[0], theirs | ours)
        text = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(f"{text}.{hint}" if hint else text, OptimizeWarning, stacklevel=3)
    settings = {key: value for key, value in given.items() if key in ours}
    if np.isfinite(given.get("f_target", np.inf)):
        settings.setdefault("target", given["f_target"])
    if "catol" in given:
        settings.setdefault("tolerance", given["catol"])
    return {key: value for key, value in given.items() if key in theirs - ours}, read_settings(
        settings
    )


def read_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Checked before any function is called. Raises InvalidProblem."""
    if isinstance(seed := settings.get("seed"), np.random.Generator | np.random.RandomState):
        settings = settings | {"seed": int(seed.random() * 2**31)}
    try:
        return validate_document(Settings, settings).model_dump(mode="json", exclude_unset=True)
    except InvalidProblem as error:
        faults = [Fault(pointer=f"/settings{f.pointer}", detail=f.detail) for f in error.faults]
        raise InvalidProblem(faults) from None


def takes_result(callback: Callable[..., Any]) -> bool:
    """Whether a callback has SciPy's newer form, which is told by its parameter's name."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        return False


def read_callback(
    callback: Callable[..., Any] | None, method: str | None
) -> Callable[[OptimizeResult], Any] | None:
    """As a function of the intermediate result, whichever of SciPy's forms it has."""
    if callback is None:
        return None
    if takes_result(callback):
        return lambda state: callback(intermediate_result=state)
    if str(method).lower() != "trust-constr":
        return lambda state: callback(state.x)

    def with_state(state: OptimizeResult) -> None:
        if callback(state.x.copy(), state):
            raise StopIteration

    return with_state
