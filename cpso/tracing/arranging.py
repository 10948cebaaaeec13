"""Indexing, and the functions that make arrays or move their elements.

NumPy does all of this itself, on the arrays of addresses. So views, copies and the order of
elements are exactly its own.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cpso.tracing.graph import Unsupported
from cpso.tracing.recording import Recording
from cpso.tracing.symbols import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    Array,
    Symbol,
    as_symbol,
    concrete,
    element_at,
    holds_symbols,
    symbol_of,
)
from cpso.tracing.ufuncs import Rule, truth

_OF_ONE = """reshape ravel transpose swapaxes moveaxis squeeze expand_dims flip fliplr flipud roll
    rot90 tile repeat diag diagonal diagflat tril triu take take_along_axis delete broadcast_to
    split array_split hsplit vsplit copy resize matrix_transpose"""
_OF_EACH = "atleast_1d atleast_2d atleast_3d meshgrid broadcast_arrays"
_OF_A_SEQUENCE = "concatenate stack hstack vstack dstack column_stack"


def exact_type(dtype: Any) -> np.dtype[Any]:
    """Formulas are computed in 64 bits, so a value that depends on the variables must be too."""
    checked: np.dtype[Any] = np.dtype(dtype)
    if checked not in (FLOAT, INTEGER, BOOLEAN):
        raise Unsupported(f"computes in the type {checked}, where formulas use float64")
    return checked


def converted(recording: Recording, value: Any, dtype: Any) -> Symbol:
    """The value as it is stored in an array of this type."""
    symbol = as_symbol(recording, value)
    if dtype is None or dtype is object or np.dtype(dtype) == symbol.dtype:
        return symbol
    if not symbol.is_variable:
        return as_symbol(recording, symbol.concrete().astype(dtype))
    dtype, node = exact_type(dtype), symbol.node
    if dtype == BOOLEAN:
        node = truth(recording, symbol)
    elif dtype == INTEGER and symbol.dtype == FLOAT:
        recording.expect_finite(node)
        node = recording.algebra.apply("trunc", node)
    if isinstance(symbol, Array):
        return Array(recording, node, dtype)
    return as_symbol(recording, symbol_of(recording, node, dtype))


def _plain(value: Any) -> Any:
    """An index, a shape or a count. If it depends on the variables, each value is a path."""
    if isinstance(value, Symbol):
        is_position = value.dtype != FLOAT and value.is_variable
        return np.asarray(value)[()] if is_position else value._known("indexes by a fraction")
    if isinstance(value, list | tuple) and holds_symbols(value):
        return type(value)(map(_plain, value))
    return value


def _rebuilt(recording: Recording, addresses: Any, dtype: np.dtype[Any]) -> Any:
    if isinstance(addresses, list | tuple):
        return type(addresses)(_rebuilt(recording, part, dtype) for part in addresses)
    if isinstance(addresses, np.ndarray):
        return Array(recording, addresses, dtype)
    return element_at(recording, addresses, dtype)


def moved(
    function: Callable[..., Any],
    data: tuple[int, ...],
    recording: Recording,
    *args: Any,
    **options: Any,
) -> Any:
    """`data` has the positions of the arguments whose elements are moved."""
    if len(args) <= max(data) or {"out", "dtype"} & options.keys():
        raise Unsupported(f"calls {function.__name__} with arguments that cannot be traced")
    symbols = {k: as_symbol(recording, args[k]) for k in data}
    given = [symbols[k].addresses if k in data else _plain(arg) for k, arg in enumerate(args)]
    addresses = function(*given, **{name: _plain(option) for name, option in options.items()})
    return _rebuilt(recording, addresses, np.result_type(*(s.dtype for s in symbols.values())))


def _each(function: Callable[..., Any], recording: Recording, *args: Any, **options: Any) -> Any:
    symbols = [as_symbol(recording, arg) for arg in args]
    results = function(*(symbol.addresses for symbol in symbols), **options)
    if isinstance(results, np.ndarray):
        return Array(recording, results, symbols[0].dtype)
    return tuple(Array(recording, r, s.dtype) for r, s in zip(results, symbols, strict=True))


def _joined(
    function: Callable[..., Any], recording: Recording, arrays: Any, *axis: Any, **options: Any
) -> Any:
    if options.keys() - {"axis"} or len(axis) > 1:
        raise Unsupported(f"calls {function.__name__} with arguments that cannot be traced")
    symbols = [as_symbol(recording, array) for array in arrays]
    addresses = function([symbol.addresses for symbol in symbols], *axis, **options)
    return Array(recording, addresses, np.result_type(*{symbol.dtype for symbol in symbols}))


def _insert(recording: Recording, arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    array = as_symbol(recording, arr)
    inserted = converted(recording, values, array.dtype)
    return moved(np.insert, (0, 2), recording, array, obj, inserted, axis)


def _pad(
    recording: Recording,
    array: Any,
    pad_width: Any,
    mode: str = "constant",
    *,
    constant_values: Any = 0,
) -> Any:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise Unsupported(f"pads in the mode {mode!r}")
    symbol, options = as_symbol(recording, array), {}
    if mode == "constant":
        options["constant_values"] = converted(recording, constant_values, symbol.dtype).addresses
    padded = np.pad(symbol.addresses, pad_width, mode, **options)  # type: ignore[call-overload]
    return Array(recording, padded, symbol.dtype)


def _array(
    recording: Recording, object: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0
) -> Any:
    symbol = converted(recording, object, dtype)
    is_shared = symbol is object and isinstance(symbol, Array) and not copy
    addresses = np.array(symbol.addresses, copy=None if is_shared else True, ndmin=ndmin)
    return Array(recording, addresses, symbol.dtype)


def _contiguous(recording: Recording, a: Any, dtype: Any = None) -> Any:
    symbol = _array(recording, a, dtype, copy=False)
    return Array(recording, np.ascontiguousarray(symbol.addresses), symbol.dtype)


def _astype(recording: Recording, x: Any, dtype: Any, *, copy: bool = True) -> Any:
    if isinstance(x, Array):
        return _array(recording, x, dtype, copy=copy)
    symbol = converted(recording, x, dtype)
    return symbol if symbol.is_variable else symbol.concrete()


def _full(recording: Recording, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    symbol = converted(recording, fill_value, dtype)
    return Array(recording, np.full(_plain(shape), symbol.addresses), symbol.dtype)


def _full_like(
    recording: Recording, a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None
) -> Any:
    like = as_symbol(recording, a)
    shape = like.shape if shape is None else shape
    return _full(recording, shape, fill_value, like.dtype if dtype is None else dtype)


def _filled_like(value: int) -> Rule:
    return lambda recording, a, dtype=None, *, shape=None: _full_like(
        recording, a, value, dtype, shape=shape
    )


def _getitem(recording: Recording, array: Any, index: Any) -> Any:
    symbol = as_symbol(recording, array)
    return _rebuilt(recording, symbol.addresses[_plain(index)], symbol.dtype)


def _setitem(recording: Recording, array: Array, index: Any, value: Any) -> None:
    stored = converted(recording, value, array.dtype)
    if stored.is_variable:
        exact_type(array.dtype)
    is_mask = isinstance(index, Array) and index.dtype == BOOLEAN and index.shape == array.shape
    if is_mask and index.is_variable and not stored.ndim:
        index, stored = ..., as_symbol(recording, np.where(index, stored, array))
    array.addresses[_plain(index)] = stored.addresses


def _fill_diagonal(recording: Recording, a: Any, val: Any) -> None:
    if not isinstance(a, Array):
        raise Unsupported("writes a traced value into a plain array")
    np.fill_diagonal(a.addresses, converted(recording, val, a.dtype).addresses)


def _of_the_value(function: Callable[..., Any]) -> Rule:
    """For a question about shape or type, whose answer is the same at every point."""
    return lambda _, *args, **kwargs: function(*map(concrete, args), **kwargs)


_QUESTIONS = "shape ndim size isscalar iterable result_type iscomplexobj isrealobj can_cast"

RULES: dict[Any, Rule] = {
    **{getattr(np, name): partial(moved, getattr(np, name), (0,)) for name in _OF_ONE.split()},
    **{getattr(np, name): partial(_each, getattr(np, name)) for name in _OF_EACH.split()},
    **{getattr(np, name): partial(_joined, getattr(np, name)) for name in _OF_A_SEQUENCE.split()},
    **{getattr(np, name): _of_the_value(getattr(np, name)) for name in _QUESTIONS.split()},
    np.append: partial(moved, np.append, (0, 1)),
    np.insert: _insert,
    np.pad: _pad,
    np.array: _array,
    **dict.fromkeys([np.asarray, np.asanyarray, np.asarray_chkfinite], partial(_array, copy=False)),
    np.ascontiguousarray: _contiguous,
    np.astype: _astype,
    np.full: _full,
    np.full_like: _full_like,
    np.zeros_like: _filled_like(0),
    np.empty_like: _filled_like(0),
    np.ones_like: _filled_like(1),
    np.fill_diagonal: _fill_diagonal,
    operator.getitem: _getitem,
    operator.setitem: _setitem,
}
