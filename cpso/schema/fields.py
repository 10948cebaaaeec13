"""Field types that read values as people write them, and refuse the ones that mean nothing."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

MOST_DIMENSIONS = 8


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        raise ValueError("Give a number here, not true or false.")
    return value.strip().replace("−", "-") if isinstance(value, str) else value


def _number(value: Any) -> float:
    value = _plain(value)
    try:
        number = float(value)
    except OverflowError:
        raise ValueError("This number is too large: the largest is about 1.8e308.") from None
    except (TypeError, ValueError):
        shown = "null" if value is None else repr(value)[:40]
        raise ValueError(f"{shown} is not a number. Write one like 1250.5 or 1e-3.") from None
    if math.isnan(number):
        raise ValueError("NaN is not allowed. Give a number.")
    return value if type(value) is int and abs(value) < 2**53 else number


def _finite(value: Any) -> float:
    number = _number(value)
    if math.isinf(number):
        raise ValueError("Give a finite number.")
    return number


def _nested(value: Any, read: Any, path: str = "") -> tuple[Any, tuple[int, ...]]:
    """A number or a rectangular array with each element passed through `read`, and its shape."""
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        value = np.asarray(value).tolist()
    if not isinstance(value, list | tuple | range):
        try:
            return read(value), ()
        except ValueError as error:
            raise ValueError(f"Element {path}: {error}" if path else str(error)) from None
    if not value:
        raise ValueError(f"The array{path and ' at ' + path} is empty. Give at least one number.")
    if path.count("[") >= MOST_DIMENSIONS:
        raise ValueError(f"An array has at most {MOST_DIMENSIONS} dimensions.")
    if _all_finite_numbers(value):
        return list(value), (len(value),)
    rows = [_nested(row, read, f"{path}[{i}]") for i, row in enumerate(value)]
    for i, (_, shape) in enumerate(rows):
        if shape != rows[0][1]:
            raise ValueError(
                f"{path}[{i}] and {path}[0] differ in shape. Give every row the same length."
            )
    return [row for row, _ in rows], (len(rows), *rows[0][1])


def _all_finite_numbers(row: Any) -> bool:
    """The usual case, decided without Python work for each element."""
    try:
        return set(map(type, row)) <= {int, float} and math.isfinite(math.fsum(row))
    except (OverflowError, ValueError):
        return False


def _bound(open_end: float) -> PlainValidator:
    def read(value: Any) -> float | None:
        number = open_end if value is None else _number(value)
        if number == -open_end:
            raise ValueError(f"No number lies beyond {number}. Use null for no bound.")
        return None if number == open_end else number

    return PlainValidator(lambda value: _nested(value, read)[0])


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


_NUMBERS = [{"type": "number"}, {"type": "array", "items": {}, "minItems": 1}]
_BOUND_SCHEMA = WithJsonSchema({"anyOf": [*_NUMBERS, {"type": "null"}]})

AnyCase = BeforeValidator(_lower_case)
FromArray = BeforeValidator(_listed)
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_finite)]
Whole = Annotated[int, BeforeValidator(_plain)]
# These three hold a number or nested lists of them. A bound may also be None.
Data = Annotated[
    Any,
    PlainValidator(lambda value: _nested(value, _finite)[0]),
    WithJsonSchema({"anyOf": _NUMBERS}),
]
LowerBound = Annotated[Any, _bound(-math.inf), _BOUND_SCHEMA]
UpperBound = Annotated[Any, _bound(math.inf), _BOUND_SCHEMA]
