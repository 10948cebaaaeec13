"""Turns the methods, which are dataclasses of plain data, into a checkpoint's state and back."""

from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import Any

_CLASS = "__class__"


def pack(value: Any) -> Any:
    if is_dataclass(value):
        packed = {field.name: pack(getattr(value, field.name)) for field in fields(value)}
        return {_CLASS: type(value).__name__, **packed}
    if isinstance(value, dict):
        return {key: pack(item) for key, item in value.items()}
    if isinstance(value, list) and value and not isinstance(value[0], int | float):
        return [pack(item) for item in value]
    return value


def unpack(packed: Any, classes: Iterable[type]) -> Any:
    """The inverse of `pack`. It makes no object of a class that is not listed."""
    by_name = {kind.__name__: kind for kind in classes}

    def unpacked(value: Any) -> Any:
        if isinstance(value, dict):
            items = {key: unpacked(item) for key, item in value.items() if key != _CLASS}
            return by_name[value[_CLASS]](**items) if _CLASS in value else items
        if isinstance(value, list) and value and not isinstance(value[0], int | float):
            return [unpacked(item) for item in value]
        return value

    return unpacked(packed)
