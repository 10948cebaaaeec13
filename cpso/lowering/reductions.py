"""Sums and their kin, over whole arrays or along axes. Parameters have NumPy's names."""

import math
from functools import wraps
from typing import Any

import numpy as np

from cpso.lowering import shapes
from cpso.lowering.algebra import Algebra, Misuse
from cpso.lowering.elementwise import divide, root_of_squares, square
from cpso.model.arrays import Ints
from cpso.model.operations import OPERATIONS
from cpso.model.scope import runs
from cpso.model.values import Array, Value, shape_of, words_of

REPEATED = {"sum": "add", "prod": "mul", "min": "min", "max": "max"}
"""The functions that take a generator, and the operation that each one repeats."""

_OF_NOTHING = {"add": 0.0, "mul": 1.0}


def of_nothing(op: str, row: int | None = None) -> float:
    if op not in _OF_NOTHING:
        raise Misuse(f"This {op} has no terms", ". Check its range and filter.", row)
    return _OF_NOTHING[op]


def over_runs(al: Algebra, op: str, terms: Value, counts: Ints) -> Value:
    """Reduces each run of combinations, of these lengths, to one."""
    array, filled = al.numeric(terms), counts > 0
    width, total = math.prod(array.shape), int(counts.sum())
    if not width:
        return Array(np.zeros((counts.size, *array.shape)))
    starts = (np.cumsum(counts) - counts)[filled]
    if array.ndim:
        al.spend(total * width)
        starts = (starts + total * np.arange(width)[:, None]).ravel()
    by_element = array.arranged(array.cells.reshape(array.rows, width).T)
    reduced = al.graph.reduce(op, al.node(by_element, (width, total)), starts)
    found = al.array(al.shaped(reduced, (reduced.size,)))
    cells = found.cells.reshape(width, -1).T.reshape(-1, *array.shape)
    value = al.simplest(found.arranged(cells, array.axes))
    if filled.all():
        return value
    neutral = al.number(of_nothing(op, int(np.argmin(filled))))
    return al.by_rows([(np.flatnonzero(filled), value), (np.flatnonzero(~filled), neutral)])


def over_axes(
    op: str, al: Algebra, a: Value, axis: Value | None = None, *, keepdims: Value | None = None
) -> Value:
    array = al.numeric(a)
    gone = shapes.axes_of(al, axis, array.ndim)
    kept = [k for k in range(array.ndim) if k not in gone]
    stay = range(array.ndim) if keepdims and al.option(keepdims, "keepdims") else kept
    shape = (array.rows, *(array.shape[k] if k in kept else 1 for k in stay))
    axes = tuple(array.axes[k] if k in kept else None for k in stay)
    al.spend(array.cells.size or math.prod(shape))
    if not array.cells.size:
        neutral = of_nothing(op) if math.prod(shape) else 0.0
        return al.simplest(Array(np.full(shape, neutral), None, axes))
    terms = array.arranged(array.cells.transpose(0, *(k + 1 for k in kept + gone)))
    starts = np.arange(0, array.cells.size, array.cells.size // math.prod(shape))
    return al.shaped(al.graph.reduce(op, al.node(terms), starts), shape, axes)


def total(al: Algebra, a: Value, axis: Value | None = None) -> Value:
    return over_axes("add", al, a, axis)


def _count(al: Algebra, a: Value, axis: Value | None, less: int = 0) -> Value:
    shape = shape_of(a)
    count = math.prod(shape[k] for k in shapes.axes_of(al, axis, len(shape)))
    if count <= less:
        raise Misuse(f"This needs more than {count} element{'s' * (count != 1)}. Check the array.")
    return al.number(count - less)


def mean(
    al: Algebra, a: Value, axis: Value | None = None, *, keepdims: Value | None = None
) -> Value:
    return al.apply("div", over_axes("add", al, a, axis, keepdims=keepdims), _count(al, a, axis))


def average(
    al: Algebra, a: Value, axis: Value | None = None, weights: Value | None = None
) -> Value:
    if weights is None:
        return mean(al, a, axis)
    if axis is not None and len(shape_of(weights)) == 1:
        after = len(shape_of(a)) - 1 - shapes.one_axis(al, axis, len(shape_of(a)))
        weights = shapes.reshape(al, weights, al.number(-1), *[al.number(1)] * after)
    weighted = al.apply("mul", a, weights)
    return divide(al, total(al, weighted, axis), total(al, shapes.broadcast(al, weights, a), axis))


def var(
    al: Algebra,
    a: Value,
    axis: Value | None = None,
    *,
    ddof: Value | None = None,
    keepdims: Value | None = None,
) -> Value:
    count = _count(al, a, axis, 0 if ddof is None else al.option(ddof, "ddof"))
    deviations = al.apply("sub", a, mean(al, a, axis, keepdims=al.number(1)))
    squares = over_axes("add", al, square(al, deviations), axis, keepdims=keepdims)
    return al.apply("div", squares, count)


@wraps(var)
def std(al: Algebra, *arguments: Any, **keywords: Any) -> Value:
    return root_of_squares(al, var(al, *arguments, **keywords))


def ptp(al: Algebra, a: Value, axis: Value | None = None) -> Value:
    return al.apply("sub", over_axes("max", al, a, axis), over_axes("min", al, a, axis))


def norm(
    al: Algebra,
    x: Value,
    ord: Value | None = None,
    axis: Value | None = None,
    keepdims: Value | None = None,
) -> Value:
    def over(op: str, terms: Value, along: Value | None = axis) -> Value:
        return over_axes(op, al, terms, along, keepdims=keepdims)

    words = ord and words_of(ord)
    is_plain = ord is None or (words and list(words.words) == ["fro"])
    order = math.inf if words and list(words.words) == ["inf"] else getattr(ord, "number", None)
    gone = shapes.axes_of(al, axis, len(shape_of(x)))
    if is_plain or (order == 2 and len(gone) < 2):
        return root_of_squares(al, over("add", square(al, x)))
    sizes = al.apply("abs", x)
    if len(gone) == 2 and order in (1, math.inf):
        summed, largest = gone if order == 1 else gone[::-1]
        sums = over("add", sizes, al.number(summed))
        has_moved = largest > summed and len(shape_of(sums)) < len(shape_of(x))
        return over("max", sums, al.number(largest - has_moved))
    if len(gone) > 1:
        raise Misuse("A matrix has the norms 1, inf and 'fro' here. Give one, or an axis.")
    if order in (1, math.inf, -math.inf):
        return over("add" if order == 1 else "max" if order > 0 else "min", sizes)
    if order is None or order <= 0:
        raise Misuse("The order of a norm is 1, 2, inf, or another number above 0. Give one.")
    powers = over("add", al.apply("pow", sizes, al.number(order)))
    return al.apply("pow", powers, al.number(1 / order))


def logsumexp(al: Algebra, a: Value, axis: Value | None = None) -> Value:
    """With the largest taken out, so that nothing overflows."""
    shifted = al.apply("sub", a, over_axes("max", al, a, axis, keepdims=al.number(1)))
    rest = al.apply("log", total(al, al.apply("exp", shifted), axis))
    return al.apply("add", over_axes("max", al, a, axis), rest)


def _along(array: Array, axis: int, part: slice) -> Array:
    axes = (*array.axes[:axis], None, *array.axes[axis + 1 :])
    return array.arranged(array.cells[(*[slice(None)] * (axis + 1), part)], axes)


def running(op: str, al: Algebra, a: Value, axis: Value | None = None) -> Value:
    """cumsum and its kin."""
    array = al.numeric(shapes.ravel(al, a) if axis is None else a)
    along = shapes.one_axis(al, axis or al.number(0), array.ndim)
    if array.source is None:
        al.spend(array.cells.size)
        ufunc: Any = OPERATIONS[op].numpy
        with np.errstate(all="ignore"):
            cells = ufunc.accumulate(array.cells, along + 1)
        return Array(al.finite(cells), None, array.axes)
    scanned = _scan(al, op, array, along)
    return scanned.arranged(scanned.cells, array.axes)


def _scan(al: Algebra, op: str, array: Array, axis: int) -> Array:
    """Brent and Kung's prefix sums: 2n operations in 2 log n vector steps, where n²/2 are plain."""
    length = array.shape[axis]
    if length < 2:
        return array
    even, odd = (_along(array, axis, slice(k, length - length % 2, 2)) for k in (0, 1))
    to_odd = _scan(al, op, al.array(al.apply(op, even, odd)), axis)
    later = _along(array, axis, slice(2, None, 2))
    to_even = al.apply(op, _along(to_odd, axis, slice(later.shape[axis])), later)
    parts = [_along(array, axis, slice(1)), to_even, to_odd]
    joined = al.array(shapes.concatenate(al, parts, al.number(axis)))
    pair, is_odd = (column[:length] for column in runs(np.full((length + 1) // 2, 2)))
    return joined.arranged(joined.cells.take(pair + is_odd * ((length + 1) // 2), axis + 1))


def _neighbours(array: Array, axis: int) -> tuple[Array, Array]:
    return _along(array, axis, slice(1, None)), _along(array, axis, slice(-1))


def diff(
    al: Algebra,
    a: Value,
    n: Value | None = None,
    axis: Value | None = None,
    prepend: Value | None = None,
    append: Value | None = None,
) -> Value:
    array = al.numeric(a)
    along = shapes.one_axis(al, axis or al.number(-1), array.ndim)
    if prepend or append:
        edge = _along(array, along, slice(1))
        ends = [
            p and (p if shape_of(p) else shapes.broadcast(al, p, edge)) for p in (prepend, append)
        ]
        parts = [part for part in (ends[0], array, ends[1]) if part]
        array = al.numeric(shapes.concatenate(al, parts, al.number(along)))
    if (order := 1 if n is None else al.option(n, "The order of diff")) < 0:
        raise Misuse("The order of diff cannot be negative. For an axis, write axis=-1.")
    for _ in range(min(order, array.shape[along])):
        array = al.array(al.apply("sub", *_neighbours(array, along)))
    return array


def trapezoid(al: Algebra, y: Value, x: Value | None = None, dx: Value | None = None) -> Value:
    heights, last = al.numeric(y), al.number(-1)
    doubled = al.apply("add", *_neighbours(heights, shapes.one_axis(al, last, heights.ndim)))
    widths = diff(al, x) if x else dx or al.number(1)
    return al.apply("div", total(al, al.apply("mul", doubled, widths), last), al.number(2))
