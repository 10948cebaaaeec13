"""Field types that read values as people write them, and refuse the ones that mean nothing."""

import math
from collections.abc import KeysView, Mapping
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

MOST_DIMENSIONS = 8
LONGEST_LABEL = 200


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


def _finite_or_none(value: Any) -> float | None:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return _finite(value)


def _nested(value: Any, read: Any, path: str = "") -> tuple[Any, tuple[int, ...]]:
    """A number or a rectangular array with each element passed through `read`, and its shape."""
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        array = np.asarray(value)
        value = array.tolist()
        is_plain = (
            array.dtype == float
            and array.size
            and 0 < array.ndim <= MOST_DIMENSIONS - path.count("[")
        )
        if is_plain and np.isfinite(array).all():
            return value, array.shape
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


def _keyed(value: Any, read: Any, path: str = "") -> Any:
    """As `_nested`, and with objects keyed by label. Their shape is checked against the sets."""
    is_mixed = isinstance(value, list | tuple) and value and isinstance(value[0], Mapping)
    if not isinstance(value, Mapping) and not is_mixed:
        return _nested(value, read, path)[0]
    if path.count("[") >= MOST_DIMENSIONS:
        raise ValueError(f"An array has at most {MOST_DIMENSIONS} dimensions.")
    if not isinstance(value, Mapping):
        return [_keyed(row, read, f"{path}[{i}]") for i, row in enumerate(value)]
    if not value:
        raise ValueError(f"The object{path and ' at ' + path} is empty. Give each label a number.")
    labels = [str(_label(key)) for key in value]
    return {
        k: _keyed(v, read, f"{path}[{k[:40]}]") for k, v in zip(labels, value.values(), strict=True)
    }


def _label(value: Any) -> str | float:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) and 0 < len(value.strip()) <= LONGEST_LABEL:
        return value
    if type(value) in (int, float) and abs(value) < 2**53:
        return int(value) if value % 1 == 0 else float(value)
    raise ValueError(
        f"A label is a number, or a text of 1 to {LONGEST_LABEL} characters. "
        "Put true, false and very long numbers in quotes."
    )


def _members(value: Any) -> list[str | float]:
    value = np.asarray(value).tolist() if hasattr(value, "__array__") else value
    if not isinstance(value, list | tuple | range | KeysView) or not value:
        raise ValueError('Give a set as a list of labels, such as ["Lyon", "Graz"].')
    return [_label(label) for label in value]


def _dimension(value: Any) -> str | int:
    if isinstance(value, str) or (type(value) is int and value >= 1):
        return value
    raise ValueError("Give the name of a set or a table, or a length.")


def _records(value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError('Give a list of rows, such as [{"name": "oats", "cost": 0.3}].')
    records = []
    for number, row in enumerate(value, 1):
        if not isinstance(row, Mapping) or not row:
            raise ValueError(f'Write row {number} like {{"name": "oats", "cost": 0.3}}.')
        records.append({str(name): _cell(cell, number) for name, cell in row.items()})
    return records


def _cell(value: Any, row: int) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, date):
        return value.isoformat()
    if value is None or isinstance(value, str) or (isinstance(value, int) and abs(value) < 1e300):
        return value
    raise ValueError(f"Row {row} has a cell that is no number or text. Give one of those, or null.")


def frames_as_text(table: Any) -> Any:
    """A table with a pandas DataFrame, alone or as its `rows`, as one with `csv`."""
    fields = dict(table) if isinstance(table, Mapping) else {"rows": table}
    if not hasattr(frame := fields.pop("rows", None), "to_csv"):
        return table
    index = frame.index
    has_labels = index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu"
    if has_labels and index.nlevels == 1:
        frame = frame.rename_axis(index.name if index.name is not None else "index")
        has_labels = frame.index.name not in getattr(frame, "columns", ())
        if index.is_unique:
            fields.setdefault("key", str(frame.index.name))
    text = frame.to_csv(index=has_labels, lineterminator="\n")
    return fields | {"csv": text, "delimiter": ",", "decimal": ".", "header": 1}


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

    return PlainValidator(lambda value: _keyed(value, read))


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


_NUMBERS = [{"type": "number"}, {"type": "array", "items": {}, "minItems": 1}, {"type": "object"}]
_BOUND_SCHEMA = WithJsonSchema({"anyOf": [*_NUMBERS, {"type": "null"}]})

AnyCase = BeforeValidator(_lower_case)
FromArray = BeforeValidator(_listed)
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_finite)]
Whole = Annotated[int, BeforeValidator(_plain)]
# These three hold a number, or nested lists or objects of them. A bound may also be None.
Data = Annotated[
    Any,
    PlainValidator(lambda value: _keyed(value, _finite)),
    WithJsonSchema({"anyOf": _NUMBERS}),
]
LowerBound = Annotated[Any, _bound(-math.inf), _BOUND_SCHEMA]
UpperBound = Annotated[Any, _bound(math.inf), _BOUND_SCHEMA]
# As Data, with None for a number that could not be computed.
Measured = Annotated[
    Any, PlainValidator(lambda value: _keyed(value, _finite_or_none)), _BOUND_SCHEMA
]
Sigma = Annotated[
    Any,
    PlainValidator(lambda value: value if isinstance(value, str) else _nested(value, _finite)[0]),
    WithJsonSchema({"anyOf": [{"type": "string"}, *_NUMBERS[:2]]}),
]
Members = Annotated[
    Any,
    PlainValidator(_members),
    WithJsonSchema({"type": "array", "items": {"type": ["string", "number"]}, "minItems": 1}),
]
Dimension = Annotated[
    Any, PlainValidator(_dimension), WithJsonSchema({"type": ["string", "integer"]})
]
Records = Annotated[
    Any,
    PlainValidator(_records),
    WithJsonSchema({"type": "array", "items": {"type": "object"}, "minItems": 1}),
]
