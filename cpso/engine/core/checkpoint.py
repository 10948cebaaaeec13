"""Search state as JSON, with arrays in base64."""

import base64
import json
from typing import Any

import numpy as np

State = dict[str, Any]

_ARRAY = "__array__"


class TooLarge(Exception):
    """The state would take longer to store than to compute again."""


def encode(state: State, most_bytes: float = np.inf) -> str:
    room = most_bytes

    def plain(value: Any) -> Any:
        nonlocal room
        if isinstance(value, np.generic):
            return value.item()
        room -= value.nbytes
        if room < 0:
            raise TooLarge
        return {_ARRAY: [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}

    return json.dumps(state, default=plain)


def decode(text: str | bytes) -> State:
    def restore(fields: State) -> Any:
        if _ARRAY not in fields:
            return fields
        dtype, shape, data = fields[_ARRAY]
        return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()

    state: State = json.loads(text, object_hook=restore)
    return state
