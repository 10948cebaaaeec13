"""Carries out one call of a NumPy function on symbols, by the rule for that function."""

from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np

from cpso.tracing import arranging, functions, ufuncs
from cpso.tracing.graph import Node, Unsupported
from cpso.tracing.recording import Recording
from cpso.tracing.symbols import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    Array,
    Column,
    Symbol,
    as_symbol,
    concrete,
    holds_symbols,
    is_column,
    symbol_of,
)

# These have no rule here. NumPy's own code for them is exact on arrays of objects.
_ON_OBJECTS: set[Any] = {
    *(np.cross, np.kron, np.argmax, np.argmin, np.argsort, np.vander, np.array_equal),
    *(np.searchsorted, np.block, np.ediff1d),
}
# On pandas data these give pandas data, as ufuncs do, and other functions give arrays.
_KEEP_LABELS: set[Any] = {
    *(np.sum, np.prod, np.mean, np.std, np.var, np.min, np.max, np.cumsum, np.cumprod),
    *(np.clip, np.round),
}
_UFUNCS = ufuncs.RULES.keys() | ufuncs.ON_TRUTHS.keys()
_LARGEST_INTEGER = 2.0**63
# No ordinary number makes these raise. They are the commonest, so the check is worth saving.
_NEVER_RAISE = {np.add, np.subtract, np.multiply, np.negative}


def call(recording: Recording, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if not recording.is_open:
        return _on_values(function, args, kwargs)
    try:
        if rule := arranging.RULES.get(function):
            return rule(recording, *args, **kwargs)
        if function is np.piecewise:  # it calls the user's functions, so it must run only once
            return functions.piecewise(recording, *args, **kwargs)
        if isinstance(function, np.ufunc) and len(args) > function.nin:
            args, kwargs = args[: function.nin], kwargs | {"out": args[function.nin :]}
        if function not in _NEVER_RAISE:
            recording.expect_errors()
        (target,) = _targets(kwargs.pop("out", None))
        is_masked = isinstance(function, np.ufunc) and target is not None and "where" in kwargs
        mask = kwargs.pop("where") if is_masked else None
        result = _computed(recording, function, args, kwargs)
        if is_masked:
            result = _computed(recording, np.where, (mask, result, target), {})
        keeps_labels = isinstance(function, np.ufunc) or function in _KEEP_LABELS
        if isinstance(result, Array) and keeps_labels and any(map(is_column, args)):
            result = Column(recording, result.node, result.dtype)
        if target is None:
            return result
        if not isinstance(target, Array):
            raise Unsupported(
                "writes a traced value into a plain array. Write a = a + b for a += b"
            )
        np.copyto(target.concrete(), concrete(result))  # raises NumPy's own errors
        target[...] = result
        return target
    except Unsupported as error:
        recording.abandon(str(error))


def _targets(out: Any) -> tuple[Any, ...]:
    return out if isinstance(out, tuple) else (out,)


def _on_values(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    return function(*map(concrete, args), **{name: concrete(v) for name, v in kwargs.items()})


def _computed(
    recording: Recording, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    if isinstance(function, np.ufunc) and function in _UFUNCS:
        if function in (np.equal, np.not_equal) and any(arg is None for arg in args):
            return _on_values(function, args, kwargs)
        operands = tuple(as_symbol(recording, arg) for arg in args)
        is_variable = any(operand.is_variable for operand in operands)
        # Python's own numbers adapt to the type of an array, so they are passed as they are.
        values = [a if type(a) in (int, float) else s for a, s in zip(args, operands, strict=True)]
        expected = _on_values(function, tuple(values), kwargs)
        if is_variable and recording.has_python_numbers:
            _refuse_narrow_types(operands)
        rule = _rule_of_ufunc(recording, function, expected) if is_variable else None
        args = operands
    else:
        is_variable = _depends_on_variables(recording, [*args, *kwargs.values()])
        if is_variable and function in _ON_OBJECTS:
            if function is np.argsort and not (kwargs.get("stable") or kwargs.get("kind")):
                recording.withhold_proof("leaves the order of equal values open. Give stable=True")
            return function(*(_as_objects(recording, arg) for arg in args), **kwargs)
        rule = _rule_of_function(function) if is_variable else None
        values = [_frozen(arg) for arg in args]
        if _name(function) == "at":  # the method of a ufunc that writes even to a frozen array
            raise Unsupported("uses .at, which has no formula")
        expected = function(*values, **{name: _frozen(v) for name, v in kwargs.items()})
        for position, value in enumerate(values):
            if isinstance(args[position], Array) and _is_view(expected, value):
                return arranging.moved(function, (position,), recording, *args, **kwargs)
    if rule is None:
        return as_buffer(recording, expected)
    try:
        result = rule(recording, *args, **kwargs)
    except TypeError:
        raise Unsupported(f"calls {_name(function)} with arguments that cannot be traced") from None
    return _like(recording, result, np.asarray(expected), function)


def _frozen(arg: Any) -> Any:
    """The value of an argument. That of an array is a copy, so a write to it must fail."""
    value = concrete(arg)
    if isinstance(arg, Array):
        value.flags.writeable = False
    return value


def _is_view(result: Any, array: Any) -> bool:
    return isinstance(result, np.ndarray) and np.may_share_memory(result, array)


def _refuse_narrow_types(operands: tuple[Symbol, ...]) -> None:
    """Python's own number takes on the type of a uint8 or float32 operand, and NumPy's does not."""
    for scalar, other in permutations(operands, 2):
        is_adapted = other.dtype.kind == "f" or scalar.dtype != FLOAT
        if scalar.is_variable and not scalar.ndim and is_adapted:
            arranging.exact_type(other.dtype)


def as_buffer(recording: Recording, value: Any) -> Any:
    """A new array of numbers as a symbol, so that traced values can be assigned to it."""
    is_numbers = type(value) is np.ndarray and value.dtype in (FLOAT, INTEGER, BOOLEAN)
    return Array(recording, recording.graph.constant(value), value.dtype) if is_numbers else value


def _depends_on_variables(recording: Recording, value: Any) -> bool:
    if not holds_symbols(value):
        return False
    if isinstance(value, list | tuple):
        return any(_depends_on_variables(recording, part) for part in value)
    return as_symbol(recording, value).is_variable


def _as_objects(recording: Recording, value: Any) -> Any:
    if isinstance(value, list):
        return [_as_objects(recording, part) for part in value]
    return np.asarray(as_symbol(recording, value)) if holds_symbols(value) else value


def _name(function: Any) -> str:
    return str(getattr(function, "__name__", function))


def _rule_of_ufunc(recording: Recording, ufunc: Any, expected: Any) -> Callable[..., Any]:
    if expected.dtype == BOOLEAN and ufunc in ufuncs.ON_TRUTHS:
        # True + True is 2 in Python and True in NumPy, and a symbol does not know which it is.
        if recording.has_python_numbers and not expected.ndim and ufunc in (np.add, np.invert):
            raise Unsupported("adds or inverts truths. Convert each with int() first")
        ufunc = ufuncs.ON_TRUTHS[ufunc]
    if ufunc not in ufuncs.RULES:
        raise Unsupported(f"uses {_name(ufunc)} on whole numbers, which has no formula")
    return ufuncs.RULES[ufunc]


def _rule_of_function(function: Any) -> Callable[..., Any]:
    owner = getattr(function, "__self__", None)
    if isinstance(owner, np.ufunc):
        rule = functions.rule_of_method(owner, function.__name__)
    else:
        rule = functions.RULES.get(function)
    if rule is None:
        raise Unsupported(f"uses {_name(function)}, which has no formula")
    return rule


def _like(recording: Recording, result: Any, expected: Any, function: Any) -> Any:
    """A rule's result as a new symbol, with the shape and the type that NumPy gives."""
    node = result if isinstance(result, Node) else as_symbol(recording, result).node
    dtype = arranging.exact_type(expected.dtype)
    if node.shape != expected.shape:
        node = recording.graph.spread(node, expected.shape)
    if dtype == BOOLEAN and function not in ufuncs.RULES:
        # A product of arrays of truths is a truth, where the rule has counted.
        is_truth = isinstance(result, Symbol) and result.dtype == BOOLEAN
        node = node if is_truth else recording.graph.apply("gt", node, recording.graph.zero)
    elif dtype == BOOLEAN and function is np.matmul:
        node = recording.graph.apply("gt", node, recording.graph.zero)
    elif dtype == INTEGER and function in (np.floor_divide, np.remainder, np.fmod):
        recording.expect_finite(node)  # NumPy divides a whole number by 0 and gets 0
    elif dtype == INTEGER and node.op in ("mul", "pow", "prod", "cumprod"):
        known = recording.ranges.of(node)
        if max(-known.low.min(), known.high.max()) >= _LARGEST_INTEGER:
            recording.withhold_proof("multiplies whole numbers that may overflow")
    return symbol_of(recording, node, dtype)


def has_rule(function: Any) -> bool:
    return function in functions.RULES or function in arranging.RULES
