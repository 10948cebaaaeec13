"""The formulas of NumPy's reductions, products and other functions of whole arrays.

A rule takes the recording and the function's own arguments, under NumPy's names, and gives a node
or a symbol. An argument that a rule lacks makes the call untraceable.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from scipy import integrate, linalg, special

from cpso.tracing.graph import ELEMENTWISE, Node, Unsupported, ordered
from cpso.tracing.recording import Recording
from cpso.tracing.symbols import BOOLEAN, FLOAT, Array, as_symbol, concrete, symbol_of
from cpso.tracing.ufuncs import Rule, truth

_MOST_SORTED = 24  # a sorting network has a pair of operations for each pair of elements
_MOST_PROBED = 2000  # the matrix of a linear function takes one call for each element


def _array(recording: Recording, value: Any) -> Any:
    """As a symbol, typed loosely, so that NumPy's functions and operators can be written on it."""
    return as_symbol(recording, value)


def _floats(recording: Recording, value: Any) -> Any:
    return symbol_of(recording, as_symbol(recording, value).node, FLOAT)


def _known(recording: Recording, value: Any, role: str) -> Any:
    if as_symbol(recording, value).is_variable:
        raise Unsupported(f"has {role} that depend on the variables")
    return concrete(value)


def _axes(axis: Any, ndim: int) -> tuple[int, ...]:
    return tuple(range(ndim)) if axis is None else tuple(sorted(normalize_axis_tuple(axis, ndim)))


def _reduce(
    op: str,
    recording: Recording,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
) -> Any:
    node = as_symbol(recording, a).node
    axes = _axes(axis, len(node.shape))
    if dtype not in (None, float):
        raise Unsupported(f"adds up in the type {dtype}")
    reduced = recording.algebra.apply(op, node, data=axes) if axes else node
    result = symbol_of(recording, reduced, FLOAT)
    return np.expand_dims(result, axes) if keepdims else result


def _extreme(
    op: str,
    recording: Recording,
    a: Any,
    axis: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
) -> Any:
    result = _reduce(op, recording, a, axis, keepdims=keepdims)
    if initial is None:
        return result
    return (np.maximum if op == "amax" else np.minimum)(result, initial)


def _quantifier(
    op: str, recording: Recording, a: Any, axis: Any = None, *, keepdims: bool = False
) -> Any:
    truths = symbol_of(recording, truth(recording, as_symbol(recording, a)), FLOAT)
    result = _reduce(op, recording, truths, axis, keepdims=keepdims)
    return result if op == "sum" else result > 0


def _running(op: str, recording: Recording, a: Any, axis: int | None = None) -> Node:
    array = _array(recording, a)
    if axis is None:
        array, axis = np.ravel(array), 0
    return recording.algebra.apply(op, array.node, data=normalize_axis_index(axis, array.ndim))


def _count(array: Any, axis: Any) -> int:
    return math.prod(array.shape[k] for k in _axes(axis, array.ndim))


def _mean(
    recording: Recording, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False
) -> Any:
    array = _array(recording, a)
    return _reduce("sum", recording, array, axis, dtype, keepdims=keepdims) / _count(array, axis)


def _var(
    recording: Recording, a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False
) -> Any:
    array = _floats(recording, a)
    deviations = array - np.mean(array, axis, keepdims=axis is not None)
    return np.sum(deviations**2, axis, keepdims=keepdims) / (_count(array, axis) - ddof)


def _average(recording: Recording, a: Any, axis: Any = None, weights: Any = None) -> Any:
    array = _floats(recording, a)
    if weights is None:
        return np.mean(array, axis)
    weights = _floats(recording, weights)
    if weights.shape != array.shape:
        weights = np.moveaxis(weights.reshape(-1, *[1] * (array.ndim - 1)), 0, axis)
    return np.sum(array * weights, axis) / np.sum(weights, axis)


def _norm(
    recording: Recording, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False
) -> Any:
    array = _floats(recording, x)
    axes = tuple(range(array.ndim)) if axis is None else normalize_axis_tuple(axis, array.ndim)
    if ord in (None, "fro") or (ord == 2 and len(axes) == 1):
        return np.sqrt(np.sum(array**2, axes, keepdims=keepdims))
    if len(axes) == 2 and ord in (1, math.inf):
        sums = np.sum(abs(array), axes[0 if ord == 1 else 1], keepdims=True)
        return np.max(sums, axes, keepdims=keepdims)
    if len(axes) == 2:
        raise Unsupported("takes a matrix norm other than 1, inf and 'fro'")
    if ord in (math.inf, -math.inf):
        return (np.max if ord > 0 else np.min)(abs(array), axes, keepdims=keepdims)
    if ord == 0:
        return np.count_nonzero(array, axes, keepdims=keepdims)
    return np.sum(abs(array) ** ord, axes, keepdims=keepdims) ** (1 / ord)


def _where(recording: Recording, condition: Any, x: Any = None, y: Any = None) -> Any:
    test = as_symbol(recording, condition)
    if x is None:
        raise Unsupported("asks where a condition on the variables holds. Use np.where(test, a, b)")
    yes, no = as_symbol(recording, x), as_symbol(recording, y)
    if not test.is_variable:
        return recording.graph.at(np.where(test.concrete(), yes.addresses, no.addresses))
    return recording.algebra.where(truth(recording, test), yes.node, no.node)


def _select(_: Recording, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def piecewise(recording: Recording, x: Any, condlist: Any, funclist: Any, *args: Any) -> Any:
    """Each piece is computed at all points, and the last condition that holds picks one."""
    x = _array(recording, x)
    if x.dtype != FLOAT:
        raise Unsupported("uses np.piecewise on whole numbers")
    conditions = np.reshape(_array(recording, condlist), (-1, *x.shape))
    pieces = [piece(x, *args) if callable(piece) else piece for piece in funclist]
    if x.is_variable and not all(
        _is_elementwise(_array(recording, p).node, x.node) for p in pieces
    ):
        raise Unsupported("has a piece that mixes the elements of its argument. Use np.where")
    result = pieces.pop() if len(pieces) > len(conditions) else 0.0
    for condition, piece in zip(conditions, pieces, strict=True):
        result = np.where(condition, piece, result)
    return _array(recording, result).astype(float)


def _is_elementwise(result: Node, operand: Node) -> bool:
    """Whether each element of the result uses only the operand's element at the same place."""
    dependent = {operand, *(operand.args if operand.op == "take" else ())}
    for node in ordered([result], known=dependent):
        if dependent.intersection(node.args):
            if node.op not in ELEMENTWISE:
                return False
            dependent.add(node)
    return True


def _clip(
    recording: Recording,
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    *,
    min: Any = None,
    max: Any = None,
) -> Any:
    array = _array(recording, a)
    for ufunc, limit in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        array = array if limit is None else ufunc(array, limit)
    return array


def _round(recording: Recording, a: Any, decimals: int = 0) -> Any:
    array, scale = _floats(recording, a), 10.0 ** abs(decimals)
    return np.rint(array * scale) / scale if decimals >= 0 else np.rint(array / scale) * scale


def _tensordot(recording: Recording, a: Any, b: Any, axes: Any = 2) -> Any:
    left, right = _floats(recording, a), _floats(recording, b)
    if isinstance(axes, int):
        axes = range(-axes, 0), range(axes)
    first, second = (
        normalize_axis_tuple(axes[0], left.ndim),
        normalize_axis_tuple(axes[1], right.ndim),
    )
    left = np.moveaxis(left, first, range(-len(first), 0))
    right = np.moveaxis(right, second, range(len(second)))
    inner = math.prod(right.shape[: len(second)])
    product = left.reshape(-1, inner) @ right.reshape(inner, -1)
    return product.reshape(left.shape[: left.ndim - len(first)] + right.shape[len(second) :])


def _dot(recording: Recording, a: Any, b: Any) -> Any:
    left, right = _floats(recording, a), _floats(recording, b)
    if not left.ndim or not right.ndim:
        return left * right
    return left @ right if right.ndim <= 2 else _tensordot(recording, left, right, (-1, -2))


def _inner(recording: Recording, a: Any, b: Any) -> Any:
    right = _floats(recording, b)
    return _dot(recording, a, np.swapaxes(right, -1, -2) if right.ndim > 1 else right)


def _einsum(recording: Recording, subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str) or "." in subscripts:
        raise Unsupported("uses np.einsum without a letter for each axis")
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    letters = sorted(set(inputs) - {","})
    if not arrow:
        output = "".join(letter for letter in letters if inputs.count(letter) == 1)
    letters = [*output, *(letter for letter in letters if letter not in output)]
    factors = []
    for own, operand in zip(inputs.split(","), operands, strict=True):
        present = "".join(letter for letter in letters if letter in own)
        addresses = np.einsum(f"{own}->{present}", as_symbol(recording, operand).addresses)
        absent = [k for k, letter in enumerate(letters) if letter not in own]
        factors.append(Array(recording, np.expand_dims(addresses, absent), FLOAT))
    product: Any = reduce(np.multiply, factors)  # type: ignore[arg-type]
    return np.sum(product, axis=tuple(range(len(output), len(letters))))


def _matrix_power(recording: Recording, a: Any, n: int) -> Any:
    if n < 1:
        raise Unsupported("takes a power of a matrix that is below 1")
    return reduce(np.matmul, [_array(recording, a)] * n)


def _diff(
    recording: Recording,
    a: Any,
    n: int = 1,
    axis: int = -1,
    prepend: Any = None,
    append: Any = None,
) -> Any:
    array = np.moveaxis(_array(recording, a), axis, 0)
    parts = [
        np.moveaxis(part, axis, 0) if part.ndim else np.broadcast_to(part, array[:1].shape)
        for part in (
            _array(recording, given) for given in (prepend, a, append) if given is not None
        )
    ]
    array = np.concatenate(parts)
    for _ in range(n):
        array = array[1:] != array[:-1] if array.dtype == BOOLEAN else array[1:] - array[:-1]
    return np.moveaxis(array, 0, axis)


def _trapezoid(recording: Recording, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    heights = np.moveaxis(_floats(recording, y), axis, -1)
    if x is not None:
        places = _floats(recording, x)
        dx = np.diff(places if places.ndim == 1 else np.moveaxis(places, axis, -1))
    return np.sum(dx * (heights[..., 1:] + heights[..., :-1]) / 2.0, axis=-1)


def _polyval(recording: Recording, p: Any, x: Any) -> Any:
    x = _floats(recording, x)
    first, *others = _floats(recording, p.coeffs if isinstance(p, np.poly1d) else p)
    return reduce(lambda total, coefficient: total * x + coefficient, others, first)


def _linspace(
    recording: Recording, start: Any, stop: Any, num: int = 50, endpoint: bool = True
) -> Any:
    first, last = _floats(recording, start), _floats(recording, stop)
    return first + np.multiply.outer(np.linspace(0, 1, num, endpoint=endpoint), last - first)


def _interp(recording: Recording, x: Any, xp: Any, fp: Any) -> Any:
    knots = np.asarray(_known(recording, xp, "knots"), dtype=float)
    if not (np.diff(knots) > 0).all():
        raise Unsupported("interpolates between knots that do not rise")
    if as_symbol(recording, fp).is_variable:
        return _linear(np.interp, recording, x, knots, fp)
    nodes = [as_symbol(recording, part).node for part in (x, knots, fp)]
    return recording.algebra.apply("interp", *nodes)


def _linear(function: Callable[..., Any], recording: Recording, *args: Any, **options: Any) -> Any:
    """A function that is linear in one argument, as a product with its matrix."""
    position, *others = (k for k, arg in enumerate(args) if _is_variable(recording, arg))
    if (
        others
        or position not in _LINEAR_IN[function]
        or _is_variable(recording, [*options.values()])
    ):
        raise Unsupported(f"uses {function.__name__} in a way that is not linear in the variables")
    operand, plain = _array(recording, args[position]), [concrete(arg) for arg in args]
    if operand.size > _MOST_PROBED:
        raise Unsupported(f"uses {function.__name__} on more than {_MOST_PROBED} values")

    def at(values: Any) -> Any:
        plain[position] = values.reshape(operand.shape)
        return np.asarray(function(*plain, **{k: concrete(v) for k, v in options.items()}))

    offset = at(np.zeros(operand.size))
    if offset.any():
        raise Unsupported(f"uses {function.__name__} with an option that has no formula")
    recording.expect_finite(operand.node)  # the matrix spreads a NaN that the function may skip
    matrix = np.column_stack([at(unit).ravel() for unit in np.eye(operand.size)])
    return np.reshape(matrix @ np.ravel(operand), offset.shape)


def _is_variable(recording: Recording, value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_is_variable(recording, part) for part in value)
    return concrete(value) is not value and as_symbol(recording, value).is_variable


def _sort(recording: Recording, a: Any, axis: int | None = -1) -> Any:
    """By odd-even transposition: a fixed pattern of exchanges, each a minimum and a maximum."""
    array = _array(recording, a)
    rows = np.ravel(array).copy() if axis is None else np.moveaxis(array, axis, 0).copy()
    if len(rows) > _MOST_SORTED:
        raise Unsupported(f"sorts more than {_MOST_SORTED} values")
    recording.expect_finite(array.node)  # NumPy sorts NaN to the end
    for step in range(len(rows)):
        left, right = rows[step % 2 : -1 : 2], rows[step % 2 + 1 :: 2]
        left[...], right[...] = np.minimum(left, right), np.maximum(left, right)
    return rows if axis is None else np.moveaxis(rows, 0, axis)


def _median(recording: Recording, a: Any, axis: int | None = None) -> Any:
    rows = np.moveaxis(_sort(recording, a, axis), axis or 0, 0)
    return np.mean(rows[(len(rows) - 1) // 2 : len(rows) // 2 + 1], axis=0)


def _isclose(recording: Recording, a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    first, second = _floats(recording, a), _floats(recording, b)
    distance = abs(first - second)
    recording.expect_finite(_array(recording, distance).node)  # infinity is close to itself
    return distance <= atol + rtol * abs(second)


def _allclose(recording: Recording, *args: Any, **kwargs: Any) -> Any:
    recording.has_python_numbers = True
    return np.all(_isclose(recording, *args, **kwargs))


def _sinc(recording: Recording, x: Any) -> Any:
    angle = np.pi * _floats(recording, x)
    return np.where(angle == 0, 1.0, np.sin(angle) / np.where(angle == 0, 1.0, angle))


def _softmax(recording: Recording, x: Any, axis: Any = None) -> Any:
    return np.exp(_log_softmax(recording, x, axis))


def _log_softmax(recording: Recording, x: Any, axis: Any = None) -> Any:
    return _floats(recording, x) - _reduce("logsumexp", recording, x, axis, keepdims=True)


def _skipping_nan(rule: Rule) -> Rule:
    """The formula leaves out no term, so it is exact only where there is no NaN."""

    def skipping(recording: Recording, a: Any, *args: Any, **kwargs: Any) -> Any:
        recording.expect_finite(as_symbol(recording, a).node)
        return rule(recording, a, *args, **kwargs)

    return skipping


_LINEAR_IN: dict[Any, tuple[int, ...]] = {
    np.interp: (2,),
    np.gradient: (0,),
    np.convolve: (0, 1),
    np.correlate: (0, 1),
    np.linalg.solve: (1,),
    linalg.solve: (1,),
    linalg.solve_triangular: (1,),
    linalg.cho_solve: (1,),
    integrate.simpson: (0,),
    integrate.cumulative_trapezoid: (0,),
}
"""The positions of the arguments in which each function is linear."""


def _table(*pairs: tuple[Any, Rule]) -> dict[Any, Rule]:
    """The same table as a dictionary literal takes mypy minutes to check."""
    return dict(pairs)


RULES = _table(
    *((function, partial(_linear, function)) for function in _LINEAR_IN),
    (np.sum, partial(_reduce, "sum")),
    (np.prod, partial(_reduce, "prod")),
    (np.max, partial(_extreme, "amax")),
    (np.amax, partial(_extreme, "amax")),
    (np.min, partial(_extreme, "amin")),
    (np.amin, partial(_extreme, "amin")),
    (np.any, partial(_quantifier, "amax")),
    (np.all, partial(_quantifier, "amin")),
    (np.count_nonzero, partial(_quantifier, "sum")),
    (np.cumsum, partial(_running, "cumsum")),
    (np.cumprod, partial(_running, "cumprod")),
    (np.mean, _mean),
    (np.average, _average),
    (np.var, _var),
    (np.std, lambda *args, **kwargs: np.sqrt(_var(*args, **kwargs))),
    (np.ptp, lambda r, a, axis=None: np.max(_array(r, a), axis) - np.min(_array(r, a), axis)),
    (np.linalg.norm, _norm),
    (linalg.norm, _norm),
    (np.linalg.vector_norm, lambda r, x, *, ord=2: _norm(r, np.ravel(_array(r, x)), ord)),
    (np.where, _where),
    (np.select, _select),
    (np.clip, _clip),
    (np.round, _round),
    (np.around, _round),
    (np.fix, lambda r, x: np.trunc(_floats(r, x))),
    (np.real, lambda r, val: _array(r, val).real),
    (np.dot, _dot),
    (np.inner, _inner),
    (np.vdot, lambda r, a, b: np.ravel(_floats(r, a)) @ np.ravel(_floats(r, b))),
    (np.outer, lambda r, a, b: np.multiply.outer(np.ravel(_floats(r, a)), np.ravel(_floats(r, b)))),
    (np.tensordot, _tensordot),
    (np.einsum, _einsum),
    (np.linalg.multi_dot, lambda r, arrays: reduce(partial(_dot, r), arrays)),
    (np.linalg.matrix_power, _matrix_power),
    (np.trace, lambda r, a, offset=0: np.sum(np.diagonal(_array(r, a), offset), axis=-1)),
    (np.diff, _diff),
    (np.trapezoid, _trapezoid),
    (integrate.trapezoid, _trapezoid),
    (np.polyval, _polyval),
    (np.linspace, _linspace),
    (np.interp, _interp),
    (np.sort, _sort),
    (np.median, _median),
    (np.isclose, _isclose),
    (np.allclose, _allclose),
    (np.sinc, _sinc),
    (np.nansum, _skipping_nan(partial(_reduce, "sum"))),
    (np.nanmean, _skipping_nan(_mean)),
    (np.nanmax, _skipping_nan(partial(_extreme, "amax"))),
    (np.nanmin, _skipping_nan(partial(_extreme, "amin"))),
    (np.nan_to_num, _skipping_nan(lambda r, x, *, nan=0, posinf=None, neginf=None: _array(r, x))),
    (
        special.logsumexp,
        lambda r, a, axis=None, *, keepdims=False: _reduce(
            "logsumexp", r, a, axis, keepdims=keepdims
        ),
    ),
    (special.softmax, _softmax),
    (special.log_softmax, _log_softmax),
)

_REDUCTIONS: dict[Any, Any] = {
    np.add: np.sum,
    np.multiply: np.prod,
    np.maximum: np.max,
    np.minimum: np.min,
    np.logical_and: np.all,
    np.logical_or: np.any,
    np.logaddexp: special.logsumexp,
}
_RUNNING = {np.add: "cumsum", np.multiply: "cumprod", np.maximum: "cummax", np.minimum: "cummin"}


def rule_of_method(ufunc: Any, method: str) -> Rule | None:
    """For np.add.reduce and its kin."""
    if method == "outer":
        return lambda r, a, b: ufunc(
            np.reshape(_array(r, a), _array(r, a).shape + (1,) * _array(r, b).ndim), b
        )
    if method == "reduce" and ufunc in _REDUCTIONS:
        return lambda r, a, axis=0, **options: RULES[_REDUCTIONS[ufunc]](r, a, axis, **options)
    if method == "accumulate" and ufunc in _RUNNING:
        return lambda r, a, axis=0: _running(_RUNNING[ufunc], r, a, axis)
    return None
