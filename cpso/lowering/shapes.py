"""Functions that make arrays, or arrange their elements. Parameters have NumPy's names."""

import math
from collections.abc import Sequence

import numpy as np

from cpso.lowering.algebra import Algebra, Misuse, uniform
from cpso.model.values import Array, Value


def axes_of(al: Algebra, axis: Value | None, ndim: int) -> list[int]:
    """The dimensions that an `axis` argument names, counted from 0. None names all."""
    if axis is None:
        return list(range(ndim))
    given = uniform(al.whole(axis, "An axis")).ravel().tolist()
    for k in given:
        if not -ndim <= k < ndim:
            advice = f"Give one from 0 to {ndim - 1}." if ndim else "Remove it."
            raise Misuse(f"There is no axis {k} in {ndim} dimension{'s' * (ndim != 1)}. {advice}")
    if len({k % ndim for k in given}) < len(given):
        raise Misuse("An axis is named twice. Remove one.")
    return [k % ndim for k in given]


def one_axis(al: Algebra, axis: Value, ndim: int) -> int:
    al.option(axis, "The axis")
    return axes_of(al, axis, ndim)[0]


def _lengths(al: Algebra, parts: Sequence[Value], least: int = 0) -> list[int]:
    lengths = [k for part in parts for k in uniform(al.whole(part, "A length")).ravel().tolist()]
    if min(lengths, default=0) < least:
        raise Misuse("A length cannot be negative. Check the shape.")
    return lengths


def length(al: Algebra, a: Value) -> Value:
    if not (array := al.array(a)).ndim:
        raise Misuse("len takes an array, as in len(cost).")
    return al.number(array.shape[0])


def size(al: Algebra, a: Value) -> Value:
    return al.number(math.prod(al.array(a).shape))


def shape(al: Algebra, a: Value) -> Value:
    return Array(np.array([al.array(a).shape], dtype=float))


def transpose(al: Algebra, a: Value, *axes: Value) -> Value:
    array = al.array(a)
    order = [k for axis in axes for k in axes_of(al, axis, array.ndim)]
    order = order or list(range(array.ndim))[::-1]
    if sorted(order) != list(range(array.ndim)):
        raise Misuse(f"Name each of the {array.ndim} axes once, or none.")
    cells = array.cells.transpose(0, *(k + 1 for k in order))
    return al.simplest(array.arranged(cells, tuple(array.axes[k] for k in order)))


def reshape(al: Algebra, a: Value, shape: Value, *more: Value) -> Value:
    array, lengths = al.array(a), _lengths(al, [shape, *more], -1)
    count, rest = math.prod(array.shape), math.prod(k for k in lengths if k >= 0)
    wanted = [count // max(rest, 1) if k < 0 else k for k in lengths]
    if math.prod(wanted) != count or lengths.count(-1) > 1:
        raise Misuse(f"The shape {list(array.shape)} cannot become {lengths}. Check the lengths.")
    al.make_room((array.rows, *wanted))
    return al.simplest(array.arranged(array.cells.reshape(array.rows, *wanted)))


def ravel(al: Algebra, a: Value) -> Array:
    array = al.array(a)
    return array if array.ndim == 1 else al.array(reshape(al, array, al.number(-1)))


def full(al: Algebra, shape: Value, fill_value: Value) -> Value:
    lengths = _lengths(al, [shape])
    al.make_room((1, *lengths))
    return broadcast(al, fill_value, Array(np.zeros((1, *lengths))))


def broadcast(al: Algebra, value: Value, like: Value) -> Value:
    (array, _), common, axes = al.aligned([value, like])
    al.make_room(common)
    return al.simplest(array.arranged(np.broadcast_to(array.cells, common), axes))


def eye(al: Algebra, n: Value) -> Value:
    count = max(al.option(n, "The size"), 0)
    al.make_room((1, count, count))
    return Array(np.eye(count)[None])


def arange(
    al: Algebra, start: Value, stop: Value | None = None, step: Value | None = None
) -> Value:
    limits = [al.number(0), start] if stop is None else [start, stop]
    first, last, gap = (_one_number(al, limit) for limit in (*limits, step or al.number(1)))
    if not gap:
        raise Misuse("The step of a range cannot be 0.")
    al.spend(max((last - first) / gap, 0))
    return Array(np.arange(first, last, gap)[None])


def _one_number(al: Algebra, value: Value) -> float:
    number = uniform(al.known(value, "A limit of a range"))
    if number.ndim or not math.isfinite(number):
        raise Misuse("A limit of a range must be one finite number.")
    return float(number)


def linspace(al: Algebra, start: Value, stop: Value, num: Value | None = None) -> Value:
    count = 50 if num is None else max(al.option(num, "The number of points"), 0)
    al.spend(count)
    if isinstance(start, Array) or isinstance(stop, Array):
        raise Misuse("linspace runs from one number to another, not between arrays.")
    if start.number is not None and stop.number is not None:
        with np.errstate(all="ignore"):
            return Array(al.finite(np.linspace(start.number, stop.number, count)[None]))
    shares = Array(np.linspace(0, 1, count)[None])
    return al.apply("add", start, al.apply("mul", al.apply("sub", stop, start), shares))


def concatenate(al: Algebra, arrays: Sequence[Value], axis: Value | None = None) -> Value:
    """A number counts as a list of one."""
    parts = [a if a.ndim else a.arranged(a.cells[:, None]) for a in map(al.array, arrays)]
    first = parts[0]
    along = one_axis(al, axis or al.number(0), first.ndim)
    for k, part in enumerate(parts):
        across = [j for j in range(first.ndim) if j != along]
        if part.ndim != first.ndim or any(part.shape[j] != first.shape[j] for j in across):
            raise Misuse(
                f"The shapes {list(first.shape)} and {list(part.shape)} cannot be joined. "
                f"They may differ only along axis {along}."
            )
        for j in across:
            parts[k] = al.ordered_like(parts[k], j, first.axes[j])
    parts = al.pooled(parts)
    cells = np.concatenate([part.cells for part in parts], axis=along + 1)
    axes = (*first.axes[:along], None, *first.axes[along + 1 :])
    return al.simplest(parts[0].arranged(cells, axes))


def with_axis(array: Array, k: int) -> Array:
    axes = (*array.axes[:k], None, *array.axes[k:])
    return array.arranged(np.expand_dims(array.cells, k + 1), axes)


def stack(al: Algebra, arrays: Sequence[Value], axis: Value | None = None) -> Value:
    parts = [al.array(array) for array in arrays]
    if other := next((part for part in parts if part.shape != parts[0].shape), None):
        raise Misuse(
            f"The shapes {list(parts[0].shape)} and {list(other.shape)} cannot be in one list. "
            "Give every item the same shape, or join them with concatenate."
        )
    along = one_axis(al, axis or al.number(0), parts[0].ndim + 1)
    al.make_room((1,) * (parts[0].ndim + 2))
    return concatenate(al, [with_axis(part, along) for part in parts], al.number(along))


def hstack(al: Algebra, arrays: Sequence[Value]) -> Value:
    return concatenate(al, arrays, al.number(al.array(arrays[0]).ndim > 1))


def vstack(al: Algebra, arrays: Sequence[Value]) -> Value:
    parts = [al.array(array) for array in arrays]
    return concatenate(al, [a if a.ndim > 1 else with_axis(ravel(al, a), 0) for a in parts])


def column_stack(al: Algebra, arrays: Sequence[Value]) -> Value:
    parts = [al.array(array) for array in arrays]
    return hstack(al, [a if a.ndim > 1 else with_axis(ravel(al, a), 1) for a in parts])


def append(al: Algebra, arr: Value, values: Value, axis: Value | None = None) -> Value:
    parts = [ravel(al, arr), ravel(al, values)] if axis is None else [arr, values]
    return concatenate(al, parts, axis)


def roll(al: Algebra, a: Value, shift: Value, axis: Value | None = None) -> Value:
    array = al.array(a)
    rolled = ravel(al, array) if axis is None else array
    along = one_axis(al, axis or al.number(0), rolled.ndim)
    al.spend(array.cells.size)
    cells = np.roll(rolled.cells, al.option(shift, "The shift"), along + 1)
    return al.simplest(array.arranged(cells.reshape(array.cells.shape), array.axes))


def flip(al: Algebra, m: Value, axis: Value | None = None) -> Value:
    array = al.array(m)
    flipped = axes_of(al, axis, array.ndim)
    axes = tuple(None if k in flipped else labels for k, labels in enumerate(array.axes))
    return al.simplest(array.arranged(np.flip(array.cells, tuple(k + 1 for k in flipped)), axes))


def tile(al: Algebra, a: Value, reps: Value) -> Value:
    array, counts = al.array(a), _lengths(al, [reps])
    al.make_room((array.cells.size, *counts))
    cells = array.cells.reshape(array.rows, *(1,) * (len(counts) - array.ndim), *array.shape)
    return al.simplest(array.arranged(np.tile(cells, counts)))


def repeat(al: Algebra, a: Value, repeats: Value, axis: Value | None = None) -> Value:
    array = ravel(al, a) if axis is None else al.array(a)
    along, counts = one_axis(al, axis or al.number(0), array.ndim), _lengths(al, [repeats])
    if len(counts) not in (1, array.shape[along]):
        raise Misuse(f"Give one number of repeats, or {array.shape[along]}.")
    al.spend(array.cells.size * sum(counts) / max(len(counts), 1))
    return al.simplest(array.arranged(np.repeat(array.cells, counts, along + 1)))


def squeeze(al: Algebra, a: Value) -> Value:
    array = al.array(a)
    kept = [k for k, length in enumerate(array.shape) if length != 1]
    cells = array.cells.reshape(array.rows, *(array.shape[k] for k in kept))
    return al.simplest(array.arranged(cells, tuple(array.axes[k] for k in kept)))


def triangle(side: np.ufunc, al: Algebra, m: Value, k: Value | None = None) -> Value:
    """tril and triu. `side` compares a column with the diagonal's column in that row."""
    array = al.numeric(m)
    if array.ndim != 2:
        raise Misuse("tril and triu take a matrix.")
    entries, zero = al.pooled([array, al.number(0)])
    rows, columns = np.indices(array.shape, sparse=True)
    kept = side(columns, rows + (al.option(k, "The diagonal") if k else 0))
    cells = np.where(kept, entries.cells, zero.cells[:, None, None])
    return al.simplest(entries.arranged(cells, array.axes))


def diag(al: Algebra, v: Value) -> Value:
    array = al.numeric(v)
    if array.ndim == 2:
        axes = array.axes[:1] if array.axes[0] is array.axes[1] else ()
        return array.arranged(np.diagonal(array.cells, 0, 1, 2), axes)
    if array.ndim != 1:
        raise Misuse("diag takes a vector or a matrix.")
    al.make_room((array.rows, *array.shape * 2))
    entries, zero = al.pooled([array, al.number(0)])
    on_diagonal = np.eye(array.shape[0], dtype=bool)
    cells = np.where(on_diagonal, entries.cells[:, None], zero.cells[:, None, None])
    return al.simplest(entries.arranged(cells, array.axes * 2))
